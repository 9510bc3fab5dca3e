"""Squint's evidence, in the log domain (Koolen and van Erven, 2015; the paper's Algorithm 1).

The closed form that the paper prints is NaN at the first step and underflows to 0 soon after, so
this is derived again from ξ(R, V) = ∫₀^½ exp(ηR − η²V) dη. `weights.rounds` has the algorithm.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel

_ROOT_PI = math.sqrt(math.pi)
_LARGE = 10.0  # from here on erfc is tiny, and its asymptotic series is exact


def log_evidence(R: ArrayLike, V: ArrayLike) -> float | Array:
    """log ξ(R, V) for a cumulative regret R and its cumulative square V ≥ 0. Arrays broadcast."""
    R, V = np.broadcast_arrays(np.asarray(R, float), np.asarray(V, float))
    logs = np.empty(R.size)
    _fill_log_xi(R.flatten(), V.flatten(), logs)
    return logs.reshape(R.shape)[()]


@kernel
def _fill_log_xi(R: Array, V: Array, logs: Array) -> None:
    for index in range(len(logs)):
        logs[index] = log_xi(R[index], V[index])


@helper
def log_xi(R: float, V: float) -> float:
    """`log_evidence` of two floats, for kernels."""
    if abs(R) + V < 1e-3:
        # The integrand is nearly flat and the closed form cancels: two cumulants are enough.
        return math.log(0.5) + R / 4 - V / 12 + (R * (R - V) / 48 + V * V / 180) / 2

    # Mirror η about ¼ where needed, so that the integrand peaks in the left half.
    scale = 0.0
    if R > V / 2:
        scale, R = R / 2 - V / 4, V - R
    if V < 1e-14:
        return scale + math.log(math.expm1(R / 2) / R)

    # ξ = √π / (2√V) · exp(a²) · (erf b − erf a)
    root = math.sqrt(V)
    a = -R / (2 * root)
    b = a + root / 2
    if a < 0:
        scale += a * a
        area = math.erf(b) - math.erf(a)
    elif b < _LARGE:
        scale += a * a
        area = math.erfc(a) - math.erfc(b)
    else:
        area = _erfcx(a) - math.exp(R / 2 - V / 4) * _erfcx(b)
    return scale + math.log(area * _ROOT_PI / (2 * root))


@helper
def _erfcx(x: float) -> float:
    """exp(x²) · erfc(x) for x ≥ 0. SciPy's cannot be called from a cached kernel."""
    if x < _LARGE:
        return math.exp(x * x) * math.erfc(x)
    series, ratio = 1.0, 0.5 / (x * x)
    for odd in range(23, 0, -2):
        series = 1 - odd * ratio * series
    return series / (x * _ROOT_PI)
