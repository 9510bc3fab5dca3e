"""One round of Squint, the paper's Algorithm 1, and the weights that follow from it.

A learner is a float64 (PLANES, N) array, which is all zeros before it has learned. An expert that
gave nothing to score is asleep in that round: its column does not move.
"""

import math
from typing import NamedTuple

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper
from traj_agg_ros.core.squint import log_xi

REGRET, VARIANCE, FADED, PLANES = range(4)  # R; V, which for EG counts its rounds; when it faded
_LEAST_LOG = -200.0  # keeps a loser's weight positive, for when it is the only one left awake


class Round(NamedTuple):
    """What one agent's prediction has shown."""

    weights: Array  # (N,) α, as played, over the experts that are awake
    gradient: Array  # (N,) of the loss, at α
    awake: Array  # bool (N,)


class Update(NamedTuple):
    """How a learner takes a round in."""

    use_eg: bool  # exponentiated gradient, the paper's Algorithm 2, in place of Squint
    discount: float = 1.0  # the share of its past that it keeps at every round
    fading: float = 1.0  # and once for each message of the tracker
    observation: float = 0.0  # the number of that message


@helper
def play_round(learner: Array, played: Round, unit: float, update: Update) -> None:
    """Algorithm 1, with regret in this `unit` of the gradient. `weigh` gives the new α."""
    weights, gradient, awake = played.weights, played.gradient, played.awake
    mean = 0.0
    for i in range(len(gradient)):
        mean += weights[i] * gradient[i] if awake[i] else 0.0
    for i in range(len(gradient)):  # Squint needs regrets within ±1
        unit = max(unit, abs(mean - gradient[i])) if awake[i] else unit
    for i in range(len(gradient)):
        if awake[i]:
            # The instantaneous regret is r = α·g − g. Then R ← λR + r and V ← λ²V + r².
            r = (mean - gradient[i]) / unit if unit > 0 else 0.0
            fresh = learner[FADED, i] != update.observation
            kept = update.discount * (update.fading if fresh else 1.0)
            R = kept * learner[REGRET, i] + r
            V = kept * kept * learner[VARIANCE, i] + (1.0 if update.use_eg else r * r)
            learner[REGRET, i], learner[VARIANCE, i], learner[FADED, i] = R, V, update.observation


@helper
def largest(gradient: Array, awake: Array, at_least: float) -> float:
    """The paper's G. Its clipping, after Cutkosky, measures regret in units of 2G."""
    for i in range(len(gradient)):
        if awake[i]:
            at_least = max(at_least, abs(gradient[i]))
    return at_least


@helper
def weigh(learner: Array, prior: Array, awake: Array, eg_rate: float, weights: Array) -> None:
    """Fill `weights` with α ∝ prior × ξ(R, V), over the experts that are awake.

    `prior` must be positive. For EG, `eg_rate` is ln N, and otherwise it is negative.
    """
    top, total = -math.inf, 0.0
    for i in range(len(weights)):
        if awake[i]:
            R, V = learner[REGRET, i], learner[VARIANCE, i]
            weights[i] = log_xi(R, V) if eg_rate < 0 else R * math.sqrt(eg_rate / max(V, 1.0))
            top = max(top, weights[i])
    for i in range(len(weights)):
        weights[i] = prior[i] * math.exp(max(weights[i] - top, _LEAST_LOG)) if awake[i] else 0.0
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
