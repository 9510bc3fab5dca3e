"""Lists each agent's modes best first, and cuts them down to a few distinct ones.

By expected error, each pick is the mode that most lowers the mean distance from the mixture's sigma
points to their nearest pick.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import grouped
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.modes import Modes
from traj_agg_ros.core.mixing.sigma_points import MASS, MOST_POINTS, place_points

_PICKS = 6  # how many modes are placed by expected error when all are kept
_CANDIDATES = 32  # a bound on the modes that may be picked keeps the work linear in the modes
_FAR = 0.15  # 1/m: after the first pick, a distance of 1 / this counts double
_AHEAD = 1.02  # the first mode's probability, at least, over another's


class Order(NamedTuple):
    by_error: bool  # or else by probability
    max_modes: int = 0  # with it, every other mode gives its mass to the nearest pick
    separation: float = 0.0  # with `max_modes`, a mode this near to a pick is not picked


class _Mixtures(NamedTuple):
    starts: Array  # int64 (A + 1,)
    by_mass: Array  # int64 (M,): the modes, with each agent's in falling order of mass
    masses: Array  # float32 (M,)
    middle: Array  # float32 (M, TERMS): the poses at the comparison steps
    end: Array
    handicaps: Array  # float32 (M,)


class _Picks(NamedTuple):
    listed: Array  # int64 (M,): the modes to publish
    counts: Array  # uint32 (A,)
    stand_ins: Array  # int64 (M,): the pick that stands for each mode, with `max_modes`
    picked: Array  # int64: scratch space for one agent's picks
    points: Array  # and for its sigma points


class Listing(NamedTuple):
    modes: Array  # int64: those to publish, in their order
    probabilities: Array  # float32: theirs
    counts: Array  # uint32 (A,)
    masses: Array  # float32 (M,): each mode's own probability times its expert's weight
    stand_ins: Array  # int64 (M,): the published mode that stands for each


def list_modes(
    modes: Modes,
    weights: Array,
    middle: Array,
    end: Array,
    order: Order,
    handicaps: Array | None = None,
) -> Listing:
    """`middle` and `end` are every mode's poses at the comparison steps.

    `handicaps` (M,) are metres that are added to each mode's expected error, for the first pick.
    """
    shares = weights.take(modes.owners * weights.shape[1] + modes.sources)
    masses = (shares * modes.probabilities).astype(np.float32)
    counts = (modes.starts[1:] - modes.starts[:-1]).astype(np.uint32)
    by_mass, stand_ins = _falling(masses, modes.owners, len(counts)), np.arange(len(masses))
    if not (order.by_error or order.max_modes):
        return Listing(by_mass, masses[by_mass], counts, masses, stand_ins)

    picks = _Picks(
        listed=np.empty(len(masses), np.int64),
        counts=counts,
        stand_ins=stand_ins,
        picked=np.empty(order.max_modes or _PICKS, np.int64),
        points=np.empty((MASS + 1, MOST_POINTS), np.float32),
    )
    # Each of a mode's three sigma points has its whole mass.
    handicaps = np.zeros_like(masses) if handicaps is None else 3 * handicaps.astype(np.float32)
    mixtures = _Mixtures(modes.starts, by_mass, masses, middle, end, handicaps)
    listed = picks.listed[: _pick(mixtures, order, _candidates(counts.max(initial=0)), picks)]
    if not order.max_modes:
        return Listing(listed, masses[listed], counts, masses, stand_ins)
    merged = np.bincount(stand_ins, masses)[listed]
    if order.by_error:
        _keep_first_on_top(counts, merged)
    merged = merged.astype(np.float32)
    falling = _falling(merged, modes.owners[listed], len(counts))
    return Listing(listed[falling], merged[falling], counts, masses, stand_ins)


def _falling(masses: Array, owners: Array, agents: int) -> Array:
    """The order by agent, by falling mass, and then by place. `np.lexsort` is five times slower."""
    bits = abs(masses).view(np.int32).astype(np.int64)  # which rise with a positive float
    order = np.sort(np.arange(len(bits)) - bits * 2**32) & 0xFFFFFFFF
    return order[grouped(owners[order], agents)]


@kernel
def _keep_first_on_top(counts: Array, probabilities: Array) -> None:
    """Modes that are more probable than the first pick share the excess with it."""
    stop = 0
    for count in counts:
        first, stop = stop, stop + int(count)
        for mode in range(first + 1, stop):
            excess = max(_AHEAD * probabilities[mode] - probabilities[first], 0.0) / (1 + _AHEAD)
            probabilities[first] += excess
            probabilities[mode] -= excess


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
    starts, masses, middle, end = mixtures.starts, mixtures.masses, mixtures.middle, mixtures.end
    listed, counts, picked, points = picks.listed, picks.counts, picks.picked, picks.points
    left, out = candidates.modes, 0
    for agent in range(len(counts)):
        modes = mixtures.by_mass[starts[agent] : starts[agent + 1]]
        _list_candidates(modes, mixtures, candidates)
        used = place_points(modes, masses, middle, end, points) if order.by_error else 0
        _measure(points, used, candidates)

        count = 0
        for place in range(len(picked)):
            for index in range(len(left)):
                handicap = mixtures.handicaps[left[index]] if place == 0 else 0.0
                candidates.costs[index] = handicap if left[index] >= 0 else math.inf
            best = _take_best(candidates, used)
            if place == 0 and order.max_modes:
                _stress_distance(points, used, candidates)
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
                picks.stand_ins[mode] = _nearest(middle, end, mode, picked[:count])
            elif not is_pick:
                listed[out + total], total = mode, total + 1
        counts[agent], out = total, out + total
    return out


@helper
def _list_candidates(modes: Array, mixtures: _Mixtures, candidates: _Candidates) -> None:
    """All modes if they are few. Otherwise the most probable, then an even spread of the rest."""
    masses, middle, end = mixtures.masses, mixtures.middle, mixtures.end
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
    coordinates, apart, nearest = candidates.coordinates, candidates.apart, candidates.nearest
    for point in range(used):
        x0, y0, x1, y1 = points[0, point], points[1, point], points[2, point], points[3, point]
        mass, nearest[point] = points[MASS, point], math.inf
        for index in range(apart.shape[1]):
            a, b = x0 - coordinates[0, index], y0 - coordinates[1, index]
            c, d = x1 - coordinates[2, index], y1 - coordinates[3, index]
            apart[point, index] = mass * math.sqrt(a * a + b * b + c * c + d * d)


@helper
def _stress_distance(points: Array, used: int, candidates: _Candidates) -> None:
    """Add a square to each distance, so that an unlikely mode that is far off gets its own pick."""
    apart, nearest = candidates.apart, candidates.nearest
    for point in range(used):
        stress = np.float32(_FAR / points[MASS, point])
        nearest[point] += stress * nearest[point] * nearest[point]
        for index in range(apart.shape[1]):
            apart[point, index] += stress * apart[point, index] * apart[point, index]


@helper
def _take_best(candidates: _Candidates, used: int) -> int:
    """The mode that leaves the sigma points nearest to a pick, the heavier of two, or −1."""
    apart, nearest, costs = candidates.apart, candidates.nearest, candidates.costs
    for point in range(used):
        so_far = nearest[point]
        for index in range(len(costs)):
            costs[index] += apart[point, index] if apart[point, index] < so_far else so_far
    best = 0
    for index in range(len(costs)):
        best = index if costs[index] < costs[best] else best
    for point in range(used):
        nearest[point] = min(nearest[point], apart[point, best])
    mode, candidates.modes[best] = candidates.modes[best], -1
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
