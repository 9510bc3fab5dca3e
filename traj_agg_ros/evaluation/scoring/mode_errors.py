"""How far a mixture is from the truth, kept mode by mode so that it can be weighed again."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.coverage import (
    COLUMNS,
    DX,
    DY,
    OVER_X,
    OVER_Y,
    PROBABILITY,
    SLOPE,
    SPARE,
)
from traj_agg_ros.core.density import pose_density, quick_exp, whitening
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import NO_COVARIANCES, helper, kernel, read_only

ADE = SPARE  # a mode's columns are those of the region test, with its mean distance up to there


class Errors(NamedTuple):
    """Of B agents with up to L modes, at E horizons of up to K steps. What is not known is NaN."""

    modes: Array  # float32 (B, E, L, COLUMNS), at each horizon's last step
    log_densities: Array  # float32 (B, K): of the modes that reach each step


class _Modes(NamedTuple):
    starts: Array
    origins: Array
    lengths: Array
    probabilities: Array
    steps: int
    means: Array  # flat, so that the compiler knows the strides
    covariances: Array  # flat, or empty


def measure(mixture: Mixture, agents: Array, futures: Array, ends: Array) -> Errors:
    """Compare the agents in these rows of `mixture` with their futures. A row of −1 is absent.

    `futures` is (B, K, 3) on the mixture's time grid. A NaN position ends a future, and a NaN
    heading is unknown. `ends` are the horizons, as rising counts of steps.
    """
    modes = _Modes(
        mixture.starts,
        _typed(mixture.origins, np.float64),
        np.minimum(mixture.lengths, mixture.steps, dtype=np.int64),
        _typed(mixture.probabilities, np.float32),
        mixture.steps,
        _typed(mixture.means, np.float32),
        _typed(NO_COVARIANCES if mixture.covariances is None else mixture.covariances, np.float32),
    )
    most = int(mixture.mode_counts.max(initial=0))
    errors = Errors(
        np.full((len(agents), len(ends), most, COLUMNS), np.nan, np.float32),
        np.full(futures.shape[:2], np.nan, np.float32),
    )
    _measure(modes, agents, futures, ends, errors)
    return errors


def _typed(array: Array, dtype: type) -> Array:
    return read_only(np.ascontiguousarray(array, dtype).ravel())


@kernel
def _measure(modes: _Modes, agents: Array, futures: Array, ends: Array, errors: Errors) -> None:
    """An agent's modes are taken end to end, since a loop vectorises well only if it is long."""
    starts, origins, lengths, probabilities, steps, means, covariances = modes
    size = errors.modes.shape[2] * steps
    truth, masses, sums = np.empty((3, size)), np.empty(steps), np.empty((2, steps))
    distances, exponents, scales = np.empty(size), np.empty(size), np.empty(size)
    for row in range(len(agents)):
        agent, known = agents[row], 0
        while (
            agent >= 0
            and known < min(futures.shape[1], steps)
            and not math.isnan(futures[row, known, 0])
        ):
            known += 1
        if not known:
            continue
        first, last = starts[agent], starts[agent + 1]
        start, stop = first * steps, last * steps
        _repeat(futures[row][:known], origins[2 * agent :], steps, stop - start, truth)
        path, terms = means[3 * start : 3 * stop], covariances[4 * start : 4 * stop]
        for at in range(stop - start):
            dx, dy = truth[0, at] - path[3 * at], truth[1, at] - path[3 * at + 1]
            distances[at] = math.sqrt(dx * dx + dy * dy)
        _sum_masses(lengths[first:last], probabilities[first:last], masses)

        out = errors.modes[row]
        for mode in range(last - first):
            travelled, at = 0.0, mode * steps - 1
            for end in range(len(ends)):
                if ends[end] > min(lengths[first + mode], known):
                    break
                while at < mode * steps + ends[end] - 1:
                    at += 1
                    travelled += distances[at]
                out[end, mode, ADE] = travelled / ends[end]
                out[end, mode, PROBABILITY] = probabilities[first + mode] / masses[ends[end] - 1]
                out[end, mode, DX] = truth[0, at] - path[3 * at]
                out[end, mode, DY] = truth[1, at] - path[3 * at + 1]
                if len(terms):
                    over_x, slope, over_y = whitening(
                        terms[4 * at], terms[4 * at + 1], terms[4 * at + 2]
                    )
                    out[end, mode, OVER_X], out[end, mode, OVER_Y] = over_x, over_y
                    out[end, mode, SLOPE] = slope

        if len(terms):
            _densities(truth, path, terms, exponents[: stop - start], scales)
            _sum_modes(lengths[first:last], probabilities[first:last], exponents, scales, sums)
            for step in range(known):
                if masses[step] > 0:
                    relative = math.log(sums[1, step] / masses[step])
                    errors.log_densities[row, step] = sums[0, step] + relative


@helper
def _repeat(future: Array, origin: Array, steps: int, size: int, truth: Array) -> None:
    """Fill `truth` (3, size) with the future from `origin`, once for each mode."""
    for axis in range(3):
        line = truth[axis]
        for step in range(steps):
            known = future[min(step, len(future) - 1), axis]
            line[step] = known - origin[axis] if axis < 2 else known
        later = line[steps:size]
        for at in range(len(later)):
            later[at] = line[at]


@helper
def _sum_masses(lengths: Array, probabilities: Array, masses: Array) -> None:
    """The probability of the modes that reach each step."""
    for step in range(len(masses)):
        masses[step] = 0.0
    for mode in range(len(lengths)):
        if lengths[mode] > 0:
            masses[lengths[mode] - 1] += probabilities[mode]
    for step in range(len(masses) - 1, 0, -1):
        masses[step - 1] += masses[step]


@helper
def _densities(truth: Array, path: Array, terms: Array, exponents: Array, scales: Array) -> None:
    for at in range(len(exponents)):
        dx, dy = truth[0, at] - path[3 * at], truth[1, at] - path[3 * at + 1]
        covariance = terms[4 * at], terms[4 * at + 1], terms[4 * at + 2], terms[4 * at + 3]
        turn = truth[2, at] - path[3 * at + 2]
        exponents[at], scales[at] = pose_density(dx, dy, turn, covariance)


@helper
def _sum_modes(
    lengths: Array, probabilities: Array, exponents: Array, scales: Array, sums: Array
) -> None:
    """Each step's largest exponent, and its density relative to that, which cannot underflow."""
    steps = sums.shape[1]
    for step in range(steps):
        sums[0, step], sums[1, step] = -math.inf, 0.0
    for mode in range(len(lengths)):
        own = exponents[mode * steps :]
        for step in range(lengths[mode] if probabilities[mode] > 0 else 0):
            sums[0, step] = own[step] if own[step] > sums[0, step] else sums[0, step]
    for mode in range(len(lengths)):
        own = exponents[mode * steps :]
        for step in range(steps):
            own[step] -= sums[0, step]
    for at in range(len(lengths) * steps):
        scales[at] *= quick_exp(exponents[at])
    for mode in range(len(lengths)):
        own, probability = scales[mode * steps :], probabilities[mode]
        for step in range(lengths[mode] if probability > 0 else 0):
            sums[1, step] += probability * own[step]
