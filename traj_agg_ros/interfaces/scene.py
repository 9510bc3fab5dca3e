"""Joins an aggregate with its tracks, into the one message that a planner needs."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.core.frames import AgentClass, Aggregate, Array, Mixture, Tracks
from traj_agg_ros.core.ids import find_rows, find_unsorted, take_rows
from traj_agg_ros.core.intake.recent import velocities_since
from traj_agg_ros.interfaces.messages import PredictedScene

NO_SOURCE = 65535
_STEPS = 30  # where no expert sets a horizon: 3 s at the usual step
_FASTEST = 100.0  # m/s: a velocity over this is a fault of the tracker
# The deviation of an agent that no expert predicts: in metres, m/s and m/s² as time goes on.
_NOISE, _DRIFT, _ACCELERATION = 0.5, 0.5, 1.0
_UNKNOWN_SPEED = 10.0  # m/s in place of _DRIFT, as in a town, where no velocity is known yet
_CREEPING = 0.3  # m/s: below this, the way that an agent goes says little about its heading
_CAR = (4.5, 1.8)  # metres. These sizes stand in where the tracker gives none
_SIZES = {
    **dict.fromkeys((AgentClass.TRUCK, AgentClass.BUS, AgentClass.TRAILER), (12.0, 2.5)),
    **dict.fromkeys((AgentClass.MOTORCYCLE, AgentClass.BICYCLE), (2.0, 0.8)),
    **dict.fromkeys((AgentClass.PEDESTRIAN, AgentClass.ANIMAL), (0.6, 0.6)),
}
_USUAL_SIZES = np.array([_SIZES.get(kind, _CAR) for kind in AgentClass], np.float32)


class Basis(IntEnum):
    """What an agent's paths rest on, numbered as in the message."""

    NONE = 0
    FRESH = 1
    CARRIED = 2
    GUARD = 3


def scene_of(
    aggregate: Aggregate, tracks: Tracks, earlier: Sequence[Tracks], guarded: str = ""
) -> PredictedScene:
    """Every agent that is tracked or predicted. `earlier` are the tracks of the last scenes.

    They are oldest first, and give what the tracker does not.
    """
    mixture, seen = aggregate.mixture, tracks.ids
    sizes = _USUAL_SIZES[tracks.labels]
    if tracks.sizes is not None:
        sizes = np.where((tracks.sizes > 0) & np.isfinite(tracks.sizes), tracks.sizes, sizes)
    columns = [seen, tracks.poses, tracks.labels, _velocities(tracks, earlier), sizes]
    if (missed := find_unsorted(seen, mixture.ids) < 0).any():
        pairs = zip(columns, _missed(mixture.select(missed), earlier), strict=True)
        columns = [np.concatenate([own, more.astype(own.dtype)]) for own, more in pairs]
    order = columns[0].argsort()
    ids, poses, labels, velocities, sizes = (column[order] for column in columns)
    tracks = Tracks(
        tracks.stamp, ids, poses, labels, np.nan_to_num(velocities), sizes, tracks.frame_id
    )

    rows = find_rows(mixture.ids, tracks.ids)
    bases = np.where(rows < 0, Basis.NONE, Basis.GUARD).astype(np.uint8)
    for name in sorted(aggregate.answers, key=lambda name: name not in aggregate.carried):
        covered = (rows >= 0) & (find_unsorted(aggregate.answers[name].ids, tracks.ids) >= 0)
        bases[covered] = Basis.CARRIED if name in aggregate.carried else Basis.FRESH
    bases[order >= len(seen)] = Basis.CARRIED  # however fresh the answer, the sighting is older
    corrections = take_rows(_corrections(aggregate, guarded), rows, 0)
    paths = _for_every_agent(mixture, rows, tracks, velocities)
    return PredictedScene(mixture.stamp, tracks, paths, bases, corrections, mixture.frame_id)


def _missed(mixture: Mixture, earlier: Sequence[Tracks]) -> list[Array]:
    """Ids, poses, classes, velocities and sizes of agents that the tracker has lost for now.

    Each is where its first mode comes from, and otherwise as it was last seen.
    """
    firsts, count = mixture.starts[:-1], len(mixture.ids)
    first = mixture.means[firsts, 0].astype(float)
    stride = mixture.means[firsts, min(1, mixture.steps - 1), :2] - first[:, :2]
    stride = np.where(mixture.lengths[firsts, None] > 1, stride, first[:, :2])
    poses = np.column_stack([mixture.origins + first[:, :2] - stride, first[:, 2]])
    labels, sizes = np.zeros(count, np.uint8), np.tile(_CAR, (count, 1))
    for old in earlier:
        rows = find_unsorted(old.ids, mixture.ids)
        known, last = rows >= 0, old.select(rows[rows >= 0])
        labels[known], sizes[known] = last.labels, last.sizes
        poses[known, 2] = np.where(np.isnan(last.poses[:, 2]), np.nan, first[known, 2])
    return [mixture.ids, poses, labels, stride / mixture.time_step, sizes]


