"""Which of our paths the planner gets beside the guarded predictor's, and how much of each.

The predictor knows the map: it ends a path at a fence, and bends it with the road. Our experts may
know neither, and several of the planner's modules stop for any path, however unlikely.
"""

from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.mixing.guard import RUNNER_UP
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.incoming import poses_of

LEAST_PROBABILITY = 0.2  # in the aggregate: a less likely path causes mostly false conflicts
_CORRIDOR = 2.0  # metres to either side of a guarded path: just over the edge of its lane
_SAME_LINE = 1.0  # metres: two footprints this close cover much the same ground
_SAME_PACE = 0.1  # of the distance travelled: well within the planner's time margins
_ROUNDING = 1e-3  # metres, for paths that went through float32


def added_paths(own: list[list[cdr.Path]], ours: list[list[cdr.Path]]) -> list[list[cdr.Path]]:
    """For each object that has paths in `own`, those of `ours` that add to them, cut short.

    Each is less confident than the predictor's highest. Those of `ours` have one time step.
    """
    added: list[list[cdr.Path]] = [[] for _ in own]
    highest = [max((path.confidence for path in paths), default=0.0) for paths in own]
    candidates = [(row, path) for row, paths in enumerate(ours) if highest[row] for path in paths]
    if not candidates:
        return added
    lengths = _lengths([path for _, path in candidates], [own[row] for row, _ in candidates])
    for (row, path), length in zip(candidates, lengths.tolist(), strict=True):
        if length > 1:
            confidence = min(path.confidence, RUNNER_UP * highest[row])
            poses = path.poses[: length * cdr.POSE_BYTES]
            added[row].append(cdr.Path(poses, path.time_step, confidence))
    return added


class _Lines(NamedTuple):
    """Paths in the plane, one after another. P is their poses, and N is paths."""

    points: Array  # complex (P,)
    travelled: Array  # (P,): metres from the very first point, through all the paths
    firsts: Array  # int64 (N,): each path's first point
    lasts: Array  # int64 (N,): and its last


def _lines(paths: list[cdr.Path]) -> _Lines:
    poses, lengths = poses_of(paths), np.array([path.length for path in paths])
    points, ends = poses[:, 0] + 1j * poses[:, 1], lengths.cumsum()
    travelled = abs(np.diff(points, prepend=points[0])).cumsum()
    return _Lines(points, travelled, ends - lengths, ends - 1)


def _lengths(paths: list[cdr.Path], guarded: list[list[cdr.Path]]) -> Array:
    """How many poses of each path to keep, beside its object's guarded paths. 0 leaves it out."""
    flat = [path for own in guarded for path in own]
    ours, theirs = _lines(paths), _lines(flat)
    counts = np.array([len(own) for own in guarded])
    groups, owners = counts.cumsum() - counts, np.arange(len(paths)).repeat(counts)

    # Our paths as rows of K poses, with the distance travelled to each.
    steps = np.arange((ours.lasts - ours.firsts).max() + 1)
    rows = np.minimum(ours.firsts[:, None] + steps, ours.lasts[:, None])
    points, distances = ours.points[rows], ours.travelled[rows] - ours.travelled[ours.firsts, None]

    # Each guarded path against its path of ours: at the same distances, and at the same times.
    starts, ends = theirs.travelled[theirs.firsts, None], theirs.travelled[theirs.lasts, None]
    along = starts + distances[owners]
    abreast = np.interp(np.minimum(along, ends), theirs.travelled, theirs.points)
    beside = abs(abreast - points[owners])
    paces = paths[0].time_step / np.array([path.time_step for path in flat])
    places = theirs.firsts[:, None] + steps * paces[:, None]
    in_time = np.minimum(places, theirs.lasts[:, None])
    apart = abs(np.interp(in_time, np.arange(len(theirs.points)), theirs.points) - points[owners])

    # A pose stays if a guarded path gets as far, and was still beside ours one pose before.
    reaches = along <= ends + _ROUNDING
    reaches[:, 1:] &= beside[:, :-1] <= _CORRIDOR
    allowed = np.logical_or.reduceat(reaches, groups)
    allowed &= steps <= (ours.lasts - ours.firsts)[:, None]
    allowed &= np.logical_or.reduceat(places <= theirs.lasts[:, None] + 1e-6, groups)
    # A straight path gets further from its start than a bent one of the same length.
    origins = theirs.points[theirs.firsts].repeat(theirs.lasts - theirs.firsts + 1)
    radii = abs(theirs.points - origins)
    furthest = np.maximum.reduceat(radii, theirs.firsts[groups])
    allowed &= abs(points - points[:, :1]) <= furthest[:, None] + _ROUNDING
    allowed = np.logical_and.accumulate(allowed, axis=1)

    # What is left of ours must differ from each guarded path, in its line or in its pace.
    differs = (beside > _SAME_LINE) | (apart > _SAME_LINE + _SAME_PACE * distances[owners])
    is_new = np.logical_and.reduceat((differs & allowed[owners]).any(axis=1), groups)
    return allowed.sum(axis=1) * is_new
