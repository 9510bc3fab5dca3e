"""What an answer's contents tell of the time that it was made for."""

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.intake.matching import by_position
from traj_agg_ros.core.intake.path_states import states_at
from traj_agg_ros.core.intake.recent import RecentTracks

_SLOWEST = 0.5  # m/s: a slower agent says nothing about time
_SAMPLE = 8  # agents, which are enough for a majority and keep the cost small
_COPIED = 0.01  # m between a position and its copy, which may have been through float32
_AT_REST = 0.02  # of the second step. Even a smooth start from rest has a longer first step
_MAX_DOUBT = 0.05  # s: half of a usual tracker's period
_SEARCHED = range(0, SECOND + 1, SECOND // 10)  # ns back in which agents are sought by position


def fastest_agents(mixture: Mixture) -> Mixture:
    """The few agents whose paths move fastest. Those that stand are left out."""
    speeds = abs(_starts(mixture)[1])
    chosen = np.zeros(len(speeds), bool)
    chosen[speeds.argsort()[-_SAMPLE:]] = True
    return mixture.select(chosen & (speeds > _SLOWEST))


def frames_with_origins(sample: Mixture, recent: RecentTracks) -> list[int]:
    """The stamps of the frames that have an agent on the most origins, if that is over half."""
    x, y, _ = np.concatenate([tracks.poses for tracks in recent.frames]).T
    ends = np.cumsum([len(tracks.ids) for tracks in recent.frames])
    copies = np.zeros(len(ends), int)
    for origin_x, origin_y in sample.origins.tolist():
        rows = np.flatnonzero(abs(x - origin_x) < _COPIED)
        copies[ends.searchsorted(rows[abs(y[rows] - origin_y) < _COPIED], "right")] += 1
    least = max(copies.max(), len(sample.ids) // 2 + 1)
    return [recent.frames[index].stamp for index in np.flatnonzero(copies >= least)]


def lead(sample: Mixture) -> int:
    """Nanoseconds of their own motion by which the paths are past their origins at the stamp."""
    return nanoseconds(np.median(np.divide(*_starts(sample)).real))


def starts_at_present(sample: Mixture, recent: RecentTracks) -> bool | None:
    """Whether the moving agents' paths leave from their first points, which are the tracked
    positions. None if no agent moves."""
    if sample.lengths.min(initial=2) < 2 or not len(sample.ids):
        return None
    tracks, firsts = recent.nearest(sample.stamp), sample.starts[:-1]
    points = sample.origins[sample.owners, None] + sample.means[:, :2, :2]
    rows = by_position(points[firsts, 0], tracks.poses[:, :2])
    speeds = np.hypot(*take_rows(recent.velocities(tracks), rows, np.inf).T)
    if not (moving := speeds > _SLOWEST).any():
        return None
    present = take_rows(tracks.poses[:, :2], rows, np.nan)[sample.owners]
    first, second = np.hypot(*(points - present[:, None]).T)
    copied = np.logical_and.reduceat(first < np.minimum(_COPIED, _AT_REST * second), firsts)
    return bool(copied[moving].mean() > 0.5)


def from_paths(sample: Mixture, recent: RecentTracks, guess: int) -> int | None:
    """When the agents were where their paths start, or None if they disagree on that."""
    if sample.lengths.min(initial=2) < 2 or not len(sample.ids):
        return None
    starts, velocities = _starts(sample)
    starts += sample.origins @ [1, 1j]
    tracks, ids = recent.nearest(guess), sample.ids
    if (find_unsorted(tracks.ids, ids) < 0).all():  # it numbers the agents itself
        tracks, rows = _find_by_position(np.c_[starts.real, starts.imag], tracks, recent)
        ids, starts, velocities = (
            tracks.ids[rows[rows >= 0]],
            starts[rows >= 0],
            velocities[rows >= 0],
        )

    for _ in range(3):  # each round has tracks that are nearer in time
        rows = find_unsorted(tracks.ids, ids)
        if not (usable := rows >= 0).any():
            return None
        misses = starts[usable] - tracks.poses[rows[usable], :2] @ [1, 1j]
        offset = np.median((misses / velocities[usable]).real)
        start, compared = tracks.stamp + nanoseconds(offset), tracks
        if (tracks := recent.nearest(start)) is compared:
            break
    scatter = np.median(abs(misses - offset * velocities[usable]))
    # Three standard errors, and 2% of the offset for the speeds' own error.
    doubt = 3 * scatter / np.linalg.norm(velocities[usable]) + abs(offset) / 50
    return start if doubt < _MAX_DOUBT else None


def _starts(mixture: Mixture) -> tuple[Array, Array]:
    """Each agent's first mode at the stamp, in complex numbers: its offset and its velocity."""
    states = states_at(mixture, mixture.stamp)[mixture.starts[:-1]]
    return states[:, :2] @ [1, 1j], states[:, 2:] @ [1, 1j]


def _find_by_position(starts: Array, likely: Tracks, recent: RecentTracks) -> tuple[Tracks, Array]:
    """The tracks in which most of these positions have an agent, and those agents' rows."""
    best = likely, by_position(starts, likely.poses[:, :2])
    for back in _SEARCHED:
        if (best[1] >= 0).all():
            break
        tracks = recent.nearest(recent.frames[-1].stamp - back)
        found = tracks, by_position(starts, tracks.poses[:, :2])
        best = max(best, found, key=lambda pair: (pair[1] >= 0).sum())
    return best
