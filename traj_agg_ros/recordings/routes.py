"""The roads of the generated sites. Points are complex numbers, x + iy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.lanes import distances_along

SPACING = 0.5  # metres between a route's samples

_LANE = 3.5  # metres
_BOX = 10  # metres from the middle of the junction to where turns begin
_CAR, _TRUCK = AgentClass.CAR, AgentClass.TRUCK
_BICYCLE, _PEDESTRIAN = AgentClass.BICYCLE, AgentClass.PEDESTRIAN


@dataclass(frozen=True)
class _Route:
    user: AgentClass
    points: Array
    speed: float
    stop_line: float = -np.inf  # metres along
    arm: int = 0  # whose light it obeys


class Site:
    """R routes, as tables of S samples."""

    def __init__(
        self, routes: list[_Route], classes: list[AgentClass], variety: float, spacing: complex
    ) -> None:
        self.classes = classes  # of the agents that one copy of the site holds
        self.variety = variety  # how far drivers' speeds differ
        self.spacing = spacing  # from one copy to the next
        self.users = np.array([route.user for route in routes])
        self.stop_lines = np.array([route.stop_line for route in routes])
        self.arms = np.array([route.arm for route in routes])
        distances = [distances_along(route.points) for route in routes]
        self.lengths = np.array([along[-1] - 2 * SPACING for along in distances])
        samples = np.arange(0, self.lengths.max() + 2 * SPACING, SPACING)
        self.points = np.array(
            [np.interp(samples, d, r.points) for d, r in zip(distances, routes, strict=True)]
        )
        self.directions = np.exp(1j * np.angle(np.gradient(self.points, axis=1)))

        # Take bends at 2.5 m/s² sideways, and brake for them at 1.5 m/s².
        bends = np.abs(np.gradient(self.directions, SPACING, axis=1))
        bends[samples > self.lengths[:, None] - SPACING] = 0
        squares = np.minimum(2.5 / (bends + 1e-9), [[route.speed**2] for route in routes])
        braked = np.minimum.accumulate((squares + 3 * samples)[:, ::-1], axis=1)[:, ::-1]
        self.speeds = np.sqrt(braked - 3 * samples)


def highway() -> Site:
    """Three straight lanes each way. One driver in five changes lane."""
    x = np.arange(-300, 300, SPACING)
    routes = []
    for way in (1, -1):
        for lane in range(3):
            aside = 1 if lane == 0 else -1
            for change, place in [(0, 0)] * 8 + [(aside, -120), (aside, 60)]:
                shift = change * (1 - np.cos(np.pi * np.clip((x - place) / 130, 0, 1))) / 2
                y = -(lane + shift + 1) * _LANE
                routes.append(_Route(_CAR, way * (x + 1j * y), 31.0 - 3 * lane))
    return Site(routes, [_CAR, _CAR, _CAR, _CAR, _TRUCK] * 4, variety=0.03, spacing=40j)


def intersection() -> Site:
    """Four arms that get green in turn, with cycle lanes and pavements."""
    routes = []
    for arm in range(4):
        for turn in (-1, 0, 1):
            routes.append(_Route(_CAR, 1j**arm * _through(_LANE / 2, 60, turn), 12, 49, arm))
        routes.append(_Route(_BICYCLE, 1j**arm * _through(4.5, 40, 0), 4.5, 29, arm))
        routes.append(_Route(_PEDESTRIAN, 1j**arm * _through(7, 25, -1), 1.4))
    classes = [_CAR, _CAR, _BICYCLE, _CAR, _PEDESTRIAN, _CAR, _CAR, _CAR, _CAR, _CAR] * 2
    return Site(routes, classes, variety=0.15, spacing=130j)


def _through(aside: float, reach: float, turn: int) -> Array:
    """From the west, `aside` to the right of the middle: left (1), straight on or right (-1)."""
    start, end = -reach - 1j * aside, 1j**turn * (reach - 1j * aside)
    if not turn:
        return np.array([start, end])
    radius = _BOX + turn * aside
    arc = -_BOX + 1j * turn * (_BOX - radius * np.exp(1j * turn * np.linspace(0, np.pi / 2, 200)))
    return np.r_[start, arc, end]


SITES: dict[str, Callable[[], Site]] = {"highway": highway, "intersection": intersection}


def site_named(name: str) -> Site:
    if name not in SITES:
        raise UserError(f"there is no generated site {name!r}: choose from {', '.join(SITES)}")
    return SITES[name]()
