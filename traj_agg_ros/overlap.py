"""The probability that an uncertain box overlaps a known one. overlap.hpp is the same in C++.

Two boxes overlap when one's centre is in their Minkowski sum, an octagon. A Gaussian's mass in a
polygon is a sum of Owen's T over its edges (Owen, "Tables for computing bivariate normal
probabilities", 1956). The heading's spread is integrated by the midpoint rule.

A box is a row with the fields of `planner.Box`, and a pose is x, y and a heading's cosine and sine.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel

_FAR = 3.5  # deviations, beyond which the mass counts as none
_CELLS = 64  # along each side of the table, which is then right to 0.0002
_FLOOR = 1e-6  # m²: the least variance
_NUDGE = 1e-7 + 2e-7j  # deviations: on a corner itself, the edges' angles are undefined
_SLACK = 0.002  # a time is skipped unless it may beat the highest overlap so far by this
_MOST_HEADINGS = 48


def _owens_table() -> Array:
    """T(h, q / h), with rows by h up to `_FAR`, and columns by q / (h + q) up to 1."""
    shares = np.linspace(0, 1, _CELLS + 1)
    angles = np.arctan2(shares, 1 - shares)
    reaches = _FAR * shares[:, None] / np.cos((angles[1:] + angles[:-1]) / 2)
    wedges = np.exp(-(reaches**2) / 2) * np.diff(angles) / math.tau
    return np.pad(wedges.cumsum(axis=1), ((0, 0), (1, 0)))


_OWENS_T = _owens_table()


@helper
def _owens_t(h: float, q: float) -> float:
    row, column = h * (_CELLS / _FAR), _CELLS * abs(q) / (h + abs(q) + 1e-300)
    i, j = min(int(row), _CELLS - 1), min(int(column), _CELLS - 1)
    near = _OWENS_T[i, j] + (column - j) * (_OWENS_T[i, j + 1] - _OWENS_T[i, j])
    far = _OWENS_T[i + 1, j] + (column - j) * (_OWENS_T[i + 1, j + 1] - _OWENS_T[i + 1, j])
    return math.copysign(near + (row - i) * (far - near), q)


@helper
def _octagon_mass(centre: complex, sides: tuple[complex, complex, complex, complex]) -> float:
    """Of the standard normal. `sides` are the first four edges, anticlockwise."""
    corner = (sides[0] + sides[1] + sides[2] + sides[3]) * -0.5
    inside, beyond = 1.0, 0.0
    for side in sides:
        length = math.sqrt(side.real**2 + side.imag**2)
        back = side.conjugate() * (1 / (length + 1e-300))
        for start in ((corner + centre) * back, (corner - centre) * back):  # and the opposite edge
            h, q = -start.imag, start.real
            inside *= h >= 0
            if abs(h) < _FAR:
                mass = _owens_t(abs(h), q + length) - _owens_t(abs(h), q)
                beyond += mass if h >= 0 else -mass
        corner += side
    return inside - beyond


@helper
def _variances(spread: tuple[float, ...], cos: float, sin: float) -> tuple[float, float, float]:
    """Along a direction, their covariance, and across it."""
    xx, xy, yy = spread
    along = xx * cos * cos + 2 * xy * cos * sin + yy * sin * sin
    both = (yy - xx) * cos * sin + xy * (cos * cos - sin * sin)
    return max(along, _FLOOR), both, max(xx + yy - along, _FLOOR)


@helper
def _headings(box: Array) -> tuple[int, float]:
    """How many to try, and the deviations between them: more, the further the corners swing."""
    least = (box[3] + box[5] - math.sqrt((box[3] - box[5]) ** 2 + 4 * box[4] ** 2)) / 2
    swing = math.sqrt(box[6] * (box[7] ** 2 + box[8] ** 2) / 4 / max(least, _FLOOR))
    count = 2 + 2 * int(min(1.5 * swing + box[6], _MOST_HEADINGS / 2 - 1)) if swing > 0.05 else 1
    return count, min(1.6, 5 / count)


@helper
def _overlap(box: Array, pose: Array, length: float, width: float) -> float:
    """It works in the known box's frame, sheared so that the covariance is the identity."""
    place, way = complex(pose[0], pose[1]), complex(pose[2], pose[3])
    along, both, across = _variances((box[3], box[4], box[5]), way.real, way.imag)
    y_axis = 1j / math.sqrt(max(across - both * both / along, _FLOOR))
    x_axis = 1 / math.sqrt(along) - y_axis * (both / along)
    offset = (complex(box[0], box[1]) - place) * way.conjugate()
    centre = x_axis * offset.real + y_axis * offset.imag + _NUDGE
    count, spacing = _headings(box)
    total = weights = 0.0
    for index in range(count):
        z = (index - (count - 1) / 2) * spacing
        heading, weight = box[2] + z * math.sqrt(box[6]), math.exp(-z * z / 2)
        turn = complex(math.cos(heading), math.sin(heading)) * way.conjugate()
        cos, sin, first, second = abs(turn.real), abs(turn.imag), box[7], box[8]
        if turn.real * turn.imag < 0:  # then its width is the side that rises to the right
            cos, sin, first, second = sin, cos, second, first
        rising, falling = x_axis * cos + y_axis * sin, y_axis * cos - x_axis * sin
        sides = x_axis * length, rising * first, y_axis * width, falling * second
        total, weights = total + weight * _octagon_mass(centre, sides), weights + weight
    return min(max(total / weights, 0.0), 1.0)


