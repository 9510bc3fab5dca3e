"""Counts the tracked agent-frames that nobody predicted, which no other metric can see."""

import numpy as np

from traj_agg_ros.core.frames import Array, Tracks
from traj_agg_ros.core.ids import find_unsorted


class Unpredicted:
    """Every agent is unpredicted until an aggregate has it, so a frame with none counts too."""

    def __init__(self) -> None:
        self.tracked = self.count = 0
        self._tracks: Tracks | None = None
        self._missing = np.empty(0, np.uint64)  # of those tracks

    def add_tracks(self, tracks: Tracks) -> None:
        self.tracked += len(tracks.ids)
        self.count += len(tracks.ids)

    def add_predicted(self, tracks: Tracks, ids: Array) -> None:
        """In order of time. Experts that are faster than the tracker bring its frames twice."""
        missing = self._missing if tracks is self._tracks else tracks.ids
        self._tracks, self._missing = tracks, missing[find_unsorted(ids, missing) < 0]
        self.count -= len(missing) - len(self._missing)
