"""Our mixtures as Autoware's predicted objects."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.mixing.completion import without_unknowns
from traj_agg_ros.core.mixing.guard import RUNNER_UP
from traj_agg_ros.core.rigid import yaws_of
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.incoming import AVAILABLE

_STRAIGHT_STEP = 0.5  # seconds, as Autoware's own straight paths have


@np.errstate(all="ignore")
def to_predicted(
    tracked: cdr.TrackedObjects,
    tracks: Tracks,
    mixtures: Iterable[Mixture],
    horizon: float,
    guarded: Array | None = None,
) -> cdr.PredictedObjects:
    """Every object of `tracked`, with its paths from the first of `mixtures` that has any.

    `tracks` is `to_tracks(tracked)`, and the mixtures are checked. An object that is in none of
    them keeps its velocity for `horizon` seconds: planners expect a path, and an obstacle without
    one is ignored or taken to stand still. Only one with no finite position gets no path, or one
    under the mask `guarded`, which has paths from elsewhere.
    """
    paths: list[list[cdr.Path]] = [[] for _ in tracked.objects]
    missing = np.isfinite(tracks.poses[:, 0]) & np.isfinite(tracks.poses[:, 1])
    for mixture in mixtures:
        if missing.any():
            places = {id_: place for place, id_ in enumerate(mixture.ids.tolist())}
            rows = np.full(len(places), -1)
            for row, id_ in enumerate(tracks.ids.tolist()):
                if missing[row] and id_ in places:
                    rows[places.pop(id_)], missing[row] = row, False
            whole = without_unknowns(mixture if mixture.sources is None else best_on_top(mixture))
            for row, path in _paths(tracked, tracks, whole, rows):
                paths[row].append(path)
    if guarded is not None:
        missing &= ~guarded
    if missing.any():
        straight = _straight(tracks.select(missing), horizon)
        for row, path in _paths(tracked, tracks, straight, np.flatnonzero(missing)):
            paths[row].append(path)
    return cdr.PredictedObjects(tracked.stamp, tracked.frame_id, tracked.objects, paths)


def best_on_top(aggregate: Mixture) -> Mixture:
    """With each agent's first mode as its most probable, since Autoware does not go by order."""
    if not len(aggregate.ids):
        return aggregate
    probabilities, firsts = aggregate.probabilities.copy(), aggregate.starts[:-1]
    highest = np.maximum.reduceat(probabilities, firsts)
    behind = probabilities[firsts] < highest
    probabilities[firsts[behind]] = highest[behind] / RUNNER_UP
    totals = np.where(behind, np.add.reduceat(probabilities, firsts), 1)
    return replace(aggregate, probabilities=probabilities / totals[aggregate.owners])


def _straight(tracks: Tracks, horizon: float) -> Mixture:
    assert tracks.velocities is not None
    leads = np.arange(1, np.ceil(horizon / _STRAIGHT_STEP) + 1) * _STRAIGHT_STEP
    means = np.empty((len(tracks.ids), 1, len(leads), 3), np.float32)
    means[..., :2] = tracks.velocities[:, None, None] * leads[:, None]
    means[..., 2] = tracks.poses[:, 2, None, None]
    return Mixture.from_paths(tracks, _STRAIGHT_STEP, _finite(means))


def _paths(
    tracked: cdr.TrackedObjects, tracks: Tracks, mixture: Mixture, rows: Array
) -> Iterator[tuple[int, cdr.Path]]:
    """(object, path) for each mode, where `rows` gives each agent's object or -1."""
    if not (rows >= 0).any():
        return
    if (rows < 0).any():
        mixture, rows = mixture.select(rows >= 0), rows[rows >= 0]
    owners = rows[mixture.owners]
    now = _finite(cdr.poses_and_twists(tracked.objects)[0])[owners]
    origins = mixture.origins[mixture.owners]

    # The shape and twist are given in the tracker's orientation. Where that is no true heading, a
    # path turns from it, so that the footprint does not spin between the first two poses.
    yaws = _finite(yaws_of(now[:, 3:]))
    turns = yaws - mixture.means[:, 0, 2]
    turns = np.where(np.isnan(tracks.poses[owners, 2]), turns, np.pi * np.round(turns / np.pi))
    turns[(np.array(tracked.availabilities) == AVAILABLE)[owners]] = 0
    halves = (mixture.means[..., 2] + turns[:, None].astype(np.float32)) / 2

    poses = np.zeros((len(owners), 1 + mixture.steps, 7), "<f8")
    poses[:, 0, :2], poses[:, 0, 5], poses[:, 0, 6] = now[:, :2], np.sin(yaws / 2), np.cos(yaws / 2)
    for axis in (0, 1):
        poses[:, 1:, axis] = origins[:, axis, None] + mixture.means[..., axis]
    poses[:, :, 2] = now[:, 2, None]
    poses[:, 1:, 5], poses[:, 1:, 6] = np.sin(halves), np.cos(halves)

    time_step = nanoseconds(mixture.time_step)
    for row, path, length, confidence in zip(
        owners.tolist(),
        poses,
        mixture.lengths.tolist(),
        mixture.probabilities.tolist(),
        strict=True,
    ):
        yield row, cdr.Path(path[: 1 + length].data.cast("B"), time_step, confidence)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
