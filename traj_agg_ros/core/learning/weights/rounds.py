"""One round of Squint, the paper's Algorithm 1, and the weights that follow from it.

A learner is a float64 (PLANES, N) array, which is all zeros before it has learned. An expert that
gave nothing to score is asleep in that round: its column does not move.
"""

import math
from typing import NamedTuple

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper
from traj_agg_ros.core.squint import log_xi

# R; V, which for EG counts its rounds; log ξ(R, V) / ξ(0, 0); and when it last faded.
REGRET, VARIANCE, EVIDENCE, FADED, PLANES = range(5)
_LOG_XI_AT_START = math.log(0.5)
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
    experts: int = 2  # how many are enabled, which sets the rate of EG
    lazy: bool = False  # leave ξ, the costly part, to one `refresh` after many rounds


@helper
def play_round(learner: Array, played: Round, G: float, update: Update) -> None:
    """Algorithm 1. G is the largest gradient before this round, and `weigh` gives the new α."""
    weights, gradient, awake = played.weights, played.gradient, played.awake
    # Cutkosky's clipping, g = (gradient / G + 1) / 2, puts the gradient in [0, 1].
    G = largest(gradient, awake, G)
    mean = 0.0
    for i in range(len(gradient)):
        mean += weights[i] * gradient[i] if awake[i] else 0.0
    for i in range(len(gradient)):
        if awake[i]:
            # The instantaneous regret, r = α·g − g.
            r = (mean - gradient[i]) / G / 2 if G > 0 else 0.0
            # R ← λR + r and V ← λ²V + r².
            fresh = learner[FADED, i] != update.observation
            kept = update.discount * (update.fading if fresh else 1.0)
            R = kept * learner[REGRET, i] + r
            V = kept * kept * learner[VARIANCE, i] + (1.0 if update.use_eg else r * r)
            learner[REGRET, i], learner[VARIANCE, i], learner[FADED, i] = R, V, update.observation
            # α ∝ prior × ξ(R, V).
            if not update.lazy:
                learner[EVIDENCE, i] = evidence(R, V, update.experts, update.use_eg)


@helper
def refresh(learner: Array, experts: int, use_eg: bool) -> None:
    """Bring the evidence in line with R and V."""
    for i in range(learner.shape[1]):
        learner[EVIDENCE, i] = evidence(learner[REGRET, i], learner[VARIANCE, i], experts, use_eg)


@helper
def largest(gradient: Array, awake: Array, at_least: float) -> float:
    for i in range(len(gradient)):
        if awake[i]:
            at_least = max(at_least, abs(gradient[i]))
    return at_least


@helper
def evidence(R: float, V: float, experts: int, use_eg: bool) -> float:
    """The logarithm of what an expert's prior is multiplied by."""
    if use_eg:
        return R * math.sqrt(math.log(experts) / max(V, 1.0))
    return log_xi(R, V) - _LOG_XI_AT_START


@helper
def weigh(learner: Array, prior: Array, awake: Array, weights: Array) -> None:
    """Fill `weights` with α over the experts that are awake. `prior` must be positive."""
    top, total = -math.inf, 0.0
    for i in range(len(weights)):
        if awake[i]:
            top = max(top, learner[EVIDENCE, i])
    for i in range(len(weights)):
        relative = math.exp(max(learner[EVIDENCE, i] - top, _LEAST_LOG)) if awake[i] else 0.0
        weights[i] = prior[i] * relative
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
