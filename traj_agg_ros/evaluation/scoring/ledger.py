"""Every frame's errors, kept on disk so that memory stays flat.

Who can be compared with whom, at which horizon, and which fixed mixture was best are only known at
the end of a bag. The ledger lets those be applied without replaying it.
"""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

from traj_agg_ros.core.frames import Array, Mixture, Tracks, Weights
from traj_agg_ros.evaluation.scoring.reordering import Unordered
from traj_agg_ros.evaluation.scoring.truth import Futures


@dataclass(slots=True)
class Outline:
    """What settles those, of one frame: B tracked agents, N experts, V variants and E horizons."""

    classes: Array  # (B,)
    known: Array  # (B,) how many seconds of each future are known
    reach: Array  # (B, N + V) how many of those each expert and variant predicted
    horizons: tuple[float, ...]  # (E,) seconds
    ends: Array  # (E,) the same in steps
    answered: list[int]  # the experts, each with a spread if it gave none
    log_densities: Array  # theirs, stacked, as in `Errors`


@dataclass(slots=True)
class Snapshot:
    """A frame's paths, for the planner metrics and the scenes, which depend on the horizon."""

    elapsed: float  # seconds into the bag
    stamp: int
    time_step: float
    tracks: Tracks | None
    futures: Futures
    mixtures: list[Mixture]  # the N experts' and the V variants', without their covariances
    weights: Weights


@dataclass(slots=True)
class Detail:
    """The rest of the frame, which is most of its bytes and is read only once."""

    snapshot: Snapshot
    ids: Array  # (B,)
    modes: list[Array]  # of the experts that answered, as in `Errors`
    spread: set[int]  # the experts that gave no covariance
    unordered: Unordered
    variants: Array  # (V, B, E, len(KEYS)) scores
    runs: Array  # (R, B, E, len(DECIDING)): of every aggregator, the variants first


class Ledger:
    """Frames in two private scratch files. Add them all, then read them as often as needed."""

    def __init__(self, outlines: IO[bytes], details: IO[bytes]) -> None:
        self._outlines, self._details = outlines, details
        self.frames = self.rows = 0

    def add(self, outline: Outline, detail: Detail) -> None:
        pickle.dump(outline, self._outlines, pickle.HIGHEST_PROTOCOL)
        pickle.dump(detail, self._details, pickle.HIGHEST_PROTOCOL)
        self.frames += 1
        self.rows += len(detail.ids)

    def outlines(self) -> Iterator[Outline]:
        return self._read(self._outlines)

    def __iter__(self) -> Iterator[tuple[Outline, Detail]]:
        return zip(self.outlines(), self._read(self._details), strict=True)

    def _read(self, file: IO[bytes]) -> Iterator[Any]:
        file.seek(0)
        for _ in range(self.frames):
            yield pickle.load(file)
