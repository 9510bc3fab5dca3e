"""Lists each agent's modes best first, and cuts them down to a few distinct ones.

A mode is compared as a point in four dimensions: its x and y at the middle of the horizon and at
the end. A few weighted points, the targets, stand for the whole mixture. By expected error, each
pick is the mode that most lowers the mean distance from the targets to their nearest pick.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import finite_kernel, kernel
from traj_agg_ros.core.pool import Modes

_PICKS = 6  # how many modes are placed by expected error when all are kept
# Bounds on the modes that may be picked, and on the targets, keep the work linear in the modes.
_CANDIDATES, _TARGETS = 32, 48
_LEAST_MASS = 0.015  # lighter modes are lumped into one target
_FAR = 2.0**50


def comparison_steps(steps: int) -> tuple[int, int]:
    return (steps - 1) // 2, steps - 1


@kernel
def rank(
    modes: Modes, weights: Array, middle: Array, end: Array, by_error: bool, max_modes: int,
    separation: float,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """The slots to publish, their probabilities, and how many each agent has.

    `middle` and `end` are the poses (7, M) at the comparison steps. With `max_modes`, near-copies
    are not picked, and every other mode gives its mass to the nearest pick.
    """
    starts, total = modes.starts, len(modes.sources)
    mass, order = _by_mass(starts, modes.sources, modes.probabilities, weights)
    chosen, masses = np.empty(total, np.int64), np.empty(total, np.float32)
    counts, picked = np.empty(len(modes.ids), np.uint32), np.zeros(total, np.bool_)
    candidates, costs = np.empty(_CANDIDATES, np.int64), np.zeros(_CANDIDATES, np.float32)
    # A target has four coordinates, a mass, and its distance to the nearest pick so far.
    targets = np.zeros((6, _TARGETS), np.float32)
    apart = np.empty((_CANDIDATES, _TARGETS), np.float32)

    out = 0
    for agent in range(len(counts)):
        first, count, begun = starts[agent], starts[agent + 1] - starts[agent], out
        wanted = min(count, max_modes if max_modes else _PICKS * by_error)
        options = _list_candidates(order, first, count, mass, candidates) if wanted else 0
        if by_error:
            _place_targets(order, first, count, mass, middle, end, targets)
            _measure(candidates, options, middle, end, targets, apart)

        for _ in range(wanted):
            best = (
                _cheapest(apart, options, targets, costs) if by_error else costs[:options].argmin()
            )
            if costs[best] >= _FAR:
                break
            slot = candidates[best]
            chosen[out], masses[out], picked[slot], costs[best] = slot, mass[slot], True, _FAR
            out += 1
            for option in range(options if max_modes else 0):
                if _distance(middle, end, candidates[option], slot) <= separation:
                    costs[option] = _FAR
        costs[:] = 0

        picks = out
        for place in range(first, first + count):
            slot = order[place]
            if max_modes and not picked[slot]:
                masses[_nearest(middle, end, slot, chosen, begun, picks)] += mass[slot]
            elif not picked[slot]:
                chosen[out], masses[out] = slot, mass[slot]
                out += 1
        counts[agent] = out - begun
    return chosen[:out], masses[:out], counts


@kernel
def _by_mass(starts: Array, sources: Array, chances: Array, weights: Array) -> tuple[Array, Array]:
    """Each slot's mass, and the slots with each agent's in falling order of mass."""
    mass, order = np.empty(len(sources), np.float32), np.empty(len(sources), np.int64)
    bits, keys = mass.view(np.int32), np.empty(len(sources) + _CANDIDATES, np.int64)
    for agent in range(len(weights)):
        first, last = np.uint64(starts[agent]), np.uint64(starts[agent + 1])
        for slot in range(first, last):
            mass[slot] = weights[agent, sources[slot]] * chances[slot]
            # Positive floats sort as their bits do, so one integer holds the key and its slot.
            keys[slot] = (-np.int64(bits[slot]) << 32) + np.int64(slot)
        if last - first > _CANDIDATES:
            keys[first:last].sort()
            for place in range(first, last):
                order[place] = keys[place] & 0xFFFFFFFF
            continue
        # For so few, counting the keys before each one vectorises, and is quicker than a sort.
        for spare in range(_CANDIDATES):
            keys[last + np.uint64(spare)] = 1 << 62
        for slot in range(first, last):
            before, key = np.uint64(0), keys[slot]
            for other in range(_CANDIDATES):
                before += np.uint64(keys[first + np.uint64(other)] < key)
            order[first + before] = slot
    return mass, order


@kernel
def _list_candidates(order: Array, first: int, count: int, mass: Array, candidates: Array) -> int:
    """All modes if they are few. Otherwise the most probable, then an even spread of the rest."""
    options, half = min(count, _CANDIDATES), _CANDIDATES // 2
    for option in range(options):
        spread = count > _CANDIDATES and option > half
        place = half + (option - half) * (count - half) // half if spread else option
        candidates[option] = order[first + place]
        if mass[candidates[option]] == 0:
            return option
    return options


@finite_kernel
def _place_targets(
    order: Array, first: int, count: int, mass: Array, middle: Array, end: Array, targets: Array
) -> None:
    """Three for each heavy mode: its mean, and one deviation each way along its widest axis."""
    for target in range(_TARGETS):
        targets[4, target], targets[5, target] = 0, 1e12
    used, carried, left = 0, 0.0, 1.0
    for place in range(first, first + count):
        slot = np.uint64(order[place])
        carried += mass[slot]
        room = (_TARGETS - used) // 3
        if not room or carried < _LEAST_MASS or carried * room < 0.999 * left:
            continue
        xx, xy, yy = 1.0 * end[3, slot], 1.0 * end[4, slot], 1.0 * end[5, slot]
        widest = (xx + yy) / 2 + math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
        x, y = (widest - yy + 1e-30, xy) if xx >= yy else (xy, widest - xx + 1e-30)
        square = x * x + y * y + 1e-100
        halfway = middle[3, slot] * x * x + 2 * middle[4, slot] * x * y + middle[5, slot] * y * y
        early, late = math.sqrt(abs(halfway)) / square, math.sqrt(widest / square)
        for side in range(-1, 2):
            targets[0, used] = middle[0, slot] + side * early * x
            targets[1, used] = middle[1, slot] + side * early * y
            targets[2, used] = end[0, slot] + side * late * x
            targets[3, used] = end[1, slot] + side * late * y
            targets[4, used] = carried / 3
            used += 1
        left, carried = left - carried, 0.0


@finite_kernel
def _measure(
    candidates: Array, options: int, middle: Array, end: Array, targets: Array, apart: Array
) -> None:
    for option in range(options):
        slot = np.uint64(candidates[option])
        x0, y0, x1, y1 = middle[0, slot], middle[1, slot], end[0, slot], end[1, slot]
        for target in range(_TARGETS):
            a, b = targets[0, target] - x0, targets[1, target] - y0
            c, d = targets[2, target] - x1, targets[3, target] - y1
            apart[option, target] = np.sqrt(a * a + b * b + c * c + d * d)


@finite_kernel
def _cheapest(apart: Array, options: int, targets: Array, costs: Array) -> int:
    """The best candidate whose cost is not _FAR. The targets then count it among the picks."""
    best, least = 0, np.float32(_FAR)
    for option in range(options):
        cost = costs[option]
        for target in range(_TARGETS):
            cost += targets[4, target] * min(targets[5, target], apart[option, target])
        best, least = (option, cost) if cost < least else (best, least)
    for target in range(_TARGETS):
        targets[5, target] = min(targets[5, target], apart[best, target])
    return best


@kernel
def _distance(middle: Array, end: Array, one: int, other: int) -> float:
    """The root mean square of two modes' distances at the comparison steps."""
    squares = 0.0
    for axis in range(2):
        squares += (middle[axis, one] - middle[axis, other]) ** 2
        squares += (end[axis, one] - end[axis, other]) ** 2
    return math.sqrt(squares / 2)


@kernel
def _nearest(middle: Array, end: Array, slot: int, chosen: Array, first: int, last: int) -> int:
    best, least = first, math.inf
    for place in range(first, last):
        distance = _distance(middle, end, slot, chosen[place])
        if distance < least:
            best, least = place, distance
    return best
