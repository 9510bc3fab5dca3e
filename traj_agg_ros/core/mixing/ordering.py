"""Lists each agent's modes best first, and cuts them down to a few distinct ones.

By expected error, each pick is the mode that most lowers the mean distance from the mixture's sigma
points to their nearest pick.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.modes import Modes
from traj_agg_ros.core.mixing.sigma_points import MASS, MOST_POINTS, place_points

_PICKS = 6  # how many modes are placed by expected error when all are kept
_CANDIDATES = 32  # a bound on the modes that may be picked keeps the work linear in the modes


class Order(NamedTuple):
    by_error: bool  # or else by probability
    max_modes: int = 0  # with it, every other mode gives its mass to the nearest pick
    separation: float = 0.0  # with `max_modes`, a mode this near to a pick is not picked


class _Mixtures(NamedTuple):
    starts: Array  # int64 (A + 1,)
    by_mass: Array  # int64 (M,): the modes, with each agent's in falling order of mass
    masses: Array  # float32 (M,)
    middle: Array  # float32 (M, 7): the poses at the comparison steps
    end: Array


class _Picks(NamedTuple):
    listed: Array  # int64 (M,): the modes to publish
    counts: Array  # uint32 (A,)
    masses: Array  # float32 (M,): with `max_modes`, a pick's includes those of the modes near it
    picked: Array  # int64: scratch space for one agent's picks
    points: Array  # and for its sigma points


def order_modes(
    modes: Modes, weights: Array, middle: Array, end: Array, order: Order
) -> tuple[Array, Array, Array]:
    """The modes to publish, their probabilities, and how many each agent has.

    `middle` and `end` are every mode's poses at the comparison steps.
    """
    masses = (weights[modes.owners, modes.sources] * modes.probabilities).astype(np.float32)
    by_mass = _by_mass(modes.owners, masses)
    counts = np.diff(modes.starts).astype(np.uint32)
    if not (order.by_error or order.max_modes):
        return by_mass, masses[by_mass], counts

    picks = _Picks(
        np.empty(len(masses), np.int64),
        counts,
        masses.copy(),
        np.empty(order.max_modes or _PICKS, np.int64),
        np.empty((MASS + 1, MOST_POINTS), np.float32),
    )
    mixtures = _Mixtures(modes.starts, by_mass, masses, middle, end)
    listed = picks.listed[: _pick(mixtures, order, _candidates(counts.max(initial=0)), picks)]
    if order.max_modes:  # a planner that is given a few modes takes the most probable
        listed = listed[_by_mass(modes.owners[listed], picks.masses[listed])]
    return listed, picks.masses[listed], counts


def _by_mass(owners: Array, masses: Array) -> Array:
    return np.lexsort((-masses, owners))


class _Candidates(NamedTuple):
    """Scratch space for one agent. Candidates are the last axis, so loops over them vectorise."""

    modes: Array  # int64 (C,): −1 for none, or one that can no longer be picked
    coordinates: Array  # float32 (4, C), as of a sigma point
    apart: Array  # float32 (P, C): the distance to each sigma point, times its mass
    nearest: Array  # float32 (P,): the least of those among the picks
    costs: Array  # float32 (C,)


def _candidates(most_modes: int) -> _Candidates:
    width = min(-(-int(most_modes) // 8) * 8, _CANDIDATES)  # whole vectors
    shapes = (4, width), (MOST_POINTS, width), MOST_POINTS, width
    return _Candidates(np.empty(width, np.int64), *(np.empty(s, np.float32) for s in shapes))


@kernel
def _pick(mixtures: _Mixtures, order: Order, candidates: _Candidates, picks: _Picks) -> int:
    """List each agent's picks, and then its other modes or else none. Returns how many in all."""
    starts, by_mass, masses, middle, end = mixtures
    listed, counts, merged, picked, points = picks
    left, out = candidates.modes, 0
    for agent in range(len(counts)):
        modes = by_mass[starts[agent] : starts[agent + 1]]
        _list_candidates(modes, mixtures, candidates)
        used = place_points(modes, masses, middle, end, points) if order.by_error else 0
        _measure(points, used, candidates)

        count = 0
        for place in range(len(picked)):
            best = _take_best(candidates, used)
            if best < 0:
                break
            picked[place] = listed[out + place] = best
            count = place + 1
            for index in range(len(left) if order.max_modes else 0):
                mode = left[index]
                if mode >= 0 and distance(middle, end, mode, best) <= order.separation:
                    left[index] = -1

        total = count
        for index in range(len(modes)):
            mode, is_pick = modes[index], False
            for place in range(count):
                is_pick |= picked[place] == mode
            if order.max_modes and not is_pick:
                merged[_nearest(middle, end, mode, picked[:count])] += masses[mode]
            elif not is_pick:
                listed[out + total], total = mode, total + 1
        counts[agent], out = total, out + total
    return out


@helper
def _list_candidates(modes: Array, mixtures: _Mixtures, candidates: _Candidates) -> None:
    """All modes if they are few. Otherwise the most probable, then an even spread of the rest."""
    _, _, masses, middle, end = mixtures
    listed, coordinates, half = candidates.modes, candidates.coordinates, _CANDIDATES // 2
    for index in range(len(listed)):
        spread = len(modes) > _CANDIDATES and index > half
        place = half + (index - half) * (len(modes) - half) // half if spread else index
        mode = modes[min(place, len(modes) - 1)]
        listed[index] = mode if place < len(modes) and masses[mode] > 0 else -1
        coordinates[0, index], coordinates[1, index] = middle[mode, 0], middle[mode, 1]
        coordinates[2, index], coordinates[3, index] = end[mode, 0], end[mode, 1]


@helper
def _measure(points: Array, used: int, candidates: _Candidates) -> None:
    _, coordinates, apart, nearest, _ = candidates
    for point in range(used):
        x0, y0, x1, y1 = points[0, point], points[1, point], points[2, point], points[3, point]
        mass, nearest[point] = points[MASS, point], math.inf
        for index in range(apart.shape[1]):
            a, b = x0 - coordinates[0, index], y0 - coordinates[1, index]
            c, d = x1 - coordinates[2, index], y1 - coordinates[3, index]
            apart[point, index] = mass * math.sqrt(a * a + b * b + c * c + d * d)


@helper
def _take_best(candidates: _Candidates, used: int) -> int:
    """The mode that leaves the sigma points nearest to a pick, the heavier of two, or −1."""
    modes, _, apart, nearest, costs = candidates
    for index in range(len(costs)):
        costs[index] = 0 if modes[index] >= 0 else math.inf
    for point in range(used):
        so_far = nearest[point]
        for index in range(len(costs)):
            costs[index] += apart[point, index] if apart[point, index] < so_far else so_far
    best = 0
    for index in range(len(costs)):
        best = index if costs[index] < costs[best] else best
    for point in range(used):
        nearest[point] = min(nearest[point], apart[point, best])
    mode, modes[best] = modes[best], -1
    return mode


@helper
def distance(middle: Array, end: Array, one: int, other: int) -> float:
    """The root mean square of two modes' distances at the comparison steps."""
    a, b = middle[one, 0] - middle[other, 0], middle[one, 1] - middle[other, 1]
    c, d = end[one, 0] - end[other, 0], end[one, 1] - end[other, 1]
    return math.sqrt((a * a + b * b + c * c + d * d) / 2)


@helper
def _nearest(middle: Array, end: Array, mode: int, picked: Array) -> int:
    best, least = picked[0], math.inf
    for index in range(len(picked)):
        apart = distance(middle, end, mode, picked[index])
        if apart < least:
            best, least = picked[index], apart
    return best
