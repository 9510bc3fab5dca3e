"""A few branches that stand for the whole distribution."""

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel

_CANDIDATES = 40  # of an agent's most probable branches, since the work grows with their square
_NEGLIGIBLE = 1e-4  # of the most probable one's weight: lighter branches would change no choice
_WIDTH = 1.0  # of "near", in expected distances from the first mode, so that it suits any speed
_WORTH_A_MODE = 1e-3  # metres of expected error saved: a mode that saves less is a copy


@kernel
def choose_modes(
    starts: Array, log_weights: Array, points: Array, most: int
) -> tuple[Array, Array]:
    """(A, most) branches and their probabilities, 0 where there are fewer.

    Agent a has the branches from starts[a] up to starts[a + 1]. Each mode is the branch that most
    lowers the expected distance to the nearest mode, and is as probable as those near it are.
    """
    branches = np.zeros((len(starts) - 1, most), np.int64)
    probabilities = np.zeros(branches.shape)
    for agent in range(len(branches)):
        own = log_weights[starts[agent] : starts[agent + 1]]
        best = np.argsort(-own)[: max(_CANDIDATES, most)]
        weights = np.exp(own[best] - own[best[0]])
        count = np.sum(weights > _NEGLIGIBLE)
        best, weights = best[:count] + starts[agent], weights[:count] / weights[:count].sum()
        distances = _distances(points, best)
        errors = np.full(count, 1e6)
        for mode in range(most):
            savings = np.zeros(count)
            for one in range(count):
                for other in range(count):
                    savings[one] += weights[other] * max(errors[other] - distances[one, other], 0)
            chosen = savings.argmax()
            if savings[chosen] < _WORTH_A_MODE:
                break
            branches[agent, mode] = best[chosen]
            errors = np.minimum(errors, distances[chosen])
            if mode == 0:
                width = _WIDTH * np.sum(weights * errors) + 1e-6
            probabilities[agent, mode] = np.sum(weights * np.exp(-distances[chosen] / width))
        probabilities[agent] /= probabilities[agent].sum()
    return branches, probabilities


@helper
def _distances(points: Array, rows: Array) -> Array:
    distances = np.zeros((len(rows), len(rows)))
    for one in range(len(rows)):
        for other in range(one):
            for knot in range(points.shape[1]):
                apart = points[rows[one], knot] - points[rows[other], knot]
                distances[one, other] += np.sqrt(apart.real**2 + apart.imag**2) / points.shape[1]
            distances[other, one] = distances[one, other]
    return distances
