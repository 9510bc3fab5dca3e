"""Writes out the modes that are published, with what has been learned about their errors.

The correction and the calibration are learned at a few lead times. Here they are spread over every
step, and applied while the modes are copied into their order.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel

_LEVELS_OFF = 1.0  # seconds after the last lead time, in which a shift stops growing
_CREEP = 0.15  # m/s: the most that a shift makes a mode go backwards
_SLOW = 1.0  # m/s: below this, the way that a path goes says little about the way it faces
_NEAR = 0.5  # metres of travel, which keeps the ratio of two short paths defined
_DOUBT = 0.1  # times the square of a shift is added to the covariance, since it too may be wrong
_UNLIKELY = 0.15  # the probability under which an agent's widest mode is kept wide

_ZERO, _ONE, _ATAN, _JUST_UNDER = np.array([0, 1, 0.28, 0.99], np.float32)


class _PerStep(NamedTuple):
    time_step: float
    directions: Array  # complex64 (A,)
    shifts: Array  # (A, 2 K)


class _Listed(NamedTuple):
    starts: Array
    lengths: Array
    shares: Array  # float32 (M,), to be filled: how much of its agent's shift each mode takes


def shift(mixture: Mixture, steps: tuple[int, ...], directions: Array, shifts: Array) -> None:
    """Move the modes by their agents' `shifts` (A, L), which are for these steps."""
    assert mixture.covariances is not None
    shifts = (shifts @ _spline(steps, mixture.steps, mixture.time_step)).astype(np.complex64)
    by = _PerStep(mixture.time_step, directions.astype(np.complex64), shifts.view(np.float32))
    modes = _Listed(mixture.starts, mixture.lengths, np.zeros(len(mixture.means), np.float32))
    old = mixture.means.reshape(len(mixture.means), -1)
    scratch = np.empty((4, int(mixture.mode_counts.max()) * mixture.steps), np.float32)
    _shift(old.copy(), modes, by, old, scratch)
    ends = np.minimum(np.arange(mixture.steps), modes.lengths[:, None].astype(int) - 1)
    moved = shifts[mixture.owners[:, None], ends] * modes.shares[:, None]
    doubts = np.stack([moved.real**2, moved.real * moved.imag, moved.imag**2], axis=2)
    mixture.covariances[..., :3] += _DOUBT * doubts


@lru_cache(maxsize=32)
def _spline(known: tuple[int, ...], steps: int, time_step: float) -> Array:
    """(L, K) matrices for a natural cubic spline from zero and for straight lines."""
    times, knots = np.arange(1, steps + 1) * time_step, np.array([-1, *known]) + 1.0
    knots *= time_step

    # A natural cubic spline is a line plus a sum of |t − knot|³ that has no linear part.
    line = np.column_stack([np.ones_like(knots), knots])
    system = np.block([[abs(knots[:, None] - knots) ** 3, line], [line.T, np.zeros((2, 2))]])
    terms = np.linalg.solve(system, np.eye(len(system))[:, 1 : len(knots)])
    beyond = np.maximum(times - knots[-1], 0)
    times = times - beyond - _LEVELS_OFF * np.expm1(-beyond / _LEVELS_OFF)
    basis = np.column_stack([abs(times[:, None] - knots) ** 3, np.ones(steps), times])
    return (basis @ terms).T.astype(complex)


@kernel
def _shift(old: Array, modes: _Listed, by: _PerStep, new: Array, scratch: Array) -> None:
    """An agent's modes are taken end to end, since a loop vectorises well only if it is long."""
    starts, lengths, shares = modes.starts, modes.lengths, modes.shares
    own_x, own_y, added_x, added_y = scratch[0], scratch[1], scratch[2], scratch[3]
    steps = new.shape[1] // 3
    for agent in range(len(starts) - 1):
        first, shifts, direction, at = starts[agent], by.shifts[agent], by.directions[agent], 0
        for mode in range(first, starts[agent + 1]):
            # A mode that stays behind has less of the first one's error.
            row, end = mode, int(min(lengths[mode], lengths[first])) - 1
            shares[mode] = min(_travel(old, row, end) / _travel(old, first, end), 1.0)
            share, x, y, dx, dy = shares[mode], _ZERO, _ZERO, _ZERO, _ZERO
            for step in range(steps):
                own_x[at], own_y[at] = old[row, 3 * step] - x, old[row, 3 * step + 1] - y
                x, y = old[row, 3 * step], old[row, 3 * step + 1]
                added_x[at] = share * shifts[2 * step] - dx
                added_y[at] = share * shifts[2 * step + 1] - dy
                dx, dy, at = share * shifts[2 * step], share * shifts[2 * step + 1], at + 1

        turns, backs = own_x[:at], own_y[:at]
        _steer(turns, backs, (added_x, added_y), direction, by.time_step)

        for mode in range(first, starts[agent + 1]):
            row, share, back, at = mode, shares[mode], _ZERO, (mode - first) * steps
            for step in range(lengths[mode]):
                back += backs[at + step]
                new[mode, 3 * step] = (
                    old[row, 3 * step] + share * shifts[2 * step] - back * direction.real
                )
                new[mode, 3 * step + 1] = (
                    old[row, 3 * step + 1] + share * shifts[2 * step + 1] - back * direction.imag
                )
                heading, turn = old[row, 3 * step + 2], turns[at + step]
                new[mode, 3 * step + 2] = wrap(heading + turn) if turn else heading
            for term in range(3 * int(lengths[mode]), 3 * steps):  # its last pose pads the rest
                new[mode, term] = new[mode, term - 3]


@helper
def _travel(means: Array, row: int, step: int) -> float:
    x, y = np.float64(means[row, 3 * step]), np.float64(means[row, 3 * step + 1])
    return math.sqrt(x * x + y * y) + _NEAR


@helper
def _steer(
    xs: Array, ys: Array, added: tuple[Array, Array], direction: complex, time_step: float
) -> None:
    """Replace the paths' steps by how far the added ones turn them, and would roll them back."""
    (added_x, added_y), forward_x, forward_y = added, direction.real, direction.imag
    creep, slow = np.float32(_CREEP * time_step), np.float32((_SLOW * time_step) ** 2)
    for at in range(len(xs)):
        x, y, along = xs[at], ys[at], xs[at] * forward_x + ys[at] * forward_y
        back = added_x[at] * forward_x + added_y[at] * forward_y + creep
        back = _least(back - _least(-along, _ZERO), _ZERO)
        dx, dy = added_x[at] - back * forward_x, added_y[at] - back * forward_y
        ahead = slow - _least(-x * (x + dx) - y * (y + dy), _ZERO)
        tangent = -_least(-_least(x * dy - y * dx, ahead), ahead) / ahead
        xs[at], ys[at] = tangent / (_ONE + _ATAN * tangent * tangent), back  # atan, to 0.005 rad


@helper
def _least(one: Any, other: Any) -> Any:
    """Unlike `min`, which must pass a NaN on, this is one instruction."""
    return one if one < other else other
