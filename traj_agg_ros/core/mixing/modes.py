"""All the modes of one frame, grouped by agent."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import Covariance
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel

#: A row of `shifted_poses`: the mean, and then the covariance.
X, Y, HEADING, VAR_X, COV_XY, VAR_Y, VAR_HEADING, TERMS = range(8)
_ALIKE = 0.5  # metres: modes this near to a centre are averaged, and further ones count for less
_NO_SHIFTS, _NO_SPLINE = np.empty((0, 0), complex), np.empty((0, 0), np.float32)


class Modes(NamedTuple):
    """A mixture without its paths, for kernels."""

    starts: Array  # int64 (A + 1,): each agent's first mode
    owners: Array  # int64 (M,): each mode's agent
    sources: Array  # uint16 (M,): and its expert
    probabilities: Array  # float32 (M,)
    steps: Array  # uint32 (M,)


class Forecasts(NamedTuple):
    """A pooled mixture at P of its steps. A forecast is one expert's modes for one agent."""

    points: Array  # complex (M, P): past its end, a mode stays where it ended
    centres: Array  # complex (A, N, P): about a forecast's geometric median. NaN if it has ended
    tops: Array  # int64 (A, N): a forecast's most probable mode, or −1


class Weighted(NamedTuple):
    """A pooled mixture that is ready to be reduced."""

    mixture: Mixture
    modes: Modes
    masses: Array  # float32 (M,): each mode's own probability times its expert's weight
    points: Array  # these two are as in `Forecasts`
    shifts: Array  # complex (M, P): the correction
    tops: Array


def forecasts_of(
    mixture: Mixture, modes: Modes, experts: int, steps: Array
) -> tuple[Forecasts, Array]:
    """Also gives equal weights (A, N) for the experts that predicted each agent."""
    shape = len(mixture.ids), experts
    forecasts = Forecasts(
        points=np.empty((len(modes.owners), len(steps)), complex),
        centres=np.full((*shape, len(steps)), math.nan, complex),
        tops=np.full(shape, -1),
    )
    weights = np.zeros(shape)
    _describe(mixture.means, modes, steps, forecasts, weights)
    return forecasts, weights


def masses_of(modes: Modes, weights: Array) -> Array:
    shares = weights.take(modes.owners * weights.shape[1] + modes.sources)
    return (shares * modes.probabilities).astype(np.float32)


def modes_of(mixture: Mixture) -> Modes:
    assert mixture.sources is not None
    return Modes(
        mixture.starts, mixture.owners, mixture.sources, mixture.probabilities, mixture.lengths
    )


def with_paths(mixture: Mixture, means: Array, covariances: Array | None) -> Mixture:
    """The same modes with these arrays. `dataclasses.replace` takes several times as long."""
    return Mixture(
        mixture.stamp, mixture.time_step, mixture.ids, mixture.mode_counts, mixture.origins,
        mixture.probabilities, means, covariances, mixture.mode_steps, mixture.sources,
        mixture.frame_id,
    )  # fmt: skip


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


def shifted_poses(
    mixture: Mixture,
    steps: Sequence[int] | Array,
    shifts: Array | None = None,
    spline: Array = _NO_SPLINE,
    terms: int = TERMS,
) -> Array:
    """float32 (steps, M, terms): the means and covariances, with `shifts` (M, P) along `spline`.

    With 2 `terms`, they are only x and y.
    """
    assert mixture.covariances is not None
    poses = np.empty((len(steps), len(mixture.means), terms), np.float32)
    shifts, spline = (_NO_SHIFTS, _NO_SPLINE) if shifts is None else (shifts, spline)
    _copy_poses(mixture.means, mixture.covariances, shifts, spline, np.array(steps), poses)
    return poses


def comparison_steps(steps: int) -> tuple[int, int]:
    return (steps - 1) // 2, steps - 1


def comparison_poses(mixture: Mixture, poses: Array | None = None) -> Array:
    """Modes are compared at the middle of the horizon, and at its end. `poses` are at those."""
    steps = comparison_steps(mixture.steps)
    poses = shifted_poses(mixture, steps) if poses is None else poses
    if mixture.mode_steps is not None:  # a path that ends early has not stopped: it goes on
        modes, last = np.arange(len(mixture.means)), mixture.mode_steps.astype(int) - 1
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
def _copy_poses(
    means: Array, covariances: Array, shifts: Array, spline: Array, steps: Array, poses: Array
) -> None:
    for mode in range(len(means)):
        for index in range(len(steps)):
            step, x, y = steps[index], 0.0, 0.0
            for lead in range(len(spline)):
                x += shifts[mode, lead].real * spline[lead, step]
                y += shifts[mode, lead].imag * spline[lead, step]
            poses[index, mode, X] = means[mode, step, 0] + x
            poses[index, mode, Y] = means[mode, step, 1] + y
            if poses.shape[2] == TERMS:
                poses[index, mode, HEADING] = means[mode, step, 2]
                for term in range(4):
                    poses[index, mode, VAR_X + term] = covariances[mode, step, term]


@kernel
def _describe(means: Array, modes: Modes, steps: Array, out: Forecasts, weights: Array) -> None:
    points, pulls = out.points, np.empty(len(means))
    for mode in range(len(means)):
        for point in range(len(steps)):
            points[mode, point] = complex(
                means[mode, steps[point], 0], means[mode, steps[point], 1]
            )
    for agent in range(len(weights)):
        stop, count = modes.starts[agent], 0
        while stop < modes.starts[agent + 1]:
            start, top, expert, count = stop, stop, modes.sources[stop], count + 1
            while stop < modes.starts[agent + 1] and modes.sources[stop] == expert:
                top = stop if modes.probabilities[stop] > modes.probabilities[top] else top
                pulls[stop], stop = modes.probabilities[stop], stop + 1
            out.tops[agent, expert], last = top, -1
            while last + 1 < len(steps) and steps[last + 1] < modes.steps[top]:
                last += 1

            # Two rounds of Weiszfeld's algorithm from the mean, at the last point that it reaches.
            for _ in range(2 if stop > start + 1 and last >= 0 else 0):
                centre = _mean(points, modes, start, stop, last, steps[last], pulls)
                for mode in range(start, stop):
                    apart = points[mode, last] - centre
                    size = math.sqrt(_ALIKE**2 + apart.real**2 + apart.imag**2)
                    pulls[mode] = modes.probabilities[mode] / size
            for point in range(last + 1):
                centre = _mean(points, modes, start, stop, point, steps[point], pulls)
                out.centres[agent, expert, point] = centre
        for expert in range(weights.shape[1]):
            weights[agent, expert] = (out.tops[agent, expert] >= 0) / count


@helper
def _mean(
    points: Array, modes: Modes, start: int, stop: int, point: int, step: int, weights: Array
) -> complex:
    """Of the modes that reach `step`."""
    x, y, total = 0.0, 0.0, 0.0
    for mode in range(start, stop):
        weight = weights[mode] if step < modes.steps[mode] else 0.0
        x, y = x + weight * points[mode, point].real, y + weight * points[mode, point].imag
        total += weight
    return complex(x / total, y / total)
