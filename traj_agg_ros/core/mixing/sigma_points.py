"""A few weighted points that stand for one agent's whole mixture, and how far modes are from them.

A point has four dimensions: x and y at the middle of the horizon, and at the end. Each heavy mode
gives three targets: its mean, and one deviation each way along its widest axis. Each mode's
targets are in one lane.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import finite_kernel, inlined_kernel, kernel
from traj_agg_ros.core.lanes import LANES, Lanes, filled, load, root, store, total

_MEAN, _AXIS, _MASS, ROWS = 0, 4, 8, 9  # of the targets' float32 (ROWS, LANES)
SIDES = 3
FAR = 2.0**50
_LEAST_MASS = 0.015  # lighter modes are lumped together


@finite_kernel
def widest_axes(middle: Array, end: Array) -> Array:
    """float32 (4, M): for every mode, one deviation along the axis that is widest at the end."""
    axes = np.empty((4, end.shape[1]), np.float32)
    for slot in range(end.shape[1]):
        xx, xy, yy = 1.0 * end[3, slot], 1.0 * end[4, slot], 1.0 * end[5, slot]
        widest = (xx + yy) / 2 + math.sqrt((xx - yy) ** 2 / 4 + xy * xy)
        x, y = (widest - yy + 1e-30, xy) if xx >= yy else (xy, widest - xx + 1e-30)
        square = x * x + y * y + 1e-100
        halfway = middle[3, slot] * x * x + 2 * middle[4, slot] * x * y + middle[5, slot] * y * y
        early, late = math.sqrt(abs(halfway)) / square, math.sqrt(widest / square)
        axes[0, slot], axes[1, slot] = early * x, early * y
        axes[2, slot], axes[3, slot] = late * x, late * y
    return axes


@finite_kernel
def place_targets(
    order: Array, first: int, count: int, mass: Array, middle: Array, end: Array, axes: Array,
    targets: Array,
) -> None:  # fmt: skip
    """Fill `targets` from `count` slots of `order`, which fall in mass."""
    store(targets, _MASS, filled(0))
    used, carried, left = 0, 0.0, 1.0
    for place in range(np.uint64(first), np.uint64(first + count)):
        slot, lane, room = np.uint64(order[place]), np.uint64(used), LANES - used
        carried += mass[slot]
        if not room or carried < _LEAST_MASS or carried * room < 0.999 * left:
            continue
        targets[_MEAN, lane], targets[_MEAN + 1, lane] = middle[0, slot], middle[1, slot]
        targets[_MEAN + 2, lane], targets[_MEAN + 3, lane] = end[0, slot], end[1, slot]
        for axis in range(4):
            targets[_AXIS + axis, lane] = axes[axis, slot]
        targets[_MASS, lane] = carried
        used, left, carried = used + 1, left - carried, 0.0


@inlined_kernel
def measure(
    candidates: Array, options: int, middle: Array, end: Array, targets: Array,
    apart: Array, nearest: Array,
) -> None:  # fmt: skip
    """Fill `apart` with each candidate's weighted distances to the targets, and reset `nearest`."""
    for option in range(options):
        slot = np.uint64(candidates[option])
        a, b = load(targets, _MEAN) - middle[0, slot], load(targets, _MEAN + 1) - middle[1, slot]
        c, d = load(targets, _MEAN + 2) - end[0, slot], load(targets, _MEAN + 3) - end[1, slot]
        da, db = load(targets, _AXIS), load(targets, _AXIS + 1)
        dc, dd = load(targets, _AXIS + 2), load(targets, _AXIS + 3)
        mass, row = load(targets, _MASS), SIDES * option
        store(apart, row, mass * _length(a, b, c, d))
        store(apart, row + 1, mass * _length(a + da, b + db, c + dc, d + dd))
        store(apart, row + 2, mass * _length(a - da, b - db, c - dc, d - dd))
    for side in range(SIDES):
        store(nearest, side, filled(FAR))


@inlined_kernel
def pick_cheapest(apart: Array, options: int, nearest: Array, costs: Array) -> int:
    """The candidate that leaves the targets nearest to a pick, of those whose cost is not FAR."""
    best, least = 0, np.float32(FAR)
    for option in range(options):
        row = SIDES * option
        cost = costs[option] + total(
            min(load(nearest, 0), load(apart, row))
            + min(load(nearest, 1), load(apart, row + 1))
            + min(load(nearest, 2), load(apart, row + 2))
        )
        best, least = (option, cost) if cost < least else (best, least)
    for side in range(SIDES):
        store(nearest, side, min(load(nearest, side), load(apart, SIDES * best + side)))
    return best


@kernel
def _length(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    return root(a * a + b * b + c * c + d * d)
