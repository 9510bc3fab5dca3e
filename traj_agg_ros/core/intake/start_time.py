"""What an answer's contents tell of the time that it was made for."""

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture, nanoseconds
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.intake.matching import by_position
from traj_agg_ros.core.intake.path_states import states_at
from traj_agg_ros.core.intake.recent import RecentTracks
from traj_agg_ros.core.jit import kernel

_SLOWEST = 0.5  # m/s: a slower agent says nothing about time
_SAMPLE = 8  # agents, which are enough for a majority and keep the cost small
_COPIED = 0.01  # m between a position and its copy, which may have been through float32
_AT_REST = 0.02  # of the second step. Even a smooth start from rest has a longer first step
_EXACT = 0.01  # s of motion between a path's start and an agent: a tenth of a usual period


def fastest_agents(mixture: Mixture) -> Mixture:
    """The few agents whose paths move fastest. Those that stand are left out."""
    speeds = abs(_starts(mixture)[1])
    chosen = np.zeros(len(speeds), bool)
    chosen[speeds.argsort()[-_SAMPLE:]] = True
    return mixture.select(chosen & (speeds > _SLOWEST))


def frames_with_origins(sample: Mixture, recent: RecentTracks) -> list[int]:
    return _frames_with(sample.origins @ [1, 1j], np.full(len(sample.ids), _COPIED), recent)


def frames_with_starts(sample: Mixture, recent: RecentTracks) -> list[int]:
    offsets, velocities = _starts(sample)
    return _frames_with(sample.origins @ [1, 1j] + offsets, _EXACT * abs(velocities), recent)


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


def _starts(mixture: Mixture) -> tuple[Array, Array]:
    """Each agent's first mode at the stamp, in complex numbers: its offset and its velocity."""
    states = states_at(mixture, mixture.stamp)[mixture.starts[:-1]]
    return states[:, :2] @ [1, 1j], states[:, 2:] @ [1, 1j]


def _frames_with(places: Array, radii: Array, recent: RecentTracks) -> list[int]:
    """The stamps of the frames that have an agent at the most places, if that is over half."""
    poses = np.concatenate([tracks.poses for tracks in recent.frames])
    counts = np.array([len(tracks.ids) for tracks in recent.frames])
    found = np.zeros(len(counts), np.int64)
    _count_places(poses[:, :2].T.copy(), counts, places, radii, found)
    least = max(*found.tolist(), len(places) // 2 + 1)
    return [recent.frames[index].stamp for index in np.flatnonzero(found >= least)]


@kernel
def _count_places(points: Array, counts: Array, places: Array, radii: Array, found: Array) -> None:
    """`points` (2, sum of counts) are the frames' agents, end to end."""
    stop = 0
    for frame in range(len(counts)):
        start, stop = stop, stop + counts[frame]
        xs, ys = points[0, start:stop], points[1, start:stop]
        for index in range(len(places)):
            place, radius, there = places[index], radii[index], False
            for row in range(len(xs)):
                there |= (abs(xs[row] - place.real) < radius) & (abs(ys[row] - place.imag) < radius)
            found[frame] += there
