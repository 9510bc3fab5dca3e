"""Squint and exponentiated gradient over sleeping experts.

A learner is one row of a float64 (rows, PLANES, N) array, and is all zeros before it has learned.
"""

import math
from typing import NamedTuple

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import inlined_kernel
from traj_agg_ros.core.squint import log_xi

# R; V, which for EG counts its updates; the largest gradient so far; the tick of the last fading.
REGRET, VARIANCE, LARGEST, FADED, PLANES = range(5)


class Forgetting(NamedTuple):
    discount: float  # at every update
    fading: float  # once in each tick, that is, for each frame of tracks
    tick: float


@inlined_kernel
def posterior(
    learners: Array, row: int, prior: Array, awake: Array, use_eg: bool, weights: Array
) -> None:
    """Fill `weights` with prior × evidence, normalised over the experts that are awake.

    A negative `row` is a learner that has seen nothing. `prior` must be positive.
    """
    experts = len(weights)
    top = -math.inf
    for expert in range(experts):
        if awake[expert]:
            R = learners[row, REGRET, expert] if row >= 0 else 0.0
            V = learners[row, VARIANCE, expert] if row >= 0 else 0.0
            weights[expert] = (
                R * math.sqrt(math.log(experts) / max(V, 1)) if use_eg else log_xi(R, V)
            )
            top = max(top, weights[expert])
    total = 0.0
    for expert in range(experts):
        # The floor keeps a loser's weight positive, for when it is the only one left awake.
        relative = math.exp(max(weights[expert] - top, -200.0)) if awake[expert] else 0.0
        weights[expert] = prior[expert] * relative
        total += weights[expert]
    for expert in range(experts):
        weights[expert] /= total


@inlined_kernel
def update(
    learners: Array, row: int, regrets: Array, awake: Array, use_eg: bool, forgetting: Forgetting
) -> None:
    """Add one round's regrets (Algorithm 1, with the discount). A sleeper does not move."""
    for expert in range(len(regrets)):
        if awake[expert]:
            kept = forgetting.discount
            if learners[row, FADED, expert] != forgetting.tick:
                learners[row, FADED, expert] = forgetting.tick
                kept *= forgetting.fading
            square = 1.0 if use_eg else regrets[expert] ** 2
            learners[row, REGRET, expert] = kept * learners[row, REGRET, expert] + regrets[expert]
            learners[row, VARIANCE, expert] = kept**2 * learners[row, VARIANCE, expert] + square


@inlined_kernel
def clipped_regrets(
    gradient: Array, weights: Array, awake: Array, largest: float, regrets: Array
) -> float:
    """Fill `regrets` from a gradient, with Cutkosky's clipping. Returns the new largest entry."""
    mean = 0.0
    for expert in range(len(gradient)):
        if awake[expert]:
            largest = max(largest, abs(gradient[expert]))
            mean += weights[expert] * gradient[expert]
    for expert in range(len(gradient)):
        usable = awake[expert] and largest > 0
        regrets[expert] = (mean - gradient[expert]) / largest / 2 if usable else 0.0
    return largest
