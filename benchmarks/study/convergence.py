"""How many of the paper's updates Squint and EG need to settle on the best expert."""

import numpy as np

from benchmarks.study.table import Table
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.weights.rounds import (
    PLANES,
    Round,
    Update,
    largest,
    play_round,
    weigh,
)

SETTLED = 0.9


def updates_to_settle(table: Table, site: int, use_eg: bool) -> tuple[float, int]:
    """Updates until the expert of most total density has weight 0.9, and how many there are."""
    densities = np.exp(table.seen_log_density[table.site == site, :, 0].astype(float))
    densities = densities[~np.isnan(densities[:, 0])]
    return _settle(densities, densities.sum(axis=0).argmax(), use_eg), len(densities)


@kernel
def _settle(densities: Array, best: int, use_eg: bool) -> float:
    experts = densities.shape[1]
    learner, awake = np.zeros((PLANES, experts)), np.ones(experts, np.bool_)
    prior, G = np.full(experts, 1 / experts), 0.0
    weights = prior.copy()
    for done in range(len(densities)):
        gradient = -densities[done]
        G = largest(gradient, awake, G)
        play_round(learner, Round(weights, gradient, awake), 2 * G, Update(use_eg, 1.0, 1.0, 0.0))
        weigh(learner, prior, awake, np.log(experts) if use_eg else -1.0, weights)
        if weights[best] >= SETTLED:
            return done + 1.0
    return np.inf
