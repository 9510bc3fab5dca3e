"""Whether the truth is in the smallest region that holds 90% of a mixture in the plane.

It is, if at least a tenth of the mixture lies where the density is no higher than at the truth.
That share has no closed form, so it is counted over fixed, evenly spread points of the mixture.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.evaluation.errors import COV_XY, DX, DY, PROBABILITY, VAR_X, VAR_Y

_POINTS = 100
_OUTSIDE = 0.1
_ORDER = np.arange(1, _POINTS + 1)
# Point j has j% of its Gaussian beyond it, which makes the answer exact for one mode. The outermost
# come first, since they settle most cases. The R2 sequence picks each one's mode and direction.
_RADII = np.sqrt(-2 * np.log(_ORDER / _POINTS))
_PICKS = (0.5 + _ORDER * 0.7548776662466927) % 1
_ANGLES = 2 * np.pi * _ORDER * 0.5698402909980532
_U, _V = _RADII * np.cos(_ANGLES), _RADII * np.sin(_ANGLES)
_X, _Y, _XX, _YX, _YY, _OVER_XX, _OVER_YY, _PEAK, _SHARE = range(9)
SCRATCH_COLUMNS = 9


@kernel
def in_region(modes: Array, table: Array) -> float:
    """1 or 0 for the (L, 7) modes of `Errors`. `table` is scratch space, (L, SCRATCH_COLUMNS)."""
    count, mass = _factor(modes, table)
    level = _density(table, count, 0.0, 0.0, math.inf)
    # The mixture is nowhere less dense than one of its modes, which bounds the share from above.
    bound = 0.0
    for mode in range(count):
        bound += table[mode, _SHARE] * min(1.0, level / table[mode, _PEAK])
    if bound < _OUTSIDE * mass:
        return 0.0
    lower = 0
    for point in range(_POINTS):
        mode, left = 0, _PICKS[point] * mass - table[0, _SHARE]
        while left > 0 and mode < count - 1:
            mode += 1
            left -= table[mode, _SHARE]
        x = table[mode, _X] + table[mode, _XX] * _U[point]
        y = table[mode, _Y] + table[mode, _YX] * _U[point] + table[mode, _YY] * _V[point]
        lower += _density(table, count, x, y, level) <= level
        if lower >= _OUTSIDE * _POINTS:
            return 1.0
    return 0.0


@kernel
def _factor(modes: Array, table: Array) -> tuple[int, float]:
    """Fill `table` with each mode's mean, from the truth, and its Cholesky factor."""
    count, mass = 0, 0.0
    for mode in range(len(modes)):
        share = 1.0 * modes[mode, PROBABILITY]
        if share > 0:
            xx = math.sqrt(1.0 * modes[mode, VAR_X])
            yx = modes[mode, COV_XY] / xx
            yy = math.sqrt(max(modes[mode, VAR_Y] - yx * yx, 1e-9 * modes[mode, VAR_Y]))
            x, y = -1.0 * modes[mode, DX], -1.0 * modes[mode, DY]
            row = (x, y, xx, yx, yy, 1 / xx, 1 / yy, share / (xx * yy), share)
            for column in range(SCRATCH_COLUMNS):
                table[count, column] = row[column]
            count, mass = count + 1, mass + share
    return count, mass


@kernel
def _density(table: Array, count: int, x: float, y: float, enough: float) -> float:
    """2π times the density at a point, or any value above `enough` if it is above that."""
    total = 0.0
    for mode in range(count):
        u = (x - table[mode, _X]) * table[mode, _OVER_XX]
        v = (y - table[mode, _Y] - table[mode, _YX] * u) * table[mode, _OVER_YY]
        if u * u + v * v < 40:
            total += table[mode, _PEAK] * math.exp(-(u * u + v * v) / 2)
            if total > enough:
                break
    return total
