"""How far a mixture is from the truth, kept mode by mode so that it can be weighed again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import normal_parts, quick_exp
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import NO_COVARIANCES, kernel, read_only

PROBABILITY, ADE, DX, DY, VAR_X, COV_XY, VAR_Y = range(7)


class Errors(NamedTuple):
    """Of B agents with up to L modes, at E horizons of up to K steps. What is not known is NaN."""

    modes: Array  # float32 (B, E, L, 7): the columns above, at each horizon's last step
    log_densities: Array  # float32 (B, K): of the mixture of the modes that reach each step


def measure(mixture: Mixture, agents: Array, futures: Array, ends: Array) -> Errors:
    """Compare the agents in these rows of `mixture` with their futures. A row of −1 is absent.

    `futures` is (B, K, 3) on the mixture's time grid. A NaN position ends a future, and a NaN
    heading is unknown. `ends` are the horizons, as rising counts of steps.
    """
    most = int(mixture.mode_counts.max(initial=0))
    errors = Errors(
        np.full((len(agents), len(ends), most, 7), np.nan, np.float32),
        np.full(futures.shape[:2], np.nan, np.float32),
    )
    reaches = np.full(len(mixture.means), mixture.steps, np.int64)
    if mixture.mode_steps is not None:
        reaches[:] = mixture.mode_steps
    _measure(
        mixture.starts, read_only(mixture.origins), read_only(mixture.probabilities),
        read_only(mixture.means),
        NO_COVARIANCES if mixture.covariances is None else read_only(mixture.covariances),
        reaches, agents, futures, ends, *errors,
    )  # fmt: skip
    return errors


def blend(experts: Sequence[Errors], weights: Array) -> Errors:
    """The errors of the experts' mixture. Positive weights are shared among those present."""
    modes = np.concatenate([errors.modes for errors in experts], axis=2)
    shares = np.asarray(weights, float)
    _weigh(modes, shares.repeat([errors.modes.shape[2] for errors in experts]))
    stacked = np.array([errors.log_densities.ravel() for errors in experts])
    return Errors(modes, _blend_densities(stacked, shares).reshape(experts[0].log_densities.shape))


@kernel
def _measure(
    starts: Array, origins: Array, probabilities: Array, means: Array, covariances: Array,
    reaches: Array, agents: Array, futures: Array, ends: Array, modes: Array, log_densities: Array,
) -> None:  # fmt: skip
    # The costly steps are flat loops over all of an agent's poses, which the compiler vectorises.
    steps, poses = means.shape[1], modes.shape[2] * means.shape[1]
    truth, scratch = np.zeros((3, steps)), np.zeros((3, steps))
    distances, exponents, scales = np.zeros(poses), np.zeros(poses), np.zeros(poses)
    xs, ys, turns = np.zeros(poses), np.zeros(poses), np.zeros(poses)
    for row, agent in enumerate(agents):
        known = 0
        while known < min(steps, futures.shape[1]) and not math.isnan(futures[row, known, 0]):
            known += 1
        if agent < 0 or not known:
            continue
        for step in range(known):
            truth[0, step] = futures[row, step, 0] - origins[agent, 0]
            truth[1, step] = futures[row, step, 1] - origins[agent, 1]
            truth[2, step] = futures[row, step, 2]
        own = slice(starts[agent], starts[agent + 1])
        shares, spreads = probabilities[own], covariances[own].ravel()
        lengths = np.minimum(reaches[own], known)
        _residuals(truth, means[own].ravel(), xs, ys, turns, distances)
        _note_ends(shares, lengths, steps, xs, ys, distances, spreads, ends, modes[row])
        if len(spreads):
            _normals(xs, ys, turns, spreads, exponents, scales)
            _sum_modes(shares, lengths, exponents, scales, scratch, log_densities[row])


