"""The losses, as gradients in the experts' weights."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper
from traj_agg_ros.core.learning.weights.rounds import Round
from traj_agg_ros.core.learning.weights.scoring import Scores
from traj_agg_ros.core.mixing.modes import Modes

LOG, DENSITY, MIN_FRDE, SQUARED_ERROR, BEST_K, DISTANCE = range(6)  # as in settings.LOSSES


class Loss(NamedTuple):
    kind: int
    displacement_share: float
    top_k: int
    beta: float
    temperature: float


def linear_gradients(loss: Loss, modes: Modes, scores: Scores) -> Array:
    """(A, N), for the losses whose gradient is the same at any weights: each expert's own loss."""
    if loss.kind in (LOG, MIN_FRDE, DISTANCE):
        return np.empty(scores.awake.shape)  # to be filled in each round
    if loss.kind == DENSITY:
        return -scores.densities * np.exp(scores.peaks)[:, None]
    # The appendix's, for experts that give samples: the mean squared error, of all or the k least.
    pairs, shares = modes.owners * scores.awake.shape[1] + modes.sources, scores.probabilities
    if loss.kind == BEST_K:
        order = np.lexsort((scores.distances, shares == 0, pairs))
        places = order.argsort() - pairs.searchsorted(pairs)
        shares = (shares > 0) & (places < loss.top_k)
    sums = np.bincount(pairs, shares * scores.distances**2, scores.awake.size)
    counts = np.bincount(pairs, shares, scores.awake.size)
    return (sums / np.maximum(counts, 1e-300)).reshape(scores.awake.shape)


@helper
def log_gradient(densities: Array, played: Round) -> None:
    """Of −log of the mixture's density."""
    mixed = 0.0
    for i in range(len(densities)):
        mixed += played.weights[i] * densities[i]
    for i in range(len(densities)):
        played.gradient[i] = -densities[i] / mixed


@helper
def min_frde_gradient(
    loss: Loss, sources: Array, probabilities: Array, distances: Array, played: Round
) -> None:
    """The paper's minFRDE_k, with SoftSort in place of the top k and softmin in place of the min.

    With scores s = weight × probability, row i of SoftSort is P_i = softmax(−|s_(i) − s| / τ), the
    i-th mode's error is e_i = P_i · distances, and the loss is −log Σ exp(−β e_i) / β. The arrays
    are one agent's modes. One that does not reach the lead time has probability 0.
    """
    weights, gradient = played.weights, played.gradient
    count, k = len(sources), 0
    scores, left = np.empty(count), np.empty(count)
    for mode in range(count):
        scores[mode] = weights[sources[mode]] * probabilities[mode]
        left[mode] = scores[mode] if probabilities[mode] > 0 else -1.0
        k += probabilities[mode] > 0 and k < loss.top_k
    for i in range(len(gradient)):
        gradient[i] = 0.0

    # The softmin is summed row by row, relative to the least error so far.
    row, least, total = np.empty(count), math.inf, 0.0
    for _ in range(k):
        top, mass, error = 0, 0.0, 0.0
        for mode in range(count):
            top = mode if left[mode] > left[top] else top
        left[top] = -1.0
        for mode in range(count):
            closeness = math.exp(-abs(scores[top] - scores[mode]) / loss.temperature)
            row[mode] = closeness if probabilities[mode] > 0 else 0.0
            mass, error = mass + row[mode], error + row[mode] * distances[mode]
        error /= mass
        if error < least:
            kept, least = math.exp(-loss.beta * (least - error)), error
            total *= kept
            for i in range(len(gradient)):
                gradient[i] *= kept
        share = math.exp(-loss.beta * (error - least))
        total += share
        for mode in range(count):
            if scores[mode] != scores[top]:
                # The slope in s_j. That in s_(i) is its negative, since only their distance counts.
                slope = share * row[mode] / mass * (distances[mode] - error) / loss.temperature
                slope = slope if scores[top] > scores[mode] else -slope
                gradient[sources[mode]] += slope * probabilities[mode]
                gradient[sources[top]] -= slope * probabilities[top]
    for i in range(len(gradient)):
        gradient[i] /= total
