"""exp, log and angles over lanes, to float32's precision. LLVM's own would go lane by lane."""

import math

from traj_agg_ros.core.density import TURN
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.lanes import Lanes, from_bits, rounded, to_bits, where_less

_LEAST = -60.0  # further down, products would be subnormal, which is slow
_LOG_2 = math.log(2)
_BIAS, _UNIT = 127, 2**23  # a float32's bits are about (log₂ of it + _BIAS) × _UNIT


@kernel
def exp(x: Lanes) -> Lanes:
    """For x ≤ 0. It is 0 below −60, and for NaN."""
    twos = rounded(max(x, _LEAST) * (1 / _LOG_2))
    r = max(x, _LEAST) - twos * _LOG_2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return where_less(_LEAST, x, series * from_bits((twos + _BIAS) * _UNIT), 0)


@kernel
def log(x: Lanes) -> Lanes:
    """For x from 10⁻³⁷ to 10³⁷, to which it is clipped."""
    x = min(max(x, 1e-37), 1e37)
    twos = rounded(to_bits(x) * (1 / _UNIT) - _BIAS)
    near_one = x * from_bits((_BIAS - twos) * _UNIT)
    s = (near_one - 1) / (near_one + 1)
    square = s * s
    return twos * _LOG_2 + s * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@kernel
def wrapped(angle: Lanes) -> Lanes:
    return angle - TURN * rounded(angle * (1 / TURN))
