"""Whether the truth is in each mixture's 90% region, by the test that the calibration steers by.

That test deals points out to the modes in turn. Sorted first, they may come in any order.
"""

import numpy as np

from traj_agg_ros.core.coverage import (
    BLOCK,
    DX,
    DY,
    OVER_X,
    OVER_Y,
    PROBABILITY,
    SLOPE,
    is_inside,
)
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel


def in_regions(modes: Array) -> Array:
    """1, 0 or NaN for each mixture of (mixtures, L, COLUMNS) modes, laid out as in `Errors`."""
    inside = np.full(len(modes), np.nan)
    _judge(modes, np.empty(modes.shape[1:]), np.empty((3, BLOCK + 1)), inside)
    return inside


@kernel
def _judge(mixtures: Array, usable: Array, points: Array, inside: Array) -> None:
    order = np.empty(mixtures.shape[1], np.int64)
    for index in range(len(mixtures)):
        count, mass = _sort(mixtures, index, order), 0.0
        for place in range(count):
            for column in range(mixtures.shape[2]):
                usable[place, column] = mixtures[index, order[place], column]
            mass += usable[place, PROBABILITY]
        if count:
            inside[index] = is_inside(usable[:count], mass, points)


@helper
def _sort(mixtures: Array, index: int, order: Array) -> int:
    """List the modes that have a density, by probability, then place and shape, and count them."""
    count = 0
    for mode in range(mixtures.shape[1]):
        if mixtures[index, mode, PROBABILITY] > 0 and mixtures[index, mode, OVER_X] > 0:
            place = count
            while place and _precedes(mixtures, index, mode, order[place - 1]):
                order[place] = order[place - 1]
                place -= 1
            order[place], count = mode, count + 1
    return count


@helper
def _precedes(mixtures: Array, index: int, one: int, other: int) -> bool:
    column = PROBABILITY
    for following in (DX, DY, OVER_X, SLOPE, OVER_Y):
        if mixtures[index, one, column] != mixtures[index, other, column]:
            break
        column = following
    return bool(mixtures[index, one, column] > mixtures[index, other, column])
