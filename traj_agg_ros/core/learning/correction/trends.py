"""How each agent, and the one ahead of it, has been moving: the tracks' part of the correction.

Vectors in the plane are complex numbers, so that dividing by a direction turns into its frame.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import BEFORE, LAST, Agents
from traj_agg_ros.core.frames import SECOND, Array, Tracks
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.jit import helper, kernel

#: Each is a difference of velocities, in the fixed frame.
TRENDS = ("jerk", "quick", "slow", "tracker", "closing", "leader", "next_leader")
_SMOOTHED_OVER = (0.0, 0.15, 0.5, 2.0)  # seconds
USUAL = 2  # the one of those that stands for the agent's velocity
FACING = 0.5  # m/s along its heading, which gives a direction to an agent that stands
_HALF_LANE, _FURTHEST = 1.8, 60.0  # metres: where the agent ahead is looked for
_CLOSE, _HEADWAY = 8.0, 1.5  # metres and seconds: a leader this far ahead counts half
_ONCOMING, _FASTEST = -1.0, 200.0  # m/s


class Trends(NamedTuple):
    """A row for each of the table of agents."""

    velocities: Array  # complex (A, 4): from its positions, each smoothed over its own time
    spans: Array  # (A,): the seconds that those are from. 0 if it has been seen only once
    trends: Array  # complex (A, TRENDS)


NO_TRENDS = Trends(np.empty((0, 4), complex), np.empty(0), np.empty((0, len(TRENDS)), complex))


def follow_trends(old: Trends, old_rows: Array, agents: Agents, tracks: Tracks) -> Trends:
    """For the table that `tracks` have just made. An agent with an old row of −1 starts afresh."""
    new = Trends(*(take_rows(column, old_rows, 0) for column in old))
    rows = agents.ids.searchsorted(tracks.ids)
    tracked = np.full((len(rows), 2), math.nan)
    if tracks.velocities is not None:
        tracked[:] = tracks.velocities
    by_x = tracks.poses[:, 0].argsort()
    _follow(agents, rows[by_x], tracked[by_x], new, np.empty((3, len(rows)), complex))
    return new


@helper
def length(vector: complex) -> float:
    return math.sqrt(vector.real * vector.real + vector.imag * vector.imag)


@helper
def facing(heading: float) -> complex:
    """The unit vector along a heading, or 0 if that is unknown."""
    return 0j if math.isnan(heading) else complex(math.cos(heading), math.sin(heading))


@helper
def unit(vector: complex) -> complex:
    """0 for a vector that is too short to have a direction."""
    size = length(vector)
    return vector * (1 / size) if size > 1e-3 else 0j


@kernel
def _follow(agents: Agents, rows: Array, tracked: Array, new: Trends, scratch: Array) -> None:
    """`rows` are those of the agents just seen, by rising x."""
    stamps, poses, (velocities, spans, trends) = agents.stamps, agents.poses, new
    positions, directions, usual = scratch[0], scratch[1], scratch[2]
    for index in range(len(rows)):
        row = rows[index]
        positions[index] = complex(poses[row, LAST, 0], poses[row, LAST, 1])
        gap = (stamps[row, LAST] - stamps[row, BEFORE]) / SECOND
        if gap > 0:
            moved = positions[index] - complex(poses[row, BEFORE, 0], poses[row, BEFORE, 1])
            spans[row] += gap
            for at in range(len(_SMOOTHED_OVER)):
                share = gap / min(gap + _SMOOTHED_OVER[at], spans[row])
                velocities[row, at] += (moved * (1 / gap) - velocities[row, at]) * share
        usual[index] = velocities[row, USUAL]
        directions[index] = unit(usual[index] + facing(poses[row, LAST, 2]) * FACING)
        for at in range(3):
            trends[row, at] = velocities[row, at] - velocities[row, at + 1]
        given = complex(tracked[index, 0], tracked[index, 1])
        trends[row, 3] = given - usual[index] if spans[row] > 0 and length(given) < _FASTEST else 0j

    leaders, nearness = np.empty(len(rows), np.int64), np.empty(len(rows))
    for index in range(len(rows)):
        leaders[index], gap = _ahead(positions, usual, index, directions[index])
        known = spans[rows[index]] > 0 and spans[rows[leaders[index]]] > 0
        nearness[index] = known / (1 + (gap / (_CLOSE + _HEADWAY * length(usual[index]))) ** 2)
    for index in range(len(rows)):
        leader, near = leaders[index], nearness[index]
        row, ahead, further = rows[index], rows[leader], rows[leaders[leader]]
        trends[row, 4] = (velocities[ahead, 1] - velocities[row, 1]) * near
        trends[row, 5] = (velocities[ahead, 1] - velocities[ahead, 3]) * near
        trends[row, 6] = (velocities[further, 1] - velocities[row, 1]) * (near * nearness[leader])


@helper
def _ahead(positions: Array, velocities: Array, own: int, direction: complex) -> tuple[int, float]:
    """The nearest agent in its way that is not oncoming, and the gap. Or itself, infinitely far."""
    best, least, back = own, _FURTHEST, direction.conjugate()
    for side in (-1, 1):
        other = own + side
        while 0 <= other < len(positions):
            apart = positions[other] - positions[own]
            if abs(apart.real) > least + _HALF_LANE:
                break
            apart *= back
            in_the_way = 0 < apart.real < least and abs(apart.imag) < _HALF_LANE
            if in_the_way and (velocities[other] * back).real > _ONCOMING:
                best, least = other, apart.real
            other += side
    return best, least if best != own else math.inf
