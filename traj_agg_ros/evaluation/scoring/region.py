"""Whether the truth is in the smallest region that holds 90% of a mixture in the plane.

It is, if at least a tenth of the mixture lies where the density is lower than at the truth.
That share has no closed form, so it is counted over fixed, evenly spread points of the mixture.
"""

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import inlined_kernel, kernel
from traj_agg_ros.core.lanes import LANES, Lanes, count_less, filled, load, total, where_less
from traj_agg_ros.evaluation.lane_math import exp
from traj_agg_ros.evaluation.scoring.mode_errors import DX, DY, OVER_X, OVER_Y, PROBABILITY, SLOPE

_OUTSIDE = 0.1
_BLOCKS, _BLOCK = 6, LANES - 1  # a block's last lane picks no mode, and so stays at the truth
_POINTS = _BLOCKS * _BLOCK


def _pattern() -> list[Array]:
    """Each point's place among the modes' probabilities, and in a standard Gaussian.

    Point j has j / _POINTS of its Gaussian beyond it, which makes the answer exact for one mode.
    The outermost block comes first, since it settles most cases. The R2 sequence gives the rest.
    """
    order = np.arange(1, _POINTS + 1).reshape(_BLOCKS, _BLOCK)
    picks = (0.5 + order * 0.7548776662466927) % 1
    order = np.take_along_axis(order, picks.argsort(), axis=1)
    points = np.sqrt(-2 * np.log(order / _POINTS)) * np.exp(2j * np.pi * order * 0.5698402909980532)
    parts = np.sort(picks), points.real, points.imag
    return [np.pad(part, ((0, 0), (0, 1))).astype(np.float32) for part in parts]


_PICKS, _U, _V = _pattern()


@kernel
def in_regions(modes: Array) -> Array:
    """1, 0 or NaN for each mixture of (mixtures, L, COLUMNS) modes, laid out as in `Errors`."""
    inside, usable = np.full(len(modes), np.nan), np.empty(modes.shape[1], np.uint64)
    for mixture in range(len(modes)):
        count, mass = 0, 0.0
        for mode in range(modes.shape[1]):
            if modes[mixture, mode, PROBABILITY] > 0 and modes[mixture, mode, OVER_X] > 0:
                usable[count] = mode
                count, mass = count + 1, mass + modes[mixture, mode, PROBABILITY]
        if count:
            inside[mixture] = _is_inside(modes[mixture], usable[:count], mass)
    return inside


@inlined_kernel
def _is_inside(modes: Array, usable: Array, mass: float) -> bool:
    lower = np.uint64(0)
    for block in range(_BLOCKS):
        densities = _densities(modes, usable, *_place(modes, usable, mass, block))
        level = total(where_less(0, load(_PICKS, block), 0, densities))
        lower += count_less(densities, level)
        if lower >= _OUTSIDE * _POINTS:
            return True
        if not block and _most_below(modes, usable, level) < _OUTSIDE * mass:
            return False
    return False


@inlined_kernel
def _place(modes: Array, usable: Array, mass: float, block: int) -> tuple[Lanes, Lanes]:
    """A block's points, each in the mode that it picks. The origin is the truth."""
    picks, passed = load(_PICKS, block) * mass, np.float32(0)
    dx = dy = slope = filled(0)
    over_x = over_y = filled(1)
    for mode in usable:
        dx = where_less(passed, picks, modes[mode, DX], dx)
        dy = where_less(passed, picks, modes[mode, DY], dy)
        over_x = where_less(passed, picks, modes[mode, OVER_X], over_x)
        slope = where_less(passed, picks, modes[mode, SLOPE], slope)
        over_y = where_less(passed, picks, modes[mode, OVER_Y], over_y)
        passed += modes[mode, PROBABILITY]
    along = load(_U, block) / over_x
    return along - dx, slope * along + load(_V, block) / over_y - dy


@inlined_kernel
def _densities(modes: Array, usable: Array, x: Lanes, y: Lanes) -> Lanes:
    """2π times the density at each point."""
    densities = filled(0)
    for mode in usable:
        over_x, over_y, along = modes[mode, OVER_X], modes[mode, OVER_Y], x + modes[mode, DX]
        u, v = along * over_x, (y + modes[mode, DY] - modes[mode, SLOPE] * along) * over_y
        densities += modes[mode, PROBABILITY] * over_x * over_y * exp(-0.5 * (u * u + v * v))
    return densities


@inlined_kernel
def _most_below(modes: Array, usable: Array, level: float) -> float:
    """A bound on the mass at or below `level`: a mixture is nowhere less dense than one mode."""
    bound = 0.0
    for mode in usable:
        bound += min(modes[mode, PROBABILITY], level / (modes[mode, OVER_X] * modes[mode, OVER_Y]))
    return bound
