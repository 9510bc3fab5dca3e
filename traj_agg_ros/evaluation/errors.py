"""How far a mixture is from the truth, kept mode by mode so that it can be weighed again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import normal_parts
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel, read_only

PROBABILITY, ADE, DX, DY, VAR_X, COV_XY, VAR_Y = range(7)
_NO_COVARIANCES = read_only(np.empty((0, 0, 4), np.float32))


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
        _NO_COVARIANCES if mixture.covariances is None else read_only(mixture.covariances),
        reaches, agents, futures, ends, *errors,
    )  # fmt: skip
    return errors


def blend(experts: Sequence[Errors], weights: Array) -> Errors:
    """The errors of the experts' mixture. Positive weights are shared among those present."""
    modes = np.concatenate([errors.modes for errors in experts], axis=2)
    modes[..., PROBABILITY] *= np.repeat(weights, [errors.modes.shape[2] for errors in experts])
    stacked = np.stack([errors.log_densities for errors in experts], axis=2)
    return Errors(modes, _blend_densities(stacked, np.asarray(weights, float)))


@kernel
def quick_exp(x: float) -> float:
    """exp(x) to seven digits for −100 ≤ x ≤ 0. Unlike math.exp, a loop over it vectorises."""
    r = max(x, -128.0) / 256
    y = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r / 362880))
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * y)))))
    for _ in range(8):
        y *= y
    return y


@kernel
def _measure(
    starts: Array, origins: Array, probabilities: Array, means: Array, covariances: Array,
    reaches: Array, agents: Array, futures: Array, ends: Array, modes: Array, log_densities: Array,
) -> None:  # fmt: skip
    # The costly steps are flat loops over all of an agent's poses, which the compiler vectorises.
    steps, most = means.shape[1], modes.shape[2]
    xs, ys, turns = np.zeros((most, steps)), np.zeros((most, steps)), np.zeros((most, steps))
    distances, exponents, scales = np.zeros_like(xs), np.zeros_like(xs), np.zeros_like(xs)
    for row, agent in enumerate(agents):
        known = 0
        while known < min(steps, futures.shape[1]) and not math.isnan(futures[row, known, 0]):
            known += 1
        if agent < 0 or not known:
            continue
        first, last = starts[agent], starts[agent + 1]
        paths, shares = means[first:last], probabilities[first:last]
        lengths = np.minimum(reaches[first:last], known)
        x, y = origins[agent, 0], origins[agent, 1]
        for mode in range(len(paths)):
            for step in range(known):
                xs[mode, step] = futures[row, step, 0] - x - paths[mode, step, 0]
                ys[mode, step] = futures[row, step, 1] - y - paths[mode, step, 1]
                turns[mode, step] = futures[row, step, 2] - paths[mode, step, 2]
        _distances(xs.ravel(), ys.ravel(), distances[: len(paths)].ravel())
        spreads = covariances[first:last]
        _note_ends(shares, lengths, xs, ys, distances, spreads, ends, modes[row])
        if len(spreads):
            flat = xs.ravel(), ys.ravel(), turns.ravel(), spreads.ravel()
            _normals(*flat, exponents.ravel(), scales.ravel())
            _sum_modes(shares, lengths, exponents, scales, log_densities[row, :known])


@kernel
def _distances(xs: Array, ys: Array, distances: Array) -> None:
    for at in range(len(distances)):
        distances[at] = math.sqrt(xs[at] * xs[at] + ys[at] * ys[at])


@kernel
def _normals(
    xs: Array, ys: Array, turns: Array, spreads: Array, exponents: Array, scales: Array
) -> None:
    for at in range(len(spreads) // 4):
        xx, xy, yy, hh = (
            spreads[4 * at],
            spreads[4 * at + 1],
            spreads[4 * at + 2],
            spreads[4 * at + 3],
        )
        exponents[at], scales[at] = normal_parts(xs[at], ys[at], turns[at], xx, xy, yy, hh)


@kernel
def _note_ends(
    shares: Array, lengths: Array, xs: Array, ys: Array, distances: Array, spreads: Array,
    ends: Array, out: Array,
) -> None:  # fmt: skip
    for mode in range(len(shares)):
        travelled, start = 0.0, 0
        for end in range(len(ends)):
            if ends[end] <= lengths[mode]:
                for step in range(start, ends[end]):
                    travelled += distances[mode, step]
                start = ends[end]
                out[end, mode, ADE] = travelled / start
                out[end, mode, DX], out[end, mode, DY] = xs[mode, start - 1], ys[mode, start - 1]
                for term in range(3 if len(spreads) else 0):
                    out[end, mode, VAR_X + term] = spreads[mode, start - 1, term]
    for end in range(len(ends)):
        mass = 0.0
        for mode in range(len(shares)):
            mass += shares[mode] * (ends[end] <= lengths[mode])
        for mode in range(len(shares)):
            if ends[end] <= lengths[mode]:
                out[end, mode, PROBABILITY] = shares[mode] / mass


@kernel
def _sum_modes(shares: Array, lengths: Array, exponents: Array, scales: Array, out: Array) -> None:
    """Each step's sum is taken relative to its largest exponent, so that it never underflows."""
    top, total, mass = np.full(len(out), -math.inf), np.zeros(len(out)), np.zeros(len(out))
    for mode in range(len(shares)):
        for step in range(lengths[mode] if shares[mode] > 0 else 0):
            top[step] = max(top[step], exponents[mode, step])
    for mode in range(len(shares)):
        for step in range(lengths[mode] if shares[mode] > 0 else 0):
            exponents[mode, step] -= top[step]
            mass[step] += shares[mode]
    terms, factors = exponents[: len(shares)].ravel(), scales.ravel()
    for at in range(len(terms)):
        terms[at] = factors[at] * quick_exp(terms[at])
    for mode in range(len(shares)):
        for step in range(lengths[mode] if shares[mode] > 0 else 0):
            total[step] += shares[mode] * exponents[mode, step]
    for step in range(len(out)):
        if total[step] > 0:
            out[step] = top[step] + math.log(total[step] / mass[step])


@kernel
def _blend_densities(log_densities: Array, weights: Array) -> Array:
    rows, steps, experts = log_densities.shape
    blended = np.full((rows, steps), np.nan, np.float32)
    for row in range(rows):
        for step in range(steps):
            top, total, mass = -math.inf, 0.0, 0.0
            for expert in range(experts):
                if log_densities[row, step, expert] > top:
                    top = log_densities[row, step, expert]
            for expert in range(experts):
                below = log_densities[row, step, expert] - top
                if not math.isnan(below):
                    total += weights[expert] * quick_exp(below)
                    mass += weights[expert]
            if mass > 0:
                blended[row, step] = top + math.log(total / mass)
    return blended
