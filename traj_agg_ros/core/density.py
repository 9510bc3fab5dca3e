"""The Gaussian over a pose: a full covariance in the plane, and an independent heading."""

import math
from typing import TypeVar

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper

#: The variance of a heading that is not known: just over that of an even spread round the circle.
NO_HEADING = 3.3125
DEFINITE = 1 - 1e-6  # on cov xy, which keeps a thin covariance definite despite rounding

Angles = TypeVar("Angles", float, Array)
Covariance = tuple[float, float, float, float]  # var x, cov xy, var y, var heading


@helper
def wrap(angle: Angles) -> Angles:
    """The same angle in [−π, π], or an array of them."""
    return angle - math.tau * np.rint(angle * (1 / math.tau))


@helper
def wrap32(angle: np.float32) -> np.float32:
    """`wrap` for loops that stay in float32, of which a vector holds twice as many."""
    return angle - np.float32(math.tau) * np.rint(angle * np.float32(1 / math.tau))


@helper
def quick_exp(x: float) -> float:
    """exp(x) to seven digits for −100 ≤ x ≤ 0. Unlike math.exp, a loop over it vectorises."""
    r = max(x, -128.0) / 256
    y = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880)))
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * y)))))
    for _ in range(8):
        y *= y
    return y if x > -128 else 0.0


@helper
def whitening(var_x: float, cov_xy: float, var_y: float) -> tuple[float, float, float]:
    """The inverse Cholesky factor of a covariance, as (over_x, slope, over_y).

    An error is dx · over_x and (dy − slope · dx) · over_y standard deviations.
    """
    xx, xy, yy = np.float64(var_x), np.float64(cov_xy), np.float64(var_y)
    slope = xy / xx
    return 1 / math.sqrt(xx), slope, 1 / math.sqrt(max(yy - slope * xy, 1e-9 * yy))


@helper
def plane_density(
    dx: float, dy: float, over_x: float, slope: float, over_y: float
) -> tuple[float, float]:
    """(exponent, scale) of an error in the plane. Its density is scale · exp(exponent).

    The two are kept apart, since the density of a poor prediction underflows.
    """
    u, v = dx * over_x, (dy - slope * dx) * over_y
    return -(u * u + v * v) / 2, over_x * over_y * (1 / math.tau)


@helper
def pose_density(
    dx: float, dy: float, dheading: float, covariance: Covariance
) -> tuple[float, float]:
    """As `plane_density`, with the heading too, unless `dheading` is NaN."""
    var_x, cov_xy, var_y, var_heading = covariance
    over_x, slope, over_y = whitening(var_x, cov_xy, var_y)
    exponent, scale = plane_density(dx, dy, over_x, slope, over_y)
    if not math.isnan(dheading):
        turn = wrap(np.float64(dheading))
        exponent -= turn * turn / var_heading / 2
        scale /= math.sqrt(math.tau * np.float64(var_heading))
    return exponent, scale
