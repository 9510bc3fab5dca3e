"""Joins an aggregate with its tracks, into the one message that a planner needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.core.frames import SECOND, AgentClass, Aggregate, Array, Mixture, Tracks
from traj_agg_ros.core.ids import find_rows, find_unsorted, take_rows
from traj_agg_ros.interfaces.messages import PredictedScene
from traj_agg_ros.planner import Basis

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


def scene_of(
    aggregate: Aggregate, tracks: Tracks, earlier: Sequence[Tracks], guarded: str = ""
) -> PredictedScene:
    """`earlier` tracks, oldest first, give the velocities that the tracker does not."""
    tracks, mixture = tracks.select(tracks.ids.argsort()), aggregate.mixture
    velocities = _velocities(tracks, earlier)
    sizes = _USUAL_SIZES[tracks.labels]
    if tracks.sizes is not None:
        sizes = np.where((tracks.sizes > 0) & np.isfinite(tracks.sizes), tracks.sizes, sizes)
    whole = Tracks(
        tracks.stamp, tracks.ids, tracks.poses, tracks.labels, np.nan_to_num(velocities), sizes,
        tracks.frame_id,
    )  # fmt: skip

    rows = find_rows(mixture.ids, tracks.ids)
    bases = np.where(rows < 0, Basis.NONE, Basis.GUARD).astype(np.uint8)
    for name in sorted(aggregate.answers, key=lambda name: name not in aggregate.carried):
        covered = (rows >= 0) & (find_unsorted(aggregate.answers[name].ids, tracks.ids) >= 0)
        bases[covered] = Basis.CARRIED if name in aggregate.carried else Basis.FRESH
    corrections = take_rows(_corrections(aggregate, guarded), rows, 0)
    paths = _for_every_agent(mixture, rows, tracks, velocities)
    return PredictedScene(mixture.stamp, whole, paths, bases, corrections, mixture.frame_id)


def _velocities(tracks: Tracks, earlier: Sequence[Tracks]) -> Array:
    """float32 (A, 2), or NaN. A tracker that gives only zeros gives none."""
    found = np.full((len(tracks.ids), 2), np.nan, np.float32)
    if tracks.velocities is not None and tracks.velocities.any():
        found[:] = tracks.velocities
    for old in (*earlier, None):
        found[unknown := ~(abs(found) <= _FASTEST).all(axis=1)] = np.nan
        if old is None or not unknown.any():
            break
        before = take_rows(old.poses, find_unsorted(old.ids, tracks.ids[unknown]), np.nan)
        moves = (tracks.poses[unknown] - before)[:, :2]
        found[unknown] = moves * SECOND / (tracks.stamp - old.stamp)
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
