"""Lists each agent's modes best first.

By expected error, each pick is the mode that most lowers the mean distance from the mixture's sigma
points to their nearest pick. That is the greedy first phase of k-medoids.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import by_agent
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.modes import Modes, X, Y, masses_of
from traj_agg_ros.core.mixing.sigma_points import MASS, MOST_POINTS, place_points

_PICKS = 6  # how many modes are placed by expected error when all are kept
_CANDIDATES = 32  # a bound on the modes that may be picked keeps the work linear in the modes
_F = np.float32


def list_modes(modes: Modes, weights: Array, poses: Array | None) -> tuple[Array, Array]:
    """Every mode once, in the order to publish, and their probabilities.

    With `poses` (2, M, TERMS) at the comparison steps, the first few are by expected error.
    """
    masses, agents = masses_of(modes, weights), len(modes.starts) - 1
    order = falling(masses, modes.owners, agents)
    if poses is not None:
        picks = np.full((agents, _PICKS), -1)
        add_picks(modes.starts, order, masses, poses, True, -1.0, picks)
        firsts, rest = picks[picks >= 0], np.ones(len(order), bool)
        rest[firsts] = False
        order = by_agent(np.concatenate([firsts, order[rest[order]]]), modes.owners, agents)
    return order, masses[order]


def falling(masses: Array, owners: Array, agents: int) -> Array:
    """The order by agent, by falling mass, and then by place. `np.lexsort` is five times slower."""
    bits = abs(masses).view(np.int32).astype(np.int64)  # which rise with a positive float
    order = np.sort(np.arange(len(bits)) - bits * 2**32) & 0xFFFFFFFF
    return by_agent(order, owners, agents)


@kernel
def add_picks(
    starts: Array,
    by_mass: Array,
    masses: Array,
    poses: Array,
    by_error: bool,
    separation: float,
    picks: Array,
) -> None:
    """Replace the −1 in each agent's `picks`, by expected error or else by probability.

    A mode within `separation` of a pick is not picked, so some places may stay empty.
    """
    points, nearest = np.empty((MASS + 1, MOST_POINTS), _F), np.empty(MOST_POINTS, _F)
    # Candidates are the last axis, so that loops over them vectorise.
    candidates, costs = np.zeros(_CANDIDATES, np.int64), np.empty(_CANDIDATES, _F)
    places, apart = np.zeros((4, _CANDIDATES), _F), np.empty((MOST_POINTS, _CANDIDATES), _F)
    for agent in range(len(picks)):
        modes = by_mass[starts[agent] : starts[agent + 1]]
        count = _list_candidates(modes, masses, poses, candidates, places)
        used = place_points(modes, masses, poses[0], poses[1], points) if by_error else 0
        for point in range(used):
            nearest[point] = math.inf
            for index in range(_CANDIDATES):
                a, b, c, d = places[0, index], places[1, index], places[2, index], places[3, index]
                apart[point, index] = points[MASS, point] * _distance(points, point, a, b, c, d)

        for place in range(picks.shape[1]):
            if picks[agent, place] < 0:
                picks[agent, place] = _best(candidates, count, apart, nearest, used, costs)
            pick = picks[agent, place]
            if pick < 0 or place == picks.shape[1] - 1:
                break
            a, b, c, d = poses[0, pick, X], poses[0, pick, Y], poses[1, pick, X], poses[1, pick, Y]
            for point in range(used):
                size = points[MASS, point] * _distance(points, point, a, b, c, d)
                nearest[point] = min(nearest[point], size)
            for index in range(_CANDIDATES):
                same = _distance(places, index, a, b, c, d) <= separation * math.sqrt(2)
                candidates[index] = -1 if same or candidates[index] == pick else candidates[index]


@helper
def _list_candidates(
    modes: Array, masses: Array, poses: Array, candidates: Array, places: Array
) -> int:
    """All modes if they are few. Otherwise the most probable, then an even spread of the rest.

    Returns how many. What follows them is left over, and only fills the loops' vectors.
    """
    half, count = _CANDIDATES // 2, min(len(modes), _CANDIDATES)
    for index in range(count):
        spread = len(modes) > _CANDIDATES and index > half
        mode = modes[half + (index - half) * (len(modes) - half) // half if spread else index]
        candidates[index] = mode if masses[mode] > 0 else -1
        places[0, index], places[1, index] = poses[0, mode, X], poses[0, mode, Y]
        places[2, index], places[3, index] = poses[1, mode, X], poses[1, mode, Y]
    return count


@helper
def _distance(points: Array, index: int, a: _F, b: _F, c: _F, d: _F) -> _F:
    """Over both comparison steps."""
    a, b = a - points[0, index], b - points[1, index]
    c, d = c - points[2, index], d - points[3, index]
    return _F(math.sqrt(a * a + b * b + c * c + d * d))


@helper
def _best(
    candidates: Array, count: int, apart: Array, nearest: Array, used: int, costs: Array
) -> int:
    """The mode that leaves the sigma points nearest to a pick, the heavier of two, or −1."""
    for index in range(len(costs)):
        costs[index] = 0 if candidates[index] >= 0 else math.inf
    for point in range(0, used, 3):  # a mode's three points at once, which spares stores
        a, b, c = nearest[point], nearest[point + 1], nearest[point + 2]
        for index in range(len(costs)):
            cost = costs[index] + min(a, apart[point, index]) + min(b, apart[point + 1, index])
            costs[index] = cost + min(c, apart[point + 2, index])
    best, least = candidates[0] if count else -1, costs[0]
    for index in range(count):
        if costs[index] < least:
            best, least = candidates[index], costs[index]
    return best
