"""What the correction knows of an agent, and of one expert's modes for it, when a frame goes out.

Each feature is a vector in the agent's own frame, in metres at one lead time, so that neither the
map's axes nor the lead time changes what it means. None tells of another expert, so an expert is
corrected just as it would be alone.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import LAST, Agents, longest_gap
from traj_agg_ros.core.frames import SECOND, Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.correction.places import Places, cell_of, recall
from traj_agg_ros.core.learning.correction.trends import (
    FACING,
    RECENT,
    SLOW,
    TRENDS,
    USUAL,
    Trends,
)
from traj_agg_ros.core.learning.stage import Draft
from traj_agg_ros.core.mixing.modes import Forecasts
from traj_agg_ros.core.plane import facing, length, unit

FEATURES = (*TRENDS, "coasting", "travel", "heading", "crawling", "place")
COASTING, TRAVEL, _HEADING, _CRAWLING, _PLACE = range(len(TRENDS), len(FEATURES))
TRAVEL_SHARE = 0.1  # of a path's length, which makes that feature about as large as the others
_WILD = 5.0  # m/s: a feature is cut to this times its lead time, so that a fault stays bounded
_MOST_PLACE = 1.0  # m/s: what others did here is a hint about this agent, and no more
_SIGN = 0.4  # m/s of change in its own velocity, from which an agent is taken to do as others did
_NOISE, _SLOWING = 0.4, 1.0  # m/s lost in about 2 s: by chance, and beyond that by plain slowing
_SETTLING = 1.0  # seconds after a start, a gap or a step, until a track's motion counts in full
_TOWN, _CRAWL = 10.0, 3.0  # m/s: a heading says no more above the one; agents speed up at the other


class Features(NamedTuple):
    """For a frame's A agents and E forecasts, at L lead times."""

    forecasts: Forecasts
    directions: Array  # complex (A,): a unit vector, or 0 for an agent that cannot be corrected
    cells: Array  # int64 (A,): its place
    coasting: Array  # complex (L, A): where its velocity takes it, from its origin
    values: Array  # (L, E, 2, F): along and across


class _Frame(NamedTuple):
    stamp: int
    oldest: int  # an agent last seen before this is not corrected
    rows: Array
    origins: Array
    seconds: Array  # (L,)


def features_of(draft: Draft, trends: Trends, places: Places) -> Features:
    mixture, leads, agents = draft.mixture, len(draft.lead_steps), len(draft.rows)
    forecasts = draft.forecasts
    features = Features(
        forecasts=forecasts,
        directions=np.zeros(agents, complex),
        cells=np.zeros(agents, np.int64),
        coasting=np.full((leads, agents), math.nan, complex),
        values=np.zeros((leads, len(forecasts.agents), 2, len(FEATURES))),
    )
    oldest = mixture.stamp - longest_gap(draft.period)
    frame = _Frame(mixture.stamp, oldest, draft.rows, mixture.origins, draft.lead_times)
    _describe(frame, draft.agents, trends, places, features)
    return features


@kernel
def _describe(frame: _Frame, agents: Agents, trends: Trends, places: Places, out: Features) -> None:
    forecasts, seconds = out.forecasts, frame.seconds
    for forecast in range(len(forecasts.agents)):
        agent = forecasts.agents[forecast]
        row = frame.rows[agent]
        if row < 0 or agents.stamps[row, LAST] < frame.oldest:
            continue

        # Where the agent is, from the origin of its modes, and which way it goes.
        velocity, heading = trends.velocities[row, USUAL], facing(agents.poses[row, LAST, 2])
        position = complex(agents.poses[row, LAST, 0], agents.poses[row, LAST, 1])
        position += velocity * ((frame.stamp - agents.stamps[row, LAST]) / SECOND)
        start = position - complex(frame.origins[agent, 0], frame.origins[agent, 1])
        speed, settled = length(velocity), min(trends.settled[row] / _SETTLING, 1.0)
        change = (trends.velocities[row, RECENT] - trends.velocities[row, SLOW]) * settled
        if forecast == 0 or forecasts.agents[forecast - 1] != agent:
            way = trends.velocities[row, RECENT] + heading * FACING
            out.directions[agent] = unit(way if trends.spans[row] > 0 else heading)
            if out.directions[agent] != 0:
                out.cells[agent] = cell_of(places, position, out.directions[agent], speed)
        back = out.directions[agent].conjugate()
        slip = heading * back
        # That fast agents here tend to slow says nothing of one that holds its speed.
        slowing = min(max(-(change * back).real - _NOISE, 0.0) / _SLOWING, 1.0)

        for lead in range(len(seconds) if back != 0 else 0):
            path, time = forecasts.centres[lead, forecast], seconds[lead]
            if math.isnan(path.real):
                break
            own, moving = out.values[lead, forecast], back * settled
            out.coasting[lead, agent] = start + velocity * time if settled == 1 else math.nan
            for trend in range(COASTING):
                _put(own, trend, trends.trends[row, trend] * moving * time, _WILD * time)
            _put(own, COASTING, (start + velocity * time - path) * moving, _WILD * time)
            _put(own, TRAVEL, (path - start) * moving * TRAVEL_SHARE * slowing, _WILD * time)
            own[1, _HEADING] = slip.imag * slip.real * min(speed, _TOWN) * time * settled
            crawling = 0.3 * speed / (1 + (speed / _CRAWL) ** 2) * time * settled
            own[0, _CRAWLING] = own[1, _CRAWLING] = crawling
            others = recall(places, out.cells[agent], lead)
            sign = (change * back * unit(others).conjugate()).real / _SIGN
            _put(own, _PLACE, others * min(max(sign, 0.0), 1.0), _MOST_PLACE * time)


@helper
def _put(values: Array, feature: int, vector: complex, most: float) -> None:
    values[0, feature] = min(max(vector.real, -most), most)
    values[1, feature] = min(max(vector.imag, -most), most)
