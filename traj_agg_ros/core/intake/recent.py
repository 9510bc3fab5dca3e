"""The last few seconds of tracks, which predictions are compared with as they come in."""

from bisect import bisect_left
from operator import attrgetter

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Tracks
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.period import Period

_KEPT = 6 * SECOND  # ns: longer than `max_age` can be
_MOST_FRAMES = 1_000  # bounds the memory behind a tracker of over 160 Hz
_DIFFERENCE = SECOND // 10  # ns: over less time, a velocity would be mostly noise
_stamp = attrgetter("stamp")


class RecentTracks:
    def __init__(self) -> None:
        self.frames: list[Tracks] = []
        self.period = Period()
        self.heard_at = 0

    def add(self, tracks: Tracks, now: int) -> None:
        if self.frames and tracks.stamp <= self.frames[-1].stamp:
            self.frames.clear()
        self.frames.append(tracks)
        self.period.add(tracks.stamp)
        self.heard_at = now
        while self.frames[0].stamp < tracks.stamp - _KEPT or len(self.frames) > _MOST_FRAMES:
            del self.frames[0]

    def nearest(self, stamp: int) -> Tracks:
        """There must be at least one frame."""
        if stamp >= self.frames[-1].stamp:
            return self.frames[-1]
        index = bisect_left(self.frames, stamp, key=_stamp)
        before, after = self.frames[max(index - 1, 0)], self.frames[index]
        return before if stamp - before.stamp <= after.stamp - stamp else after

    def has(self, stamp: int, tolerance: int) -> bool:
        return abs(self.nearest(stamp).stamp - stamp) <= tolerance

    def may_have(self, stamp: int, tolerance: int) -> bool:
        """Whether it is one of the tracker's, or may be: tracks can be overtaken, or lost."""
        ahead, apart = stamp - self.frames[-1].stamp, abs(self.nearest(stamp).stamp - stamp)
        if ahead >= 0:
            return ahead <= SECOND
        in_a_gap = stamp > self.frames[0].stamp and apart >= self.period.shortest - tolerance
        return apart <= tolerance or in_a_gap

    def ids_since(self, stamp: int) -> Array:
        frames = self.frames[bisect_left(self.frames, stamp, key=_stamp) :] or self.frames[-1:]
        return np.concatenate([tracks.ids for tracks in frames])

    def velocities(self, tracks: Tracks) -> Array:
        """(A, 2): the tracker's, or else from the last three positions, or else NaN."""
        if tracks.velocities is not None and tracks.velocities.any():
            return tracks.velocities.astype(float)
        step = max(_DIFFERENCE, self.period.value)
        before, earlier = (self.nearest(tracks.stamp - back * step) for back in (1, 2))
        if not earlier.stamp < before.stamp < tracks.stamp:
            return np.full((len(tracks.ids), 2), np.nan)
        near, far = velocities_since(before, tracks), velocities_since(earlier, tracks)
        # Each is the velocity of the middle of its span, so the two extrapolate to now.
        return near + (near - far) * (
            (tracks.stamp - before.stamp) / (before.stamp - earlier.stamp)
        )


def velocities_since(old: Tracks, tracks: Tracks) -> Array:
    """(A, 2): the mean velocity of each of `tracks`, or NaN for an agent that `old` lacks."""
    before = take_rows(old.poses[:, :2], find_unsorted(old.ids, tracks.ids), np.nan)
    return (tracks.poses[:, :2] - before) * (SECOND / (tracks.stamp - old.stamp))
