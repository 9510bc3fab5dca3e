"""Measures when an answer's paths start, from how far they are behind or ahead of the agents."""

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.core.intake.matching import by_position
from traj_agg_ros.core.intake.path_states import states_at
from traj_agg_ros.core.intake.recent import RecentTracks

_SLOWEST = 0.5  # m/s: a slower agent says nothing about time
_SEARCHED = np.arange(0, SECOND + 1, SECOND // 10)  # how far back to look for agents by position


def measure_start(mixture: Mixture, recent: RecentTracks, guess: int, within: int) -> int | None:
    """The stamp that the paths start from, or None if the agents do not tell it `within` this."""
    if mixture.lengths.min(initial=2) < 2:
        return None
    states = states_at(mixture, mixture.stamp)[mixture.starts[:-1]]
    starts, velocities = mixture.origins + states[:, :2], states[:, 2:] @ [1, 1j]
    moving = abs(velocities) > _SLOWEST
    if not moving.any():
        return None
    tracks, ids = recent.nearest(guess), mixture.ids
    if (find_unsorted(tracks.ids, ids) < 0).all():  # it numbers the agents itself
        tracks, rows = _find_by_position(starts, tracks, recent)
        ids, moving = tracks.ids[rows[rows >= 0]], moving[rows >= 0]
        starts, velocities = starts[rows >= 0], velocities[rows >= 0]

    for _ in range(3):  # each round has tracks that are nearer in time
        rows = find_unsorted(tracks.ids, ids)
        if not (usable := (rows >= 0) & moving).any():
            return None
        misses = (starts[usable] - tracks.poses[rows[usable], :2]) @ [1, 1j]
        # The median of the agents' offsets, in which the fast ones count for more.
        seconds, weights = (misses / velocities[usable]).real, abs(velocities[usable]) ** 2
        order = seconds.argsort()
        offset = seconds[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]]
        start, compared = tracks.stamp + nanoseconds(offset), tracks
        if (tracks := recent.nearest(start)) is compared:
            break
    scatter = np.median(abs(misses - offset * velocities[usable]))
    doubt = 3 * scatter / np.sqrt(weights.sum()) + abs(offset) / 50
    return start if doubt * SECOND < within else None


def _find_by_position(starts: Array, likely: Tracks, recent: RecentTracks) -> tuple[Tracks, Array]:
    """The tracks in which most of these positions have an agent, and those agents' rows."""
    best = likely, by_position(starts, likely.poses[:, :2])
    for back in _SEARCHED.tolist():
        if (best[1] >= 0).mean() > 0.9:
            break
        tracks = recent.nearest(recent.frames[-1].stamp - back)
        found = tracks, by_position(starts, tracks.poses[:, :2])
        best = max(best, found, key=lambda pair: (pair[1] >= 0).sum())
    return best
