"""Lists each agent's modes best first, and cuts them down to a few distinct ones.

By expected error, each pick is the mode that most lowers the mean distance from the targets, which
stand for the whole mixture, to their nearest pick.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import inlined_kernel, kernel
from traj_agg_ros.core.lanes import LANES, count_less, load
from traj_agg_ros.core.mixing.modes import Modes
from traj_agg_ros.core.mixing.sigma_points import (
    FAR,
    ROWS,
    SIDES,
    measure,
    pick_cheapest,
    place_targets,
    widest_axes,
)

_PICKS = 6  # how many modes are placed by expected error when all are kept
_CANDIDATES = 32  # a bound on the modes that may be picked keeps the work linear in the modes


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
    chosen, masses = np.empty(total + 1, np.int64), np.empty(total + 1, np.float32)
    counts, picked = np.empty(len(modes.ids), np.uint32), np.zeros(total, np.bool_)
    candidates, costs = np.empty(_CANDIDATES, np.int64), np.zeros(_CANDIDATES, np.float32)
    targets, nearest = np.zeros((ROWS, LANES), np.float32), np.empty((SIDES, LANES), np.float32)
    apart, axes = np.empty((_CANDIDATES * SIDES, LANES), np.float32), widest_axes(middle, end)

    out = 0
    for agent in range(len(counts)):
        first, count, begun = starts[agent], starts[agent + 1] - starts[agent], out
        wanted = min(count, max_modes if max_modes else _PICKS * by_error)
        options = _list_candidates(order, first, count, mass, candidates) if wanted else 0
        if by_error:
            place_targets(order, first, count, mass, middle, end, axes, targets)
            measure(candidates, options, middle, end, targets, apart, nearest)

        for _ in range(wanted):
            if by_error:
                best = pick_cheapest(apart, options, nearest, costs)
            else:
                best = int(costs[:options].argmin())
            if costs[best] >= FAR:
                break
            slot = candidates[best]
            chosen[out], masses[out], picked[slot], costs[best] = slot, mass[slot], True, FAR
            out += 1
            for option in range(options if max_modes else 0):
                if _distance(middle, end, candidates[option], slot) <= separation:
                    costs[option] = FAR
        costs[:] = 0

        picks = out
        for place in range(np.uint64(first), np.uint64(first + count)):
            slot = np.uint64(order[place])
            if not max_modes:  # written in any case, which is quicker than a branch
                chosen[np.uint64(out)], masses[np.uint64(out)] = slot, mass[slot]
                out += not picked[slot]
            elif not picked[slot]:
                masses[_nearest(middle, end, order[place], chosen, begun, picks)] += mass[slot]
        counts[agent] = out - begun
    return chosen[:out], masses[:out], counts


@kernel
def _by_mass(starts: Array, sources: Array, chances: Array, weights: Array) -> tuple[Array, Array]:
    """Each slot's mass, and the slots with each agent's in falling order of mass."""
    mass, order = np.empty(len(sources), np.float32), np.empty(len(sources), np.int64)
    own, ties = np.empty(2 * LANES, np.float32), np.empty(2 * LANES, np.uint8)
    for agent in range(len(weights)):
        first, last = np.uint64(starts[agent]), np.uint64(starts[agent + 1])
        for slot in range(first, last):
            mass[slot] = weights[agent, sources[slot]] * chances[slot]
        if last - first > 2 * LANES:
            _sort_slots(mass.view(np.int32), starts[agent], starts[agent + 1], order)
            continue
        # For so few, counting the heavier ones is quicker than a sort.
        own[:], ties[:] = -1, 0
        for slot in range(first, last):
            own[slot - first] = mass[slot]
        low, high = load(own, 0), load(own, 1)
        for slot in range(first, last):
            heavier = count_less(mass[slot], low) + count_less(mass[slot], high)
            order[first + heavier + ties[heavier]] = slot
            ties[heavier] += 1
    return mass, order


@kernel
def _sort_slots(bits: Array, first: int, last: int, order: Array) -> None:
    # Positive floats sort as their bits do, so one integer holds the key and its slot.
    for slot in range(first, last):
        order[slot] = (-np.int64(bits[slot]) << 32) + np.int64(slot)
    order[first:last].sort()
    for place in range(first, last):
        order[place] &= 0xFFFFFFFF


@inlined_kernel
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
