"""Moves modes by shifts that are known at a few steps, so that they stay smooth and drivable."""

import math
from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.density import wrap32
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.modes import pad

LEVELS_OFF = 1.0  # seconds after the last known step, in which an offset stops growing
_SLOW = 1.0  # m/s: below this, the way that a path goes says little about the way it faces
_F = np.float32  # the loops over steps stay in it, so that they vectorise


def shift(mixture: Mixture, modes: Array, shifts: Array, ways: Array, spline: Array) -> None:
    """Change the means of these `modes`, each by its row of `shifts` and along its agent's way.

    Headings turn with the path, and no mode is rolled back.
    """
    _shift(mixture.means, mixture.lengths, modes, shifts, ways, spline, _SLOW * mixture.time_step)


def spline_through(known: Sequence[int], steps: int, time_step: float) -> Array:
    """float32 (L, K): from values at the known steps to a natural cubic spline from 0."""
    times, knots = np.arange(1, steps + 1) * time_step, (np.array([-1, *known]) + 1.0) * time_step

    # A natural cubic spline is a line plus a sum of |t − knot|³ that has no linear part.
    line = np.column_stack([np.ones_like(knots), knots])
    system = np.block([[abs(knots[:, None] - knots) ** 3, line], [line.T, np.zeros((2, 2))]])
    terms = np.linalg.solve(system, np.eye(len(system))[:, 1 : len(knots)])
    beyond = np.maximum(times - knots[-1], 0)
    times = times - beyond - LEVELS_OFF * np.expm1(-beyond / LEVELS_OFF)
    basis = np.column_stack([abs(times[:, None] - knots) ** 3, np.ones(steps), times])
    return np.ascontiguousarray((basis @ terms).T, _F)


@helper
def without_rolling_back(shift: complex, before: complex, stride: complex, way: complex) -> complex:
    """`shift`, but falling behind the one `before` by no more than the path's own `stride`."""
    stride *= way.conjugate()
    lost = ((before - shift) * way.conjugate()).real - max(stride.real, 0.0) - abs(stride.imag)
    return shift + way * lost if lost > 0 else shift


@helper
def _fill_offsets(shifts: Array, row: int, spline: Array, xs: Array, ys: Array) -> None:
    """One row of `shifts`, at every step."""
    for step in range(len(xs)):
        xs[step] = ys[step] = 0
    for lead in range(len(spline)):
        x, y = _F(shifts[row, lead].real), _F(shifts[row, lead].imag)
        for step in range(len(xs)):
            xs[step] += x * spline[lead, step]
            ys[step] += y * spline[lead, step]


@helper
def _fill_strides(means: Array, mode: int, xs: Array, ys: Array, out: Array) -> None:
    """The rows of `out` are each step's change in the path's x and y, and in the offset's."""
    out[0, 0], out[1, 0], out[2, 0], out[3, 0] = means[mode, 0, 0], means[mode, 0, 1], xs[0], ys[0]
    for step in range(len(xs) - 1):
        out[0, step + 1] = means[mode, step + 1, 0] - means[mode, step, 0]
        out[1, step + 1] = means[mode, step + 1, 1] - means[mode, step, 1]
        out[2, step + 1], out[3, step + 1] = xs[step + 1] - xs[step], ys[step + 1] - ys[step]


@kernel
def _shift(
    means: Array,
    lengths: Array,
    modes: Array,
    shifts: Array,
    ways: Array,
    spline: Array,
    slow: float,
) -> None:
    assert means.shape[2] == 3
    steps = means.shape[1]
    xs, ys, own = np.empty(steps, _F), np.empty(steps, _F), np.empty((4, steps), _F)
    for row in range(len(modes)):
        mode, moves = modes[row], False
        for lead in range(len(spline)):
            moves |= shifts[row, lead] != 0
        if not moves:
            continue
        _fill_offsets(shifts, row, spline, xs, ys)
        length, way = lengths[mode], ways[row]
        _fill_strides(means, mode, xs, ys, own)
        cos, sin, rolls_back = _F(way.real), _F(way.imag), False
        for step in range(length):
            x, y, lost = own[0, step], own[1, step], -own[2, step] * cos - own[3, step] * sin
            rolls_back |= lost > max(x * cos + y * sin, _F(0)) + abs(y * cos - x * sin)
        moved = 0j
        for step in range(length if rolls_back else 0):  # which is rare, and does not vectorise
            stride = complex(own[0, step], own[1, step])
            offset = without_rolling_back(complex(xs[step], ys[step]), moved, stride, way)
            own[2, step], own[3, step] = (offset - moved).real, (offset - moved).imag
            xs[step], ys[step], moved = offset.real, offset.imag, offset
        for step in range(length):
            x, y, dx, dy = own[0, step], own[1, step], own[2, step], own[3, step]
            turn = _angle(
                x * dy - y * dx, max(x * (x + dx) + y * (y + dy), _F(0)) + _F(slow * slow)
            )
            means[mode, step, 0] += xs[step]
            means[mode, step, 1] += ys[step]
            means[mode, step, 2] = wrap32(means[mode, step, 2] + turn)
        pad(means, mode, length)


@helper
def _angle(y: _F, x: _F) -> _F:
    """atan(y / x) for x > 0, to 0.0001 rad. Unlike math.atan, a loop over it vectorises."""
    ratio = min(abs(y), x) / max(abs(y), x)
    square = ratio * ratio
    angle = ratio * (
        _F(0.9992) + square * (_F(-0.3212) + square * (_F(0.1463) - square * _F(0.039)))
    )
    angle = _F(math.pi / 2) - angle if abs(y) > x else angle
    return angle if y > 0 else -angle
