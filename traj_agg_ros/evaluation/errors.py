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
def _measure(
    starts: Array, origins: Array, probabilities: Array, means: Array, covariances: Array,
    reaches: Array, agents: Array, futures: Array, ends: Array, modes: Array, log_densities: Array,
) -> None:  # fmt: skip
    steps = futures.shape[1]
    top, total, mass = np.empty(steps), np.empty(steps), np.empty(steps)
    for row, agent in enumerate(agents):
        if agent < 0:
            continue
        known = 0
        while known < steps and not math.isnan(futures[row, known, 0]):
            known += 1
        top[:], total[:], mass[:] = -math.inf, 0.0, 0.0
        for mode in range(starts[agent], starts[agent + 1]):
            probability, slot = 1.0 * probabilities[mode], mode - starts[agent]
            travelled, end = 0.0, 0
            for step in range(min(known, reaches[mode])):
                dx = futures[row, step, 0] - origins[agent, 0] - means[mode, step, 0]
                dy = futures[row, step, 1] - origins[agent, 1] - means[mode, step, 1]
                travelled += math.sqrt(dx * dx + dy * dy)
                mass[step] += probability
                var_x = cov_xy = var_y = math.nan
                if len(covariances):
                    var_x, cov_xy = covariances[mode, step, 0], covariances[mode, step, 1]
                    var_y, var_heading = covariances[mode, step, 2], covariances[mode, step, 3]
                    turn = futures[row, step, 2] - means[mode, step, 2]
                    exponent, scale = normal_parts(dx, dy, turn, var_x, cov_xy, var_y, var_heading)
                    # The sum is kept relative to its largest exponent, so it never underflows.
                    if exponent > top[step] and probability > 0:
                        total[step] *= math.exp(max(top[step] - exponent, -700.0))
                        total[step] += probability * scale
                        top[step] = exponent
                    elif exponent > top[step] - 100 and probability > 0:
                        total[step] += probability * scale * math.exp(exponent - top[step])
                while end < len(ends) and ends[end] == step + 1:
                    found = (probability, travelled / (step + 1), dx, dy, var_x, cov_xy, var_y)
                    for column in range(7):
                        modes[row, end, slot, column] = found[column]
                    end += 1
        for step in range(known):
            if total[step] > 0:
                log_densities[row, step] = top[step] + math.log(total[step] / mass[step])
        for end in range(len(ends)):
            for slot in range(modes.shape[2]):
                modes[row, end, slot, PROBABILITY] /= mass[min(ends[end], steps) - 1]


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
                    total += weights[expert] * math.exp(max(below, -700.0))
                    mass += weights[expert]
            if mass > 0:
                blended[row, step] = top + math.log(total / mass)
    return blended
