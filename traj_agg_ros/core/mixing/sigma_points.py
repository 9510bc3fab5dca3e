"""A few weighted points that stand for one agent's whole mixture.

A point has four coordinates: x and y at the middle of the horizon, and at the end. Each heavy mode
gives three points: its mean, and one standard deviation each way along its widest axis.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper

_MOST_MODES = 16  # of an agent get points, which bounds the work of each pick
_LEAST_MASS = 0.015  # lighter modes are lumped together
MOST_POINTS = 3 * _MOST_MODES
MASS = 4  # the row of `points` after the coordinates


@helper
def place_points(modes: Array, masses: Array, middle: Array, end: Array, points: Array) -> int:
    """Fill float32 (5, MOST_POINTS) from these modes, which fall in mass. Returns how many."""
    used, carried, left = 0, 0.0, 1.0
    for mode in modes:
        room = _MOST_MODES - used
        carried += np.float64(masses[mode])
        if not room or carried < _LEAST_MASS or carried * room < 0.999 * left:
            continue
        x, y, early, late = _widest_axis(middle[mode], end[mode])
        for side in range(-1, 2):
            point = 3 * used + side + 1
            points[0, point] = middle[mode, 0] + side * early * x
            points[1, point] = middle[mode, 1] + side * early * y
            points[2, point] = end[mode, 0] + side * late * x
            points[3, point] = end[mode, 1] + side * late * y
            points[MASS, point] = carried
        used, left, carried = used + 1, left - carried, 0.0
    return 3 * used


@helper
def _widest_axis(middle: Array, end: Array) -> tuple[float, float, float, float]:
    """The unit vector along which a mode is widest at the end, and both poses' deviations there."""
    xx, xy, yy = np.float64(end[3]), np.float64(end[4]), np.float64(end[5])
    widest = (xx + yy) / 2 + math.sqrt((xx - yy) * (xx - yy) / 4 + xy * xy)
    x, y = (widest - yy, xy) if xx >= yy else (xy, widest - xx)
    length = math.sqrt(x * x + y * y) + 1e-100  # a round mode has no widest axis, and gets zero
    x, y = x / length, y / length
    halfway = middle[3] * x * x + 2 * middle[4] * x * y + middle[5] * y * y
    return x, y, math.sqrt(abs(halfway)), math.sqrt(widest)
