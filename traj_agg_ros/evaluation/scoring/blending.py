"""The errors of a fixed mixture of experts, from each expert's own."""

import math
from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.lanes import LANES, filled, load, store, where_less
from traj_agg_ros.evaluation.lane_math import exp, log
from traj_agg_ros.evaluation.scoring.mode_errors import NO_DENSITY, PROBABILITY, Errors


def blend(experts: Sequence[Errors], weights: Array) -> Errors:
    """Positive weights are shared among the experts that are present."""
    modes = np.concatenate([errors.modes for errors in experts], axis=2)
    shares = np.asarray(weights, float)
    _weigh(modes, shares.repeat([errors.modes.shape[2] for errors in experts]))
    stacked = np.array([errors.log_densities for errors in experts])
    return Errors(modes, _blend_densities(stacked, shares))


@kernel
def _weigh(modes: Array, weights: Array) -> None:
    for row in range(modes.shape[0]):
        for end in range(modes.shape[1]):
            for mode in range(modes.shape[2]):
                modes[row, end, mode, PROBABILITY] *= weights[mode]


@kernel
def _blend_densities(log_densities: Array, weights: Array) -> Array:
    blended = np.empty(log_densities.shape[1:], np.float32)
    blocks = blended.size // LANES
    for block in range(blocks):
        top, density, mass = filled(NO_DENSITY), filled(0), filled(0)
        for expert in range(len(weights)):
            top = max(load(log_densities, expert * blocks + block), top)
        for expert in range(len(weights)):
            own = load(log_densities, expert * blocks + block)
            density += weights[expert] * exp(own - top)
            mass += where_less(own, math.inf, weights[expert], 0)
        store(blended, block, where_less(0, mass, top + log(density / mass), math.nan))
    return blended
