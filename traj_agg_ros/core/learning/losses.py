"""The losses on displacement, as gradients in the experts' weights for one agent.

Each takes that agent's modes: whose they are, their probabilities within their expert, and how
each fared. A mode that does not reach the lead time has probability 0.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel


@kernel
def squared_error_gradient(
    sources: Array, probabilities: Array, distances: Array, k: int, gradient: Array
) -> None:
    """Each expert's expected squared error or, if k > 0, the mean of its k least (the appendix)."""
    taken = np.zeros(len(gradient))
    gradient[:] = 0
    for mode in np.argsort(distances):
        if probabilities[mode] > 0 and (k == 0 or taken[sources[mode]] < k):
            share = 1.0 if k else probabilities[mode]
            taken[sources[mode]] += share
            gradient[sources[mode]] += share * distances[mode] ** 2
    for expert in range(len(gradient)):
        gradient[expert] /= max(taken[expert], 1e-300)


@kernel
def min_frde_gradient(
    sources: Array, probabilities: Array, distances: Array, weights: Array,
    k: int, beta: float, temperature: float, gradient: Array,
) -> None:  # fmt: skip
    """The paper's minFRDE_k, with SoftSort in place of the top k and softmin in place of the min.

    With scores s = weight × probability, row i of SoftSort is P_i = softmax(−|s_(i) − s| / τ), the
    i-th mode's error is e_i = P_i · distances, and the loss is −log Σ exp(−β e_i) / β.
    """
    modes = len(sources)
    scores, negated = np.empty(modes), np.empty(modes)
    usable = 0
    for mode in range(modes):
        scores[mode] = weights[sources[mode]] * probabilities[mode]
        negated[mode] = -scores[mode] if probabilities[mode] > 0 else 1.0
        usable += probabilities[mode] > 0
    order = np.argsort(negated)[:usable]
    k = min(k, usable)

    rows, errors = np.empty((k, usable)), np.zeros(k)
    for rank in range(k):
        total = 0.0
        for place, mode in enumerate(order):
            rows[rank, place] = math.exp(-abs(scores[order[rank]] - scores[mode]) / temperature)
            total += rows[rank, place]
        for place, mode in enumerate(order):
            rows[rank, place] /= total
            errors[rank] += rows[rank, place] * distances[mode]

    least, shares = errors.min(), np.empty(k)
    for rank in range(k):
        shares[rank] = math.exp(-beta * (errors[rank] - least))
    gradient[:] = 0
    for rank in range(k):
        top, share = order[rank], shares[rank] / shares.sum()
        for place, mode in enumerate(order):
            # The slope in s_j. That in s_(i) is its negative, since only their distance counts.
            slope = share * rows[rank, place] * (distances[mode] - errors[rank])
            slope *= np.sign(scores[top] - scores[mode]) / temperature
            gradient[sources[mode]] += slope * probabilities[mode]
            gradient[sources[top]] -= slope * probabilities[top]