def _velocities(tracks: Tracks, earlier: Sequence[Tracks]) -> Array:
    """float32 (A, 2), or NaN. A tracker that gives only zeros gives none."""
    found = np.full((len(tracks.ids), 2), np.nan, np.float32)
    if tracks.velocities is not None and tracks.velocities.any():
        found[:] = tracks.velocities
    for old in (*earlier, None):
        found[unknown := ~(abs(found) <= _FASTEST).all(axis=1)] = np.nan
        if old is None or not unknown.any():
            break
        found[unknown] = velocities_since(old, tracks)[unknown]
    return found


def _corrections(aggregate: Aggregate, guarded: str) -> Array:
    """How far each first mode ends from the nearest mode of the expert that `sources` names."""
    mixture = aggregate.mixture
    assert mixture.sources is not None
    firsts, found = mixture.starts[:-1], np.full(len(mixture.ids), np.inf, np.float32)
    for name, answer in aggregate.answers.items():
        if name == guarded:  # its modes keep their ends
            continue
        agents = find_rows(mixture.ids, answer.ids)[answer.owners]
        source = take_rows(mixture.sources[firsts], agents, NO_SOURCE)
        own = np.flatnonzero(source == aggregate.weights.experts.index(name))
        agents = agents[own]
        ends = np.minimum(answer.lengths[own], mixture.lengths[firsts[agents]]) - 1
        apart = mixture.origins[agents] - answer.origins[answer.owners[own]]
        apart += mixture.means[firsts[agents], ends, :2] - answer.means[own, ends, :2]
        np.minimum.at(found, agents, np.hypot(*apart.T))
    return np.nan_to_num(found, posinf=0.0)


def _for_every_agent(mixture: Mixture, rows: Array, tracks: Tracks, velocities: Array) -> Mixture:
    """The agents at these `rows` of `mixture`, and a path at constant velocity for each −1."""
    if len(rows) == len(mixture.ids) and (rows >= 0).all():
        return replace(mixture, mode_steps=mixture.lengths)
    assert mixture.covariances is not None
    assert mixture.sources is not None
    steps = mixture.steps if len(mixture.ids) else _STEPS
    counts = take_rows(mixture.mode_counts, rows, 1)
    modes = np.full(counts.sum(), -1)
    modes[(rows >= 0).repeat(counts)] = np.flatnonzero(np.isin(mixture.owners, rows))
    means = take_rows(mixture.means.reshape(-1, steps, 3), modes, 0)
    covariances = take_rows(mixture.covariances.reshape(-1, steps, 4), modes, 0)

    new, leads = rows < 0, np.arange(1, steps + 1) * mixture.time_step
    courses = np.nan_to_num(velocities[new]) @ [1, 1j]
    headings = tracks.poses[new, 2]
    guessed = np.where(abs(courses) > _CREEPING, np.angle(courses), 0)
    means[modes < 0, :, :2] = np.nan_to_num(velocities[new])[:, None] * leads[:, None]
    means[modes < 0, :, 2] = np.where(np.isnan(headings), guessed, headings)[:, None]
    drifts = np.where(np.isnan(velocities[new, :1]), _UNKNOWN_SPEED, _DRIFT)
    variances = (_NOISE + drifts * leads + _ACCELERATION * leads**2 / 2) ** 2
    covariances[modes < 0] = variances[..., None] * [1, 0, 1, 0] + [0, 0, 0, NO_HEADING]
    origins = np.where(new[:, None], tracks.poses[:, :2], take_rows(mixture.origins, rows, 0))
    return Mixture(
        mixture.stamp, mixture.time_step, tracks.ids, counts, origins,
        take_rows(mixture.probabilities, modes, 1), means, covariances,
        take_rows(mixture.lengths, modes, steps), take_rows(mixture.sources, modes, NO_SOURCE),
        mixture.frame_id,
    )  # fmt: skip
