"""What the correction knows of an agent when a frame goes out.

Each feature is a vector in the agent's own frame, in metres at one lead time, so that neither the
map's axes nor the lead time changes what it means.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import LAST, Agents
from traj_agg_ros.core.frames import SECOND, AgentClass, Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.correction.places import Places, cell_of, recall
from traj_agg_ros.core.learning.correction.trends import (
    FACING,
    TRENDS,
    USUAL,
    Trends,
    facing,
    length,
    unit,
)
from traj_agg_ros.core.mixing.modes import Modes

LEADS = (0.5, 1.5, 3.0, 5.0)  # seconds ahead at which errors are learned
KINDS = ("moving", "standing", "moving_pedestrian", "standing_pedestrian")
#: After these, each expert has a feature: its mean less the first mode.
FEATURES = (*TRENDS, "coasting", "travel", "heading", "crawling", "place")
_COASTING, _TRAVEL, _HEADING, _CRAWLING, _PLACE, _EXPERTS = range(len(TRENDS), len(FEATURES) + 1)
MOST_EXPERTS = 8  # more than this share features, which keeps the work linear in the experts
_WILD = 5.0  # m/s: a feature is cut to this times its lead time
_PEDESTRIAN = int(AgentClass.PEDESTRIAN)


class Published(NamedTuple):
    """A frame, before it is adjusted, at the L of `LEADS` that its horizon has."""

    stamp: int
    modes: Modes
    origins: Array
    weights: Array  # (A, N)
    firsts: Array  # int64 (A,): each agent's first mode
    poses: Array  # float32 (L, M, 7)
    steps: Array  # int64 (L,)
    seconds: Array  # (L,)


class Features(NamedTuple):
    directions: Array  # complex (A,): a unit vector, or 0 for an agent that cannot be corrected
    cells: Array  # int64 (A,): its place
    paths: Array  # complex (L, A): the first mode from its origin, or NaN where it has ended
    values: Array  # (L, A, 2, F): along and across


class Ageing(NamedTuple):
    """One frame of tracks. Sums fade when they are added to, so never while nothing is scored."""

    elapsed: float  # seconds since the one before
    faded: Array  # bool (G, L): for which kinds and lead times that has been done


def kinds_of(agents: Agents) -> Array:
    return 2 * (agents.classes == _PEDESTRIAN) + agents.standing


def features_of(
    frame: Published, rows: Array, agents: Agents, trends: Trends, places: Places
) -> Features:
    """`rows` are the frame's agents in the table, or −1 for one that has not been seen lately."""
    leads, (count, experts) = len(frame.steps), frame.weights.shape
    experts = min(experts, MOST_EXPERTS)
    features = Features(
        np.zeros(count, complex),
        np.zeros(count, np.int64),
        np.full((leads, count), math.nan, complex),
        np.zeros((leads, count, 2, len(FEATURES) + experts)),
    )
    _describe(frame, rows, (agents, trends, places), features, np.empty((leads, 3, experts)))
    return features


@kernel
def _describe(
    frame: Published,
    rows: Array,
    known: tuple[Agents, Trends, Places],
    features: Features,
    sums: Array,
) -> None:
    (agents, trends, places), (directions, cells, paths, values) = known, features
    modes, poses, seconds = frame.modes, frame.poses, frame.seconds
    for agent in range(len(rows)):
        row, first = rows[agent], frame.firsts[agent]
        if row < 0:
            continue
        # Where it is, from the origin of its modes, and which way it goes.
        velocity, heading = trends.velocities[row, USUAL], facing(agents.poses[row, LAST, 2])
        origin = complex(frame.origins[agent, 0], frame.origins[agent, 1])
        position = complex(agents.poses[row, LAST, 0], agents.poses[row, LAST, 1])
        position += velocity * ((frame.stamp - agents.stamps[row, LAST]) / SECOND)
        start, at = position - origin, min(1, len(seconds) - 1)
        pace = (_sum_modes(frame, agent, sums, at) - start) * (1 / seconds[at])
        direction = unit(pace + heading * FACING)
        if direction == 0:
            continue
        velocity = velocity if trends.spans[row] > 0 else pace
        back, speed = direction.conjugate(), length(velocity)
        directions[agent], cells[agent] = direction, cell_of(places, position, direction, speed)
        slip = heading * back

        for lead in range(len(seconds)):
            if frame.steps[lead] >= modes.steps[first]:
                break
            path, time = complex(poses[lead, first, 0], poses[lead, first, 1]), seconds[lead]
            paths[lead, agent], own = path, values[lead, agent]
            for trend in range(_COASTING):
                _put(own, trend, trends.trends[row, trend] * back * time, time)
            _put(own, _COASTING, (start + velocity * time - path) * back, time)
            _put(own, _TRAVEL, (path - start) * back * 0.1, time)
            own[1, _HEADING] = slip.imag * slip.real * min(speed, 10.0) * time
            own[0, _CRAWLING] = own[1, _CRAWLING] = 0.3 * speed / (1 + (speed / 3) ** 2) * time
            _put(own, _PLACE, recall(places, cells[agent], lead), time)
            for expert in range(sums.shape[2]):
                if sums[lead, 2, expert] > 0:
                    mean = complex(sums[lead, 0, expert], sums[lead, 1, expert])
                    mean *= 1 / sums[lead, 2, expert]
                    _put(own, _EXPERTS + expert, (mean - path) * back, time)


@helper
def _sum_modes(frame: Published, agent: int, sums: Array, at: int) -> complex:
    """Sum x, y and 1 over each expert's modes. Returns the whole mixture's mean at lead `at`."""
    modes, poses, mean = frame.modes, frame.poses, 0j
    for lead in range(len(sums)):
        for expert in range(sums.shape[2]):
            sums[lead, 0, expert] = sums[lead, 1, expert] = sums[lead, 2, expert] = 0.0
    for mode in range(modes.starts[agent], modes.starts[agent + 1]):
        source, probability = modes.sources[mode], np.float64(modes.probabilities[mode])
        mass, expert = probability * frame.weights[agent, source], source % MOST_EXPERTS
        mean += complex(mass * poses[at, mode, 0], mass * poses[at, mode, 1])
        for lead in range(len(sums)):
            if frame.steps[lead] < modes.steps[mode]:
                sums[lead, 0, expert] += probability * poses[lead, mode, 0]
                sums[lead, 1, expert] += probability * poses[lead, mode, 1]
                sums[lead, 2, expert] += probability
    return mean


@helper
def _put(values: Array, feature: int, vector: complex, time: float) -> None:
    most = _WILD * time
    values[0, feature] = min(max(vector.real, -most), most)
    values[1, feature] = min(max(vector.imag, -most), most)
