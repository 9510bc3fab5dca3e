"""Moves modes by shifts that are known at a few steps, so that they stay smooth and drivable."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel

_LEVELS_OFF = 1.0  # seconds after the last known step, in which a shift stops growing
_CREEP = 0.03  # m/s: the most that a shift makes a mode go backwards
_SLOW = 1.0  # m/s: below this, the way that a path goes says little about the way it faces
_SMALL = 0.1  # radians: a smaller turn is its own tangent, to 0.0004


class Shifts(NamedTuple):
    """S shifts, known at L steps, for some of a mixture's modes. Vectors are complex."""

    vectors: Array  # (S, L)
    directions: Array  # (S,): the unit vector along the agent's way, or 0 if it is not known
    modes: Array  # int64: the modes to move
    chosen: Array  # int64: which shift each of those takes
    shares: Array  # and how much of it


def shift(mixture: Mixture, steps: tuple[int, ...], shifts: Shifts) -> None:
    """Change the means of `mixture`. Headings turn with the path, and no mode is rolled back."""
    spline = _spline(steps, mixture.steps, mixture.time_step)
    _shift(mixture.means, mixture.lengths, mixture.time_step, shifts, shifts.vectors @ spline)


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
    return np.diff((basis @ terms).T).astype(complex)


@kernel
def _shift(means: Array, lengths: Array, time_step: float, by: Shifts, added: Array) -> None:
    creep, slow = _CREEP * time_step, (_SLOW * time_step) ** 2
    for index in range(len(by.modes)):
        mode, chosen, share = by.modes[index], by.chosen[index], by.shares[index]
        forward_x, forward_y = by.directions[chosen].real, by.directions[chosen].imag
        last_x, last_y, moved_x, moved_y = 0.0, 0.0, 0.0, 0.0
        for step in range(lengths[mode]):
            # The mode's own step, and what is added to it.
            x, y = means[mode, step, 0] - last_x, means[mode, step, 1] - last_y
            dx, dy = share * added[chosen, step].real, share * added[chosen, step].imag
            spare = max(x * forward_x + y * forward_y, 0.0) + creep
            back = min(dx * forward_x + dy * forward_y + spare, 0.0)
            dx, dy = dx - back * forward_x, dy - back * forward_y

            last_x, last_y, moved_x, moved_y = last_x + x, last_y + y, moved_x + dx, moved_y + dy
            means[mode, step, 0], means[mode, step, 1] = last_x + moved_x, last_y + moved_y
            turn = (x * dy - y * dx) / (max(x * (x + dx) + y * (y + dy), 0.0) + slow)
            turn = turn if abs(turn) < _SMALL else math.atan(turn)
            means[mode, step, 2] = wrap(means[mode, step, 2] + turn)
        for step in range(lengths[mode], means.shape[1]):  # its last pose pads the rest
            for term in range(3):
                means[mode, step, term] = means[mode, step - 1, term]
