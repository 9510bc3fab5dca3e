"""A lane map prepared for quick questions: which lane is this, and where does it lead?"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from traj_agg_ros.core.frames import Array
from traj_agg_ros.recordings.lanes import Lane, LaneMap, distances_along

_SPACING = 1.0  # metres between samples, at most: well under a lane's width
_SMOOTHING = np.hanning(9) / 4  # over 8 m: drawn maps have corners that no vehicle follows
_LOOK_AHEAD = 20.0  # metres: routes are cached for multiples of it
_MOST_ROUTES, _MOST_LANES = 4, 200  # from one lane, and in one route, which bound the search
_CROSSING = np.radians(50)  # an agent further off a lane's direction is crossing it
_OUTSIDE = 0.5  # metres outside a lane that still count as in it, since maps are a little off
_BEYOND = 1e4  # metres past a route's ends, which is further than any path reaches


@dataclass(frozen=True, eq=False)
class Route:
    """A chain of lanes, as samples of its centre line. It goes straight on past both ends."""

    along: Array  # metres from the start of the first lane
    points: Array
    half_widths: Array
    speed_limits: Array
    lights: tuple[tuple[float, tuple[int, ...]], ...]  # each stop line's distance, and signal ids


@dataclass(frozen=True, eq=False)
class _Centre:
    along: Array
    points: Array
    tangents: Array
    half_widths: Array

    @classmethod
    def of(cls, lane: Lane) -> "_Centre":
        left_along, right_along = distances_along(lane.left), distances_along(lane.right)
        shares = np.linspace(0, 1, int((left_along[-1] + right_along[-1]) / 2 / _SPACING) + 2)
        left = np.interp(shares * left_along[-1], left_along, lane.left)
        right = np.interp(shares * right_along[-1], right_along, lane.right)
        points = (left + right) / 2
        tangents = unit(np.gradient(points))
        return cls(distances_along(points), points, tangents, np.abs(left - right) / 2)

    def nearest(self, point: complex) -> float:
        """How far along it a point lies."""
        sample = int(np.abs(self.points - point).argmin())
        offset = (point - self.points[sample]) / self.tangents[sample]
        return float(self.along[sample] + offset.real)


class Roads:
    def __init__(self, lanes: LaneMap) -> None:
        self._lanes = lanes
        self._centres = {key: _Centre.of(lane) for key, lane in lanes.items()}
        centres = self._centres.values()
        self._keys = [key for key, centre in self._centres.items() for _ in centre.points]
        self._points = np.concatenate([centre.points for centre in centres])
        self._directions = np.concatenate([centre.tangents for centre in centres])
        self._half_widths = np.concatenate([centre.half_widths for centre in centres])
        self._tree = KDTree(np.c_[self._points.real, self._points.imag])
        self._routes = lru_cache(4096)(self._find_routes)

    def margins(self, points: Array) -> Array:
        """How far inside the lanes each point is: negative outside."""
        distances, samples = self._nearest(points, 3)
        return (self._half_widths[samples] - distances).max(axis=-1)

    def lanes_of(self, places: Array, directions: Array) -> list[list[int]]:
        """The lanes that each agent may be following, likeliest first. Junctions overlap some."""
        distances, samples = self._nearest(places, 24)
        angles = np.abs(np.angle(directions[:, None] / self._directions[samples]))
        fitting = (distances < self._half_widths[samples] + _OUTSIDE) & (angles < _CROSSING)
        misfits = np.where(fitting, distances + 3 * angles, np.inf)
        found = []
        for row, order, count in zip(samples, misfits.argsort(), fitting.sum(1), strict=True):
            keys = list(dict.fromkeys(self._keys[sample] for sample in row[order[:count]]))
            following = {key for lane in keys for key in self._lanes[lane].successors}
            found.append([key for key in keys if key not in following] or keys)
        return found

    def beside(self, lane: int) -> list[int]:
        return [key for key in self._lanes[lane].neighbours if key in self._lanes]

    def routes(self, lane: int, place: complex, reach: float) -> tuple[float, list[Route]]:
        """How far along `lane` a place is, and the routes for `reach` metres from there."""
        start = self._centres[lane].nearest(place)
        return start, self._routes(lane, ((start + reach) // _LOOK_AHEAD + 1) * _LOOK_AHEAD)

    def _nearest(self, points: Array, count: int) -> tuple[Array, Array]:
        ranks = np.arange(min(count, len(self._points))) + 1
        return self._tree.query(np.stack([points.real, points.imag], axis=-1), ranks)

    def _find_routes(self, lane: int, length: float) -> list[Route]:
        # Breadth first, so that the nearest forks are the ones that are kept.
        growing = deque([([lane], self._centres[lane].along[-1])])
        chains: list[list[int]] = []
        while growing:
            chain, covered = growing.popleft()
            following = [key for key in self._lanes[chain[-1]].successors if key in self._lanes]
            if covered >= length or not following or len(chain) == _MOST_LANES:
                chains.append(chain)
                continue
            following.sort(key=self._bend)
            for key in following[: _MOST_ROUTES - len(chains) - len(growing)]:
                growing.append(([*chain, key], covered + self._centres[key].along[-1]))
        return [self._route(chain) for chain in chains]

    def _bend(self, lane: int) -> float:
        first, last = self._centres[lane].tangents[[0, -1]]
        return abs(last - first)

    def _route(self, chain: list[int]) -> Route:
        centres, lanes = [self._centres[key] for key in chain], [self._lanes[key] for key in chain]
        starts = np.cumsum([0, *(centre.along[-1] for centre in centres)])
        along = np.concatenate([c.along + start for c, start in zip(centres, starts, strict=False)])
        points = np.concatenate([centre.points for centre in centres])
        widths = np.concatenate([centre.half_widths for centre in centres])
        limits = np.repeat([lane.speed_limit for lane in lanes], [len(c.along) for c in centres])
        lights = tuple(
            (start + (c.along[-1] if lane.stop is None else c.nearest(lane.stop)), lane.signals)
            for lane, c, start in zip(lanes, centres, starts, strict=False)
            if lane.signals
        )

        pad = len(_SMOOTHING) // 2
        even = np.arange(-3 * pad, along[-1] + 3 * pad, _SPACING)
        smooth = np.convolve(np.interp(even, *_extended(along, points)), _SMOOTHING, "valid")
        far, smooth = _extended(even[pad:-pad], smooth)
        limits = limits[np.searchsorted(along, far).clip(max=len(along) - 1)]
        return Route(far, smooth, np.interp(far, along, widths), limits, lights)


def unit(vectors: Array) -> Array:
    return np.exp(1j * np.angle(vectors))


def _extended(along: Array, points: Array) -> tuple[Array, Array]:
    # A map is a cutting of the world: where it ends, the road goes on.
    inner = min(6, len(points) - 1)
    before = points[0] + _BEYOND * unit(points[0] - points[inner])
    after = points[-1] + _BEYOND * unit(points[-1] - points[-1 - inner])
    distances = np.hstack([along[0] - _BEYOND, along, along[-1] + _BEYOND])
    return distances, np.hstack([before, points, after])
