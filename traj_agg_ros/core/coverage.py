"""Whether the truth is in the smallest region that holds 90% of a mixture in the plane.

It is, if at least a tenth of the mixture lies where the density is lower than at the truth.
That share has no closed form, so it is counted over fixed, evenly spread points of the mixture.
"""

import numpy as np

from traj_agg_ros.core.density import plane_density, quick_exp
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper

# A mode's columns: the truth less its mean, its `whitening`, a free one, and its probability.
DX, DY, OVER_X, SLOPE, OVER_Y, SPARE, PROBABILITY, COLUMNS = range(8)

OUTSIDE = 0.1  # the share of a mixture that lies outside its region
_POINTS = 90  # so the share is counted to about 1%, and in whole blocks
BLOCK = 15  # points at a time. The outermost come first, and settle most cases


def _pattern() -> tuple[Array, Array, Array]:
    """Each point's place among the modes' probabilities, and in a standard Gaussian.

    Point j has j / _POINTS of its Gaussian beyond it, which makes the answer exact for one mode.
    The R2 sequence gives the rest.
    """
    order = np.arange(1, _POINTS + 1)
    points = np.sqrt(-2 * np.log(order / _POINTS)) * np.exp(2j * np.pi * order * 0.5698402909980532)
    return (0.5 + order * 0.7548776662466927) % 1, points.real.copy(), points.imag.copy()


_PICKS, _U, _V = _pattern()


@helper
def is_inside(modes: Array, mass: float, points: Array) -> bool:
    """`points` (3, BLOCK + 1) takes x, y and the density of a block, and then of the truth."""
    lower = 0
    for first in range(0, _POINTS, BLOCK):
        for index in range(BLOCK):
            points[0, index], points[1, index] = _place(modes, mass, first + index)
        points[0, BLOCK] = points[1, BLOCK] = 0.0
        _fill_densities(modes, points[0], points[1], points[2])
        level = points[2, BLOCK]
        for index in range(BLOCK):
            lower += points[2, index] < level
        if lower >= OUTSIDE * _POINTS:
            return True
        if not first and _most_below(modes, level) < OUTSIDE * mass:
            return False
    return False


@helper
def _place(modes: Array, mass: float, point: int) -> tuple[float, float]:
    """A point of the pattern, in the mode that it picks."""
    mode, passed = 0, 0.0
    for other in range(len(modes) - 1):
        passed += modes[other, PROBABILITY]
        mode += passed < _PICKS[point] * mass
    along = _U[point] / modes[mode, OVER_X]
    across = modes[mode, SLOPE] * along + _V[point] / modes[mode, OVER_Y]
    return along - modes[mode, DX], across - modes[mode, DY]


@helper
def _fill_densities(modes: Array, xs: Array, ys: Array, densities: Array) -> None:
    for index in range(len(xs)):
        densities[index] = 0.0
    for mode in range(len(modes)):
        dx, dy, probability = modes[mode, DX], modes[mode, DY], modes[mode, PROBABILITY]
        over_x, slope, over_y = modes[mode, OVER_X], modes[mode, SLOPE], modes[mode, OVER_Y]
        for index in range(len(xs)):
            exponent, scale = plane_density(xs[index] + dx, ys[index] + dy, over_x, slope, over_y)
            densities[index] += probability * scale * quick_exp(exponent)


@helper
def _most_below(modes: Array, level: float) -> float:
    """A bound on the mass at or below `level`: a mixture is nowhere less dense than one mode."""
    bound = 0.0
    for mode in range(len(modes)):
        _, peak = plane_density(0.0, 0.0, modes[mode, OVER_X], 0.0, modes[mode, OVER_Y])
        bound += min(modes[mode, PROBABILITY], level / peak)
    return bound
