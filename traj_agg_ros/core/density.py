"""The Gaussian over a pose: a full covariance in the plane, and an independent heading."""

import math

from traj_agg_ros.core.jit import kernel

TURN = 2 * math.pi


@kernel
def wrap(angle: float) -> float:
    """The same angle in [−π, π]."""
    return angle - TURN * math.floor(angle / TURN + 0.5) if abs(angle) > math.pi else angle


@kernel
def quick_exp(x: float) -> float:
    """exp(x) to seven digits for −100 ≤ x ≤ 0. Unlike math.exp, a loop over it vectorises."""
    r = max(x, -128.0) / 256
    y = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r / 362880))
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * y)))))
    for _ in range(8):
        y *= y
    return y


@kernel
def normal_parts(
    dx: float, dy: float, dheading: float,
    var_x: float, cov_xy: float, var_y: float, var_heading: float,
) -> tuple[float, float]:  # fmt: skip
    """(e, s) such that the density is s · exp(e). A NaN `dheading` leaves the heading out."""
    # Multiplying by 1.0 makes float32 arguments double, which the determinant needs.
    var_x, cov_xy, var_y = var_x * 1.0, cov_xy * 1.0, var_y * 1.0
    determinant = max(var_x * var_y - cov_xy * cov_xy, 1e-9 * var_x * var_y)
    squares = (var_y * dx * dx - 2 * cov_xy * dx * dy + var_x * dy * dy) / determinant
    volume = TURN * TURN * determinant
    if not math.isnan(dheading):
        squares += wrap(dheading * 1.0) ** 2 / var_heading
        volume *= TURN * var_heading
    return -abs(squares) / 2, 1 / math.sqrt(volume)


@kernel
def log_normal(
    dx: float, dy: float, dheading: float,
    var_x: float, cov_xy: float, var_y: float, var_heading: float,
) -> float:  # fmt: skip
    """The log density of an error. A NaN `dheading` leaves the heading out."""
    exponent, scale = normal_parts(dx, dy, dheading, var_x, cov_xy, var_y, var_heading)
    return exponent + math.log(scale)