@kernel
def _residuals(
    truth: Array, paths: Array, xs: Array, ys: Array, turns: Array, distances: Array
) -> None:
    count = len(paths) // 3  # unsigned indices, here and below, spare numba's check for negatives
    for mode in range(count // truth.shape[1]):
        for step in range(truth.shape[1]):
            to = np.uint64(mode * truth.shape[1] + step)
            xs[to], ys[to], turns[to] = truth[0, step], truth[1, step], truth[2, step]
    for at in range(count):
        x, y = xs[at] - paths[3 * at], ys[at] - paths[3 * at + 1]
        xs[at], ys[at], turns[at] = x, y, turns[at] - paths[3 * at + 2]
        distances[at] = math.sqrt(x * x + y * y)


@kernel
def _normals(
    xs: Array, ys: Array, turns: Array, spreads: Array, exponents: Array, scales: Array
) -> None:
    for at in range(len(spreads) // 4):
        xx, xy, yy = spreads[4 * at], spreads[4 * at + 1], spreads[4 * at + 2]
        hh = spreads[4 * at + 3]
        exponents[at], scales[at] = normal_parts(xs[at], ys[at], turns[at], xx, xy, yy, hh)


@kernel
def _note_ends(
    shares: Array, lengths: Array, steps: int, xs: Array, ys: Array, distances: Array,
    spreads: Array, ends: Array, out: Array,
) -> None:  # fmt: skip
    for end in range(len(ends)):
        mass, since = 0.0, ends[end - 1] if end else 0
        for mode in range(len(shares)):
            mass += shares[mode] * (ends[end] <= lengths[mode])
        for mode in range(len(shares)):
            if ends[end] <= lengths[mode]:
                first, last = mode * steps + since, mode * steps + ends[end] - 1
                travelled = 1.0 * out[end - 1, mode, ADE] * since if end else 0.0
                for at in range(np.uint64(first), np.uint64(last + 1)):
                    travelled += distances[at]
                out[end, mode, PROBABILITY] = shares[mode] / mass
                out[end, mode, ADE] = travelled / ends[end]
                out[end, mode, DX], out[end, mode, DY] = xs[last], ys[last]
                for term in range(3 if len(spreads) else 0):
                    out[end, mode, VAR_X + term] = spreads[4 * last + term]


@kernel
def _sum_modes(
    shares: Array, lengths: Array, exponents: Array, scales: Array,
    scratch: Array, out: Array,
) -> None:  # fmt: skip
    """Each step's sum is taken relative to its largest exponent, so that it never underflows."""
    top, total, mass = scratch[0], scratch[1], scratch[2]
    top[:], total[:], mass[:] = -math.inf, 0.0, 0.0
    steps = len(top)
    for mode in range(len(shares)):
        for step in range(lengths[mode] if shares[mode] > 0 else 0):
            top[step] = max(top[step], exponents[np.uint64(mode * steps + step)])
    for mode in range(len(shares)):
        for step in range(steps):
            exponents[np.uint64(mode * steps + step)] -= top[step]
    for at in range(len(shares) * steps):
        scales[at] *= quick_exp(exponents[at])
    for mode in range(len(shares)):
        share = shares[mode]
        for step in range(lengths[mode] if share > 0 else 0):
            total[step] += share * scales[np.uint64(mode * steps + step)]
            mass[step] += share
    for step in range(steps):
        if total[step] > 0:
            out[step] = top[step] + math.log(total[step] / mass[step])


@kernel
def _weigh(modes: Array, weights: Array) -> None:
    for row in range(modes.shape[0]):
        for end in range(modes.shape[1]):
            for mode in range(modes.shape[2]):
                modes[row, end, mode, PROBABILITY] *= weights[mode]


@kernel
def _blend_densities(log_densities: Array, weights: Array) -> Array:
    experts, size = log_densities.shape
    top, total, mass = np.full(size, -math.inf), np.zeros(size), np.zeros(size)
    for expert in range(experts):
        for at in range(size):
            top[at] = log_densities[expert, at] if log_densities[expert, at] > top[at] else top[at]
    for expert in range(experts):
        weight = weights[expert]
        for at in range(size):
            below = log_densities[expert, at] - top[at]
            total[at] += weight * quick_exp(below) if below <= 0 else 0.0
            mass[at] += weight if below <= 0 else 0.0
    return (top + np.log(total / mass)).astype(np.float32)
