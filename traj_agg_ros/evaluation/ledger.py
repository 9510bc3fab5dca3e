"""Every frame's errors, kept on disk so that memory stays flat.

Who can be compared with whom, at which horizon, and which fixed mixture was best are only known at
the end of a bag. The ledger lets those be applied without replaying it.
"""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.errors import Errors


@dataclass(slots=True)
class Entry:
    """One frame: B tracked agents, N experts, V variants of the settings, and E horizons."""

    elapsed: float  # seconds into the bag
    shared: Array  # (N,) learned weights
    applied: Array  # (N,) the mean over the predicted agents
    ids: Array  # (B,)
    classes: Array  # (B,)
    known: Array  # (B,) how many seconds of each future are known
    reach: Array  # (B, N + V) how many of those each expert and variant predicted
    horizons: tuple[float, ...]  # (E,) seconds
    ends: Array  # (E,) the same in steps
    experts: dict[int, Errors]  # of those that answered, with a spread where they gave none
    spread: set[int]  # the experts that gave no covariance
    variants: Array  # (V, B, E, metrics) scores


class Ledger:
    """Entries in a private scratch file. Add them all, then read them as often as needed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.frames = self.rows = 0

    def add(self, entry: Entry) -> None:
        pickle.dump(entry, self._file, pickle.HIGHEST_PROTOCOL)
        self.frames += 1
        self.rows += len(entry.ids)

    def __iter__(self) -> Iterator[Entry]:
        self._file.seek(0)
        for _ in range(self.frames):
            yield pickle.load(self._file)