@helper
def _bound(gaps: Array, box: Array, poses: Array, length: float, width: float) -> None:
    """Deviations from each of the `poses` (4, P), along it or across, which bound its overlap."""
    count, spacing = _headings(box)
    swing = math.hypot(box[7], box[8]) * min((count - 1) / 2 * spacing * math.sqrt(box[6]), 1.0)
    x, y, ahead, aside = box[0], box[1], box[7] / 2, box[8] / 2
    cos, sin, spread = math.cos(box[2]), math.sin(box[2]), (box[3], box[4], box[5])
    for plan in range(len(gaps)):  # in real numbers, so that it vectorises
        dx, dy, c, s = x - poses[0, plan], y - poses[1, plan], poses[2, plan], poses[3, plan]
        same, square = abs(cos * c + sin * s), abs(sin * c - cos * s)
        front = abs(dx * c + dy * s) - (length + swing) / 2 - ahead * same - aside * square
        side = abs(dy * c - dx * s) - (width + swing) / 2 - ahead * square - aside * same
        along, _, across = _variances(spread, c, s)
        gaps[plan] = max(front / math.sqrt(along), side / math.sqrt(across))


@kernel
def highest_overlaps(boxes: Array, plans: Array, length: float, width: float) -> tuple[Array, ...]:
    """For boxes (M, T, 9) and plans (P, T, 3): each pair's highest overlap and its step, (M, P)."""
    count, times = len(plans), plans.shape[1]
    peaks, steps = np.zeros((len(boxes), count)), np.zeros((len(boxes), count), np.int64)
    poses, extents = np.empty((times, 4, count)), np.empty((times, 4))
    for step in range(times):
        for plan in range(count):
            x, y, heading = plans[plan, step]
            poses[step, :, plan] = x, y, math.cos(heading), math.sin(heading)
        xs, ys = poses[step, 0], poses[step, 1]
        extents[step] = xs.min(), xs.max(), ys.min(), ys.max()
    gaps, near, diagonal = (
        np.empty((times, count)),
        np.empty(times, np.int64),
        math.hypot(length, width),
    )
    for mode in range(len(boxes)):
        found = 0
        for step in range(times):
            box, (west, east, south, north) = boxes[mode, step], extents[step]
            reach = (diagonal + math.sqrt(box[7] ** 2 + box[8] ** 2)) / 2
            dx, dy = (reach + _FAR * math.sqrt(box[3]), reach + _FAR * math.sqrt(box[5]))
            if west - dx < box[0] < east + dx and south - dy < box[1] < north + dy:
                _bound(gaps[found], box, poses[step], length, width)
                near[found], found = step, found + 1
        for plan in range(count if found else 0):
            while True:  # nearest first, until the rest cannot be higher
                row, gap = 0, _FAR
                for other in range(found):
                    if gaps[other, plan] < gap:
                        row, gap = other, gaps[other, plan]
                if gap == _FAR or math.erfc(gap / math.sqrt(2)) / 2 < peaks[mode, plan] + _SLACK:
                    break
                step, gaps[row, plan] = near[row], _FAR
                chance = _overlap(boxes[mode, step], poses[step, :, plan], length, width)
                if chance > peaks[mode, plan]:
                    peaks[mode, plan], steps[mode, plan] = chance, step
    return peaks, steps
