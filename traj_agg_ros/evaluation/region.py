"""Whether the truth is in the smallest region that holds 90% of a mixture in the plane.

It is, if at least a tenth of the mixture lies where the density is no higher than at the truth.
That share has no closed form, so it is counted over fixed, evenly spread points of the mixture.
"""

import math

import numpy as np

from traj_agg_ros.core.density import quick_exp
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.evaluation.errors import COV_XY, DX, DY, PROBABILITY, VAR_X, VAR_Y

_OUTSIDE = 0.1
_BLOCKS, _BLOCK = 6, 15  # with the truth, a block is 16 points, which fills vector registers
_POINTS = _BLOCKS * _BLOCK
_X, _Y, _XX, _YX, _YY, _OVER_XX, _OVER_YY, _PEAK, _SHARE = range(9)


def _pattern() -> tuple[Array, Array, Array]:
    """Each point's place among the modes' probabilities, and in a standard Gaussian.

    Point j has j / _POINTS of its Gaussian beyond it, which makes the answer exact for one mode.
    The outermost block comes first, since it settles most cases. The R2 sequence gives the rest.
    """
    order = np.arange(1, _POINTS + 1).reshape(_BLOCKS, _BLOCK)
    picks = (0.5 + order * 0.7548776662466927) % 1
    order = np.take_along_axis(order, picks.argsort(), axis=1)
    points = np.sqrt(-2 * np.log(order / _POINTS)) * np.exp(2j * np.pi * order * 0.5698402909980532)
    return np.sort(picks), points.real.copy(), points.imag.copy()


_PICKS, _U, _V = _pattern()


@kernel
def in_regions(modes: Array) -> Array:
    """1, 0 or NaN for each mixture of (mixtures, L, 7) modes, laid out as in `Errors`."""
    inside, table = np.full(len(modes), np.nan), np.empty((modes.shape[1], _SHARE + 1))
    xs, ys, densities = np.zeros(_BLOCK + 1), np.zeros(_BLOCK + 1), np.zeros(_BLOCK + 1)
    for mixture in range(len(modes)):
        count, mass = _factor(modes, mixture, table)
        lower = 0
        for block in range(_BLOCKS if count else 0):
            _place(table, count, mass, block, xs, ys)
            _evaluate(table, count, xs, ys, densities)
            level = densities[_BLOCK]  # the last point stays at the origin, which is the truth
            for point in range(_BLOCK):
                lower += densities[point] <= level
            inside[mixture] = lower >= _OUTSIDE * _POINTS
            if inside[mixture] or _most_below(table, count, level) < _OUTSIDE * mass:
                break
    return inside


@kernel
def _factor(modes: Array, mixture: int, table: Array) -> tuple[int, float]:
    """Fill `table` with each mode's mean, from the truth, and its Cholesky factor."""
    count, mass = 0, 0.0
    for mode in range(modes.shape[1]):
        share = 1.0 * modes[mixture, mode, PROBABILITY]
        var_x, var_y = 1.0 * modes[mixture, mode, VAR_X], 1.0 * modes[mixture, mode, VAR_Y]
        if share > 0 and var_x > 0:
            xx = math.sqrt(var_x)
            yx = modes[mixture, mode, COV_XY] / xx
            yy = math.sqrt(max(var_y - yx * yx, 1e-9 * var_y))
            over = 1 / (xx * yy)
            table[count, _X], table[count, _Y] = (
                -modes[mixture, mode, DX],
                -modes[mixture, mode, DY],
            )
            table[count, _XX], table[count, _YX], table[count, _YY] = xx, yx, yy
            table[count, _OVER_XX], table[count, _OVER_YY] = over * yy, over * xx
            table[count, _PEAK], table[count, _SHARE] = share * over, share
            count, mass = count + 1, mass + share
    return count, mass


@kernel
def _place(table: Array, count: int, mass: float, block: int, xs: Array, ys: Array) -> None:
    mode, passed = 0, table[0, _SHARE]
    for point in range(_BLOCK):
        while passed < _PICKS[block, point] * mass and mode < count - 1:
            mode += 1
            passed += table[mode, _SHARE]
        u, v = _U[block, point], _V[block, point]
        xs[point] = table[mode, _X] + table[mode, _XX] * u
        ys[point] = table[mode, _Y] + table[mode, _YX] * u + table[mode, _YY] * v


@kernel
def _evaluate(table: Array, count: int, xs: Array, ys: Array, densities: Array) -> None:
    """2π times the density at each point."""
    densities[:] = 0.0
    for mode in range(count):
        x, y, yx, peak = table[mode, _X], table[mode, _Y], table[mode, _YX], table[mode, _PEAK]
        over_xx, over_yy = table[mode, _OVER_XX], table[mode, _OVER_YY]
        for point in range(len(xs)):
            u = (xs[point] - x) * over_xx
            v = (ys[point] - y - yx * u) * over_yy
            densities[point] += peak * quick_exp(-(u * u + v * v) / 2)


@kernel
def _most_below(table: Array, count: int, level: float) -> float:
    """A bound on the mass at or below `level`: a mixture is nowhere less dense than one mode."""
    bound = 0.0
    for mode in range(count):
        bound += table[mode, _SHARE] * min(1.0, level / table[mode, _PEAK])
    return bound
