"""Whether a road vehicle could follow a path."""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel

MAX_ACCELERATION = 5.0  # m/s², forwards and sideways together: more than traffic ever uses
MAX_BRAKING = 8.0  # m/s²: an emergency stop on a dry road
MAX_CURVATURE = 0.25  # 1/m: a small car's tightest turn has a radius of 4 m
MAX_ROLLBACK = 0.2  # metres against its own heading, in all
_CREEPING = 1.0  # m/s, under which a path's curvature is noise


def are_undrivable(paths: Array, headings: Array, time_step: float) -> Array:
    """bool (A,) for (A, K) paths of x + iy."""
    found = np.zeros(len(paths), bool)
    _judge(paths, np.cos(headings), np.sin(headings), time_step, found)
    return found


@kernel
def _judge(paths: Array, cos: Array, sin: Array, time_step: float, found: Array) -> None:
    for row in range(len(paths)):
        back, before = 0.0, 0j
        for step in range(1, paths.shape[1]):
            move = paths[row, step] - paths[row, step - 1]
            back += max(-move.real * cos[row, step] - move.imag * sin[row, step], 0.0)
            velocity, change = (move + before) * (0.5 / time_step), (move - before) * time_step**-2
            before = move
            if step == 1:
                continue
            speed = math.sqrt(velocity.real**2 + velocity.imag**2)
            turned = change * velocity.conjugate() * (1 / speed) if speed > 1e-6 else change
            along, across = turned.real, abs(turned.imag)
            limit = MAX_BRAKING if along < 0 else MAX_ACCELERATION
            if (along / limit) ** 2 + (across / MAX_ACCELERATION) ** 2 > 1:
                found[row] = True
            if speed > _CREEPING and across > MAX_CURVATURE * speed**2:
                found[row] = True
        found[row] |= back > MAX_ROLLBACK
