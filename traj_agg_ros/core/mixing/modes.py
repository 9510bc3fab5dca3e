"""All the modes of one frame, grouped by agent."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import Covariance
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel

#: A row of `poses_at`: the mean, and then the covariance.
X, Y, HEADING, VAR_X, COV_XY, VAR_Y, VAR_HEADING, TERMS = range(8)


class Modes(NamedTuple):
    """A mixture without its paths, for kernels."""

    starts: Array  # int64 (A + 1,): each agent's first mode
    owners: Array  # int64 (M,): each mode's agent
    sources: Array  # uint16 (M,): and its expert
    probabilities: Array  # float32 (M,)
    steps: Array  # uint32 (M,)


def modes_of(mixture: Mixture) -> Modes:
    assert mixture.sources is not None
    return Modes(
        mixture.starts, mixture.owners, mixture.sources, mixture.probabilities, mixture.lengths
    )


def joined(answers: Mapping[int, Mixture], ids: Array, positions: Array) -> Mixture:
    """A new mixture with every mode, by agent and then by expert, at its expert's probability.

    `answers` are by expert index, at least one, which share a grid and have covariances. `ids` are
    those of all the answers, rising, and `positions` (A, 2) where they were tracked, or NaN.
    """
    parts, first = list(answers.values()), next(iter(answers.values()))
    agents = [ids.searchsorted(part.ids) for part in parts]
    origins = _origins(np.concatenate(agents), [part.origins for part in parts], positions)
    owners = np.concatenate(
        [own.repeat(p.mode_counts) for own, p in zip(agents, parts, strict=True)]
    )
    order = owners.argsort(kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order))

    means, covariances = (np.empty((len(order), first.steps, n), np.float32) for n in (3, 4))
    for own, part in zip(agents, parts, strict=True):
        rows, places = places[: len(part.means)], places[len(part.means) :]
        means[rows], covariances[rows] = part.means, part.covariances
        if (shifts := part.origins - origins[own]).any():
            means[rows, :, :2] += shifts.astype(np.float32).repeat(part.mode_counts, axis=0)[
                :, None
            ]
    ragged = any(part.mode_steps is not None for part in parts)
    return Mixture(
        stamp=first.stamp,
        time_step=first.time_step,
        ids=ids,
        mode_counts=np.bincount(owners).astype(np.uint32),
        origins=origins,
        probabilities=np.concatenate([part.probabilities for part in parts])[order],
        means=means,
        covariances=covariances,
        mode_steps=np.concatenate([part.lengths for part in parts])[order] if ragged else None,
        sources=np.array(list(answers), np.uint16).repeat([len(p.means) for p in parts])[order],
        frame_id=first.frame_id,
    )


def _origins(agents: Array, given: Sequence[Array], positions: Array) -> Array:
    """Where an agent's origins differ, take the nearest: a wild one would cost precision."""
    origins, chosen = np.concatenate(given), np.empty((len(positions), 2))
    chosen[agents] = origins
    if (chosen.take(agents, axis=0) == origins).all():
        return chosen
    by_distance = np.lexsort((np.hypot(*(origins - positions[agents]).T), agents))
    return origins[by_distance[agents[by_distance].searchsorted(np.arange(len(chosen)))]]


def poses_at(mixture: Mixture, steps: Sequence[int]) -> Array:
    """float32 (steps, M, TERMS): a copy of every mode's mean and covariance at these steps."""
    assert mixture.covariances is not None
    poses = np.empty((len(steps), len(mixture.means), TERMS), np.float32)
    _copy_poses(mixture.means, mixture.covariances, np.array(steps), poses)
    return poses


def comparison_steps(steps: int) -> tuple[int, int]:
    return (steps - 1) // 2, steps - 1


def comparison_poses(mixture: Mixture) -> Array:
    """Modes are compared at the middle of the horizon, and at its end."""
    return poses_at(mixture, comparison_steps(mixture.steps))


@helper
def covariance_of(poses: Array, mode: int) -> Covariance:
    return poses[mode, VAR_X], poses[mode, COV_XY], poses[mode, VAR_Y], poses[mode, VAR_HEADING]


@kernel
def _copy_poses(means: Array, covariances: Array, steps: Array, poses: Array) -> None:
    for mode in range(len(means)):
        for index in range(len(steps)):
            for term in range(3):
                poses[index, mode, term] = means[mode, steps[index], term]
            for term in range(4):
                poses[index, mode, VAR_X + term] = covariances[mode, steps[index], term]
