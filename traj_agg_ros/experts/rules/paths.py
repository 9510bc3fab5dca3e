"""The tree's first level: the ways that an agent can go, whatever its speed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.experts.rules.agents import Agents
from traj_agg_ros.experts.rules.roads import Roads, unit
from traj_agg_ros.experts.rules.routes import OpenRoutes, open_routes

SAMPLES = 32  # along a path: a few metres apart at speed, and closer in a junction

_SWERVES = np.array([0.0, -1.0, 1.0])  # of the paths that follow no lane
_SWERVE = 0.3  # m/s² sideways, which is about 1.4 m in 3 s
_TURN_FADES = 4.0  # seconds: about as long as a turn at a junction
_SETTLING, _LANE_CHANGE = 3.0, 4.0  # seconds that drivers take onto their own lane, or the next
_KEPT_OFFSET = 0.7  # of its offset: drivers keep to one side of a lane, and maps are a little off


@dataclass(frozen=True, slots=True)
class Paths:
    """Q paths of S samples, by rising agent. A value that no map gives is infinite."""

    owners: Array  # (Q,)
    spacings: Array  # (Q,) metres between samples
    points: Array  # (Q, S)
    tangents: Array  # (Q, S)
    mapped: Array  # (Q,) whether it follows a lane
    in_road: Array  # (Q, S) metres inside the drivable area
    in_lane: Array  # (Q, S) metres inside the agent's current lane
    heading_errors: Array  # (Q, S) radians off that lane's direction, or 0
    speed_limits: Array  # (Q, S)
    lights: Array  # (Q, 4) metres to the next light in each SignalState


def paths_of(
    agents: Agents, reach: Array, roads: Roads | None, signals: Mapping[int, int]
) -> Paths:
    """Paths `reach` metres long: onto each open route, and a few that follow no lane."""
    along = reach[:, None] * np.linspace(0, 1, SAMPLES)
    routes = open_routes(agents, along, roads, signals)
    lane_tangents = _tangents(routes.centres)
    free = _free(agents, along).reshape(-1, SAMPLES)
    points = np.r_[_onto(routes, lane_tangents, agents, along), free]
    owners = np.r_[routes.owners, np.arange(len(along)).repeat(len(_SWERVES))]
    order = np.argsort(owners, kind="stable")
    points, owners, mapped = points[order], owners[order], order < len(routes.owners)
    tangents = _tangents(points)

    starts = np.searchsorted(routes.owners, np.arange(len(along) + 1))
    current, in_lane, in_road = _fit(
        points, owners, starts, routes.own, routes.centres, lane_tangents, routes.half_widths
    )
    in_lane -= np.minimum(in_lane[:, :1] - 0.1, 0)  # where it already is cannot break a rule
    in_road = np.maximum(in_road, in_lane)
    if roads:
        doubtful = in_road <= 0  # off its own routes, and perhaps on others
        in_road[doubtful] = roads.margins(points[doubtful])

    # The limits and lights are those of the route that a path follows, or else of its nearest.
    has_lane = current >= 0
    governing = np.where(mapped, order, current)[has_lane]
    heading_errors, limits = np.zeros(points.shape), np.full(points.shape, np.inf)
    lights = np.full((len(points), routes.lights.shape[1]), np.inf)
    turns = tangents[has_lane] / lane_tangents[current[has_lane]]
    heading_errors[has_lane] = np.abs(np.angle(turns))
    limits[has_lane], lights[has_lane] = routes.speed_limits[governing], routes.lights[governing]
    spacings = along[owners, 1]
    return Paths(
        owners, spacings, points, tangents, mapped, in_road, in_lane, heading_errors, limits, lights
    )


def _tangents(points: Array) -> Array:
    return unit(np.gradient(points, axis=1))


def _free(agents: Agents, along: Array) -> Array:
    """(A, F, S): the present turn fades out, and a swerve to either side is added."""
    speeds = agents.speeds[:, None, None]
    middles = ((along[:, 1:] + along[:, :-1]) / 2)[:, None]
    fade = np.maximum(speeds * _TURN_FADES, 8.0)
    turns = agents.curvatures[:, None, None] * fade * (1 - np.exp(-middles / fade))
    swerves = _SWERVES[:, None] * _SWERVE / (speeds**2 + 4)
    turns = turns + np.clip(swerves * middles, -np.pi / 2, np.pi / 2)
    steps = agents.directions[:, None, None] * np.exp(1j * turns) * along[:, None, 1:2]
    return agents.places[:, None, None] + np.pad(steps.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))


def _onto(routes: OpenRoutes, tangents: Array, agents: Agents, along: Array) -> Array:
    """(W, S): from the present offset and slope onto each route, along a cubic."""
    who, own = routes.owners[:, None], routes.own[:, None]
    offsets = (agents.places[who] - routes.centres[:, :1]) / tangents[:, :1]
    slopes = np.tan(np.clip(np.angle(agents.directions[who] / tangents[:, :1]), -0.8, 0.8))
    length = np.maximum(agents.speeds[who], 3.0) * np.where(own, _SETTLING, _LANE_CHANGE)
    share = np.minimum(along[routes.owners] / length, 1)
    aside = offsets.imag * (1 - share**2 * (3 - 2 * share) * (1 - _KEPT_OFFSET * own))
    aside += slopes * length * share * (1 - share) ** 2
    return routes.centres + (offsets.real + 1j * aside) * tangents


@kernel
def _fit(
    points: Array,
    owners: Array,
    starts: Array,
    own: Array,
    centres: Array,
    tangents: Array,
    half_widths: Array,
) -> tuple[Array, Array, Array]:
    """Each path's closest own route, or -1; how far inside that it is; and how far inside any."""
    current = np.full(len(points), -1)
    in_lane, in_road = np.full(points.shape, np.inf), np.full(points.shape, -np.inf)
    inside = np.empty(points.shape[1])
    for path in range(len(points)):
        for route in range(starts[owners[path]], starts[owners[path] + 1]):
            for s in range(len(inside)):
                seen = (points[path, s] - centres[route, s]) * tangents[route, s].conjugate()
                inside[s] = half_widths[route, s] - abs(seen.imag)
                in_road[path, s] = max(in_road[path, s], inside[s])
            if own[route] and (current[path] < 0 or inside.sum() > in_lane[path].sum()):
                current[path] = route
                for s in range(len(inside)):
                    in_lane[path, s] = inside[s]
    return current, in_lane, in_road
