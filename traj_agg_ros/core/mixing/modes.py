"""All the modes of one frame, grouped by agent."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import Covariance
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.ids import grouped
from traj_agg_ros.core.jit import helper, kernel

#: A row of `poses_at`: the mean, and then the covariance.
X, Y, HEADING, VAR_X, COV_XY, VAR_Y, VAR_HEADING, TERMS = range(8)
_ALIKE = 0.5  # metres: modes this near to a centre are averaged, and further ones count for less


class Modes(NamedTuple):
    """A mixture without its paths, for kernels."""

    starts: Array  # int64 (A + 1,): each agent's first mode
    owners: Array  # int64 (M,): each mode's agent
    sources: Array  # uint16 (M,): and its expert
    probabilities: Array  # float32 (M,)
    steps: Array  # uint32 (M,)


class Forecasts(NamedTuple):
    """A forecast is one expert's modes for one agent. A pooled mixture has E of them."""

    starts: Array  # int64 (E + 1,): each one's first mode
    agents: Array  # int64 (E,)
    experts: Array  # int64 (E,)
    tops: Array  # int64 (E,): its most probable mode
    centres: Array  # complex (L, E): about its modes' geometric median, or NaN where they ended


def forecast_starts(modes: Modes) -> Array:
    first = np.zeros(len(modes.sources) + 1, bool)
    first[1:-1] = modes.sources[1:] != modes.sources[:-1]
    first[modes.starts] = True
    return first.nonzero()[0]


def forecasts_of(mixture: Mixture, steps: Sequence[int]) -> Forecasts:
    """With their centres at these L steps."""
    starts = forecast_starts(modes := modes_of(mixture))
    forecasts = Forecasts(
        starts=starts,
        agents=modes.owners[starts[:-1]],
        experts=modes.sources[starts[:-1]].astype(np.int64),
        tops=starts[:-1].copy(),
        centres=np.empty((len(steps), len(starts) - 1), complex),
    )
    _find_centres(mixture.means, modes, np.array(steps), forecasts, np.empty(len(modes.owners)))
    return forecasts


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
    order = grouped(owners, len(ids))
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


def relisted(mixture: Mixture, modes: Array, counts: Array, probabilities: Array) -> Mixture:
    """The same agents, each with so many new copies of the modes at these indices."""
    steps, sources, covariances = (
        None if own is None else own.take(modes, axis=0)
        for own in (mixture.mode_steps, mixture.sources, mixture.covariances)
    )
    return Mixture(
        mixture.stamp, mixture.time_step, mixture.ids, counts, mixture.origins, probabilities,
        mixture.means.take(modes, axis=0), covariances, steps, sources, mixture.frame_id,
    )  # fmt: skip


def _origins(agents: Array, given: Sequence[Array], positions: Array) -> Array:
    """Where an agent's origins differ, take the nearest: a wild one would cost precision."""
    origins, chosen = np.concatenate(given), np.empty((len(positions), 2))
    chosen[agents] = origins
    if (chosen.take(agents, axis=0) == origins).all():
        return chosen
    by_distance = np.lexsort((np.hypot(*(origins - positions[agents]).T), agents))
    return origins[by_distance[agents[by_distance].searchsorted(np.arange(len(chosen)))]]


def poses_at(mixture: Mixture, steps: Sequence[int], modes: Array | None = None) -> Array:
    """float32 (steps, M, TERMS): the means and covariances of all modes, or of those given."""
    assert mixture.covariances is not None
    modes = np.arange(len(mixture.means)) if modes is None else modes
    poses = np.empty((len(steps), len(modes), TERMS), np.float32)
    _copy_poses(mixture.means, mixture.covariances, modes, np.array(steps), poses)
    return poses


def first_positions(mixture: Mixture, modes: Modes, steps: Sequence[int]) -> Array:
    """complex (steps, A): of each agent's first mode. NaN if that ends before the last of them."""
    firsts = modes.starts[:-1]
    points = mixture.means.reshape(-1, 3).take(np.add.outer(steps, firsts * mixture.steps), axis=0)
    positions = points[..., :2].astype(float).view(complex)[..., 0]
    if mixture.mode_steps is not None:
        positions[:, modes.steps[firsts] <= steps[-1]] = math.nan
    return positions


def comparison_steps(steps: int) -> tuple[int, int]:
    return (steps - 1) // 2, steps - 1


def comparison_poses(mixture: Mixture, modes: Array | None = None) -> Array:
    """Modes are compared at the middle of the horizon, and at its end."""
    steps = comparison_steps(mixture.steps)
    poses = poses_at(mixture, steps, modes)
    if mixture.mode_steps is not None:  # a path that ends early has not stopped: it goes on
        modes = np.arange(len(mixture.means)) if modes is None else modes
        last = mixture.mode_steps[modes].astype(int) - 1
        before = mixture.means[modes, last - 1, :2] * (last > 0)[:, None]
        beyond = np.maximum(np.array(steps)[:, None] - last, 0)
        poses[..., :2] += beyond[..., None] * (mixture.means[modes, last, :2] - before)
    return poses


@helper
def pad(array: Array, mode: int, length: int) -> None:
    """In means or covariances, a mode's last pose stands for all the steps after its end."""
    for step in range(length, array.shape[1]):
        for term in range(array.shape[2]):
            array[mode, step, term] = array[mode, step - 1, term]


@helper
def covariance_of(poses: Array, mode: int) -> Covariance:
    return poses[mode, VAR_X], poses[mode, COV_XY], poses[mode, VAR_Y], poses[mode, VAR_HEADING]


@kernel
def _copy_poses(means: Array, covariances: Array, modes: Array, steps: Array, poses: Array) -> None:
    assert means.shape[2] == 3
    assert covariances.shape[2] == 4
    for row in range(len(modes)):
        mode = modes[row]
        for index in range(len(steps)):
            step = steps[index]
            for term in range(3):
                poses[index, row, term] = means[mode, step, term]
            for term in range(4):
                poses[index, row, VAR_X + term] = covariances[mode, step, term]


@kernel
def _find_centres(means: Array, modes: Modes, steps: Array, out: Forecasts, pulls: Array) -> None:
    """Two rounds of Weiszfeld's algorithm from the mean, at the last step that the top mode has."""
    probabilities = modes.probabilities
    for forecast in range(len(out.tops)):
        start, stop, top = out.starts[forecast], out.starts[forecast + 1], out.tops[forecast]
        for mode in range(start, stop):
            top = mode if probabilities[mode] > probabilities[top] else top
            pulls[mode] = probabilities[mode]
        out.tops[forecast], last = top, min(steps[-1], modes.steps[top] - 1)
        for _ in range(2 if stop > start + 1 else 0):
            centre = _mean(means, modes, start, stop, last, pulls)
            for mode in range(start, stop):
                dx, dy = means[mode, last, 0] - centre.real, means[mode, last, 1] - centre.imag
                pulls[mode] = probabilities[mode] / math.sqrt(_ALIKE**2 + dx * dx + dy * dy)
        for lead in range(len(steps)):
            out.centres[lead, forecast] = _mean(means, modes, start, stop, steps[lead], pulls)


@helper
def _mean(means: Array, modes: Modes, start: int, stop: int, step: int, weights: Array) -> complex:
    """Of the modes that reach `step`."""
    x, y, total = 0.0, 0.0, 0.0
    for mode in range(start, stop):
        if step < modes.steps[mode]:
            x += weights[mode] * means[mode, step, 0]
            y += weights[mode] * means[mode, step, 1]
            total += weights[mode]
    return complex(x / total, y / total) if total > 0 else complex(math.nan, math.nan)
