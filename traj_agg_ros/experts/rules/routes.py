"""The routes that are open to each vehicle, sampled from where it is."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import Array, SignalState
from traj_agg_ros.experts.rules.agents import Agents
from traj_agg_ros.experts.rules.roads import Roads, Route

# Routes from an agent's own lanes, and from each lane beside. They bound the size of its tree.
_MOST_OWN, _MOST_BESIDE = 5, 2


@dataclass(frozen=True, slots=True)
class OpenRoutes:
    """W routes of S samples, by rising agent."""

    owners: Array  # (W,)
    own: Array  # (W,) whether it starts in the agent's lane, not beside it
    centres: Array  # (W, S)
    half_widths: Array  # (W, S)
    speed_limits: Array  # (W, S)
    lights: Array  # (W, 4) metres to the next light in each SignalState


def open_routes(
    agents: Agents, along: Array, roads: Roads | None, signals: Mapping[int, int]
) -> OpenRoutes:
    """`along` is (A, S): the distances to sample at. An agent that is in no lane gets none."""
    found = list(_rows(agents, along, roads, signals)) if roads else []
    owners, own, centres, half_widths, limits, lights = list(zip(*found, strict=True)) or [()] * 6
    samples = along.shape[1]
    return OpenRoutes(
        np.array(owners, np.int64),
        np.array(own, bool),
        np.array(centres, complex).reshape(-1, samples),
        np.array(half_widths).reshape(-1, samples),
        np.array(limits).reshape(-1, samples),
        np.array(lights).reshape(-1, len(SignalState)),
    )


def _rows(
    agents: Agents, along: Array, roads: Roads, signals: Mapping[int, int]
) -> Iterator[tuple]:
    """For each route, its row of every field of `OpenRoutes`."""
    for agent, lanes in enumerate(roads.lanes_of(agents.places, agents.directions)):
        if not lanes or agents.walking[agent]:
            continue
        place, direction = agents.places[agent], agents.directions[agent]
        taken: list[tuple[complex, list[float]]] = []
        for lane in dict.fromkeys(lanes + roads.beside(lanes[0])):
            own = lane in lanes
            most = _MOST_OWN if own else len(taken) + _MOST_BESIDE
            start, routes = roads.routes(lane, place, along[agent, -1])
            distances = start + along[agent]
            for route in routes:
                centre = np.interp(distances, route.along, route.points)
                lights = _lights(route, start, signals)
                oncoming = not own and ((centre[1] - centre[0]) / direction).real < 0
                known = any(abs(centre[-1] - end) < 1 and lights == seen for end, seen in taken)
                if oncoming or known or len(taken) >= most:
                    continue
                taken.append((centre[-1], lights))
                near = route.along[:-1].searchsorted(distances)
                yield agent, own, centre, route.half_widths[near], route.speed_limits[near], lights


def _lights(route: Route, start: float, signals: Mapping[int, int]) -> list[float]:
    lights = [np.inf] * len(SignalState)
    for distance, ids in route.lights:
        if distance > start:
            # Of several lights over one lane, one that is not red may be this agent's arrow.
            state = max(signals.get(light, SignalState.UNKNOWN) for light in ids)
            lights[state] = min(lights[state], distance - start)
    return lights
