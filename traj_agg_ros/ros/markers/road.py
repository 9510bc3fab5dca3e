"""The lanes around the focus, as two shapes: their surface and their bounds."""

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.recordings.lanes import Lane, LaneMap, distances_along
from traj_agg_ros.recordings.routes import SPACING, site_named
from traj_agg_ros.ros.markers.drawing import LINE_LIST, TRIANGLE_LIST, Shape

_REACH = 200.0  # metres around the focus; a city's map would be too much to send
_SLACK = 50.0  # metres that the focus may move before the lanes are chosen again
_STEP, _TOLERANCE = 1.0, 0.05  # metres between samples of a bound, and by which a curve is cut
_SURFACE, _BOUNDS = (0.2, 0.21, 0.24, 1.0), (0.36, 0.38, 0.42, 1.0)
_WIDTHS = {AgentClass.CAR: 3.5, AgentClass.BICYCLE: 2.0}  # metres, of a generated lane


class Road:
    def __init__(self, lanes: LaneMap) -> None:
        self._lanes = list(lanes.values())
        outlines = [np.r_[lane.left, lane.right] for lane in self._lanes]
        self._middles = np.array([outline.mean() for outline in outlines])
        self._radii = np.array([np.abs(outline - outline.mean()).max() for outline in outlines])
        self._centre = complex(np.inf)
        self._shapes: list[Shape] = []

    def around(self, focus: Array) -> list[Shape]:
        """The very same shapes for as long as the focus stays near, so they need not be resent."""
        if abs(complex(*focus) - self._centre) > _SLACK:
            self._centre = complex(*focus)
            near = np.abs(self._middles - self._centre) < self._radii + _REACH
            pieces = [_pieces(self._lanes[lane]) for lane in np.flatnonzero(near)]
            self._shapes = self._draw(np.concatenate(pieces) - self._centre) if pieces else []
        return self._shapes

    def _draw(self, pieces: Array) -> list[Shape]:
        def points(corners: list[int]) -> list[list[float]]:
            chosen = pieces[:, corners].ravel()
            return np.c_[chosen.real, chosen.imag].tolist()

        x, y = self._centre.real, self._centre.imag
        surface, bounds = points([0, 1, 2, 2, 1, 3]), points([0, 2, 1, 3])
        return [
            Shape(("lanes", 0, 0), TRIANGLE_LIST, (x, y, -0.3, 0.0), (1.0,) * 3, _SURFACE, surface),
            Shape(("lanes", 0, 1), LINE_LIST, (x, y, -0.15, 0.0), (0.2, 0.0, 0.0), _BOUNDS, bounds),
        ]


def generated_lanes(name: str) -> LaneMap:
    """A lane along each route of a generated site, but for pavements and changes of lane."""
    site, lanes = site_named(name), {}
    for route, user in enumerate(site.users.tolist()):
        samples = slice(int(site.lengths[route] / SPACING))
        middle, way = site.points[route, samples], site.directions[route, samples]
        changes_lane = abs(way[-1] - way[0]) < 0.1 and np.abs(way - way[0]).max() > 0.01
        if user in _WIDTHS and not changes_lane:
            left = 1j * way * _WIDTHS[user] / 2
            lanes[middle[0], middle[-1]] = Lane(middle + left, middle - left)  # routes repeat
    return dict(enumerate(lanes.values()))


def _pieces(lane: Lane) -> Array:
    """[N, 4]: the left and right corner of each piece's start, and then of its end."""
    sides = [(distances_along(side), side) for side in (lane.left, lane.right)]
    shares = np.linspace(0, 1, 2 + int(max(along[-1] for along, _ in sides) / _STEP))
    rungs = np.stack([np.interp(shares * along[-1], along, side) for along, side in sides], axis=1)
    kept = rungs[[0, *_corners(rungs, 0, len(rungs) - 1)]]
    return np.c_[kept[:-1], kept[1:]]


def _corners(rungs: Array, first: int, last: int) -> list[int]:
    """The rungs after `first` that keep the lane's shape. A straight lane needs only its last."""
    straight = np.linspace(rungs[first], rungs[last], last - first + 1)
    if np.abs(rungs[first : last + 1] - straight).max() <= _TOLERANCE:
        return [last]
    middle = (first + last) // 2
    return _corners(rungs, first, middle) + _corners(rungs, middle, last)
