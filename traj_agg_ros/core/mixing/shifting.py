"""Moves modes by shifts that are known at a few steps, so that they stay smooth and drivable."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import wrap32
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.limits import MAX_STEPS
from traj_agg_ros.core.mixing.modes import Modes, pad

_LEVELS_OFF = 1.0  # seconds after the last known step, in which a shift stops growing
_CREEP = 0.03  # m/s: the most that a shift makes a mode go backwards
_SLOW = 1.0  # m/s: below this, the way that a path goes says little about the way it faces
_F = np.float32  # the kernel stays in it, so that it vectorises
_Pair = tuple[_F, _F]


class Shifts(NamedTuple):
    """S shifts, known at L steps, for some of a mixture's modes. Vectors are complex."""

    vectors: Array  # (L, S)
    directions: Array  # (S,): the unit vector along the agent's way, or 0 if it is not known
    modes: Array  # int64: the modes to move
    chosen: Array  # int64: which shift each of those takes
    shares: Array  # and how much of it


def shift(mixture: Mixture, steps: tuple[int, ...], shifts: Shifts) -> None:
    """Change the means of `mixture`. Headings turn with the path, and no mode is rolled back."""
    spline = _spline(steps, mixture.steps, mixture.time_step)
    added = shifts.vectors.view(float).T.astype(_F) @ spline
    _shift(mixture.means, mixture.lengths, mixture.time_step, shifts, added)


def shift_firsts(mixture: Mixture, modes: Modes, steps: tuple[int, ...], vectors: Array) -> None:
    """Move each agent's first mode by `vectors` (L, A)."""
    agents, firsts = np.flatnonzero(vectors.any(axis=0)), modes.starts[:-1]
    ways = np.exp(1j * mixture.means[firsts, 0, 2].astype(float))
    shift(mixture, steps, Shifts(vectors, ways, firsts[agents], agents, np.ones(len(agents))))


@lru_cache(maxsize=32)
def _spline(known: tuple[int, ...], steps: int, time_step: float) -> Array:
    """(L, K): from values at the known steps to the increments of a natural cubic spline from 0."""
    times, knots = np.arange(steps + 1) * time_step, (np.array([-1, *known]) + 1.0) * time_step

    # A natural cubic spline is a line plus a sum of |t − knot|³ that has no linear part.
    line = np.column_stack([np.ones_like(knots), knots])
    system = np.block([[abs(knots[:, None] - knots) ** 3, line], [line.T, np.zeros((2, 2))]])
    terms = np.linalg.solve(system, np.eye(len(system))[:, 1 : len(knots)])
    beyond = np.maximum(times - knots[-1], 0)
    times = times - beyond - _LEVELS_OFF * np.expm1(-beyond / _LEVELS_OFF)
    basis = np.column_stack([abs(times[:, None] - knots) ** 3, np.ones(steps + 1), times])
    return np.diff((basis @ terms).T).astype(_F)


@kernel
def _shift(means: Array, lengths: Array, time_step: float, by: Shifts, added: Array) -> None:
    """`added` (2 S, K) has what each shift adds to each step: one row for x, and the next for y."""
    speeds, new = (_F(_CREEP * time_step), _F(_SLOW * time_step)), np.empty((3, MAX_STEPS), _F)
    assert means.shape[2] == 3
    for index in range(len(by.modes)):
        mode, chosen, share = by.modes[index], by.chosen[index], _F(by.shares[index])
        way = _F(by.directions[chosen].real), _F(by.directions[chosen].imag)
        length, in_x, in_y = lengths[mode], 2 * chosen, 2 * chosen + 1
        own, more = (means[mode, 0, 0], means[mode, 0, 1]), (added[in_x, 0], added[in_y, 0])
        new[0, 0], new[1, 0], new[2, 0] = _change(own, more, share, way, speeds)
        for step in range(1, length):
            x = means[mode, step, 0] - means[mode, step - 1, 0]
            y = means[mode, step, 1] - means[mode, step - 1, 1]
            more = added[in_x, step], added[in_y, step]
            new[0, step], new[1, step], new[2, step] = _change((x, y), more, share, way, speeds)
        for step in range(1, length):
            new[0, step] += new[0, step - 1]
            new[1, step] += new[1, step - 1]
        for step in range(length):
            means[mode, step, 0] += new[0, step]
            means[mode, step, 1] += new[1, step]
            means[mode, step, 2] = wrap32(means[mode, step, 2] + new[2, step])
        pad(means, mode, length)


@helper
def _change(own: _Pair, more: _Pair, share: _F, way: _Pair, speeds: _Pair) -> tuple[_F, _F, _F]:
    """What a mode's own step takes of `more` without rolling back, and how far that turns it."""
    (x, y), dx, dy, (creep, slow) = own, share * more[0], share * more[1], speeds
    spare = max(x * way[0] + y * way[1] + creep, _F(0))
    back = min(dx * way[0] + dy * way[1] + spare, _F(0))
    dx, dy = dx - back * way[0], dy - back * way[1]
    return dx, dy, _angle(x * dy - y * dx, max(x * (x + dx) + y * (y + dy), _F(0)) + slow * slow)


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
