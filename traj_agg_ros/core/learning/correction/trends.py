"""How each agent, and the one ahead of it, has been moving: the tracks' part of the correction.

Vectors in the plane are complex numbers, so that dividing by a direction turns into its frame.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import BEFORE, LAST, Agents
from traj_agg_ros.core.frames import SECOND, Array
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.stage import Observation
from traj_agg_ros.core.plane import facing, length, unit

#: Each is a difference of velocities, in the fixed frame.
TRENDS = ("jerk", "quick", "slow", "tracker", "closing", "leader", "next_leader")
_TRACKER, _CLOSING, _LEADER, _NEXT_LEADER = range(3, 7)
_SMOOTHED_OVER = (0.0, 0.15, 0.5, 2.0)  # seconds, from the last step to a whole manoeuvre
RECENT, USUAL, SLOW = 1, 2, 3  # USUAL stands for the agent's velocity
FACING = 0.5  # m/s along its heading, which gives a direction to an agent that stands
# Under a steady acceleration, SLOW lags USUAL by 4.3 times as much as that lags RECENT. It is let
# lag by this many times, and by so many m/s more.
_LAGS, _ANY_LAG = 5.0, 0.5
_HALF_LANE, _FURTHEST = 1.8, 60.0  # metres: where the agent ahead is looked for
_CLOSE, _HEADWAY = 8.0, 1.5  # metres and seconds: a leader this far ahead counts half
_ONCOMING = -1.0  # m/s: an agent that comes this fast the other way is not followed
_FASTEST = 200.0  # m/s: a tracker's velocity beyond this is a fault
_MAX_ACCELERATION = 8.0  # m/s², of an emergency stop
_STANDS_OUT = 3.5  # times a track's mean noise, which white noise next to never reaches
_LONGEST_STEP = 2  # frames: a box may jump out and back. What lasts longer is motion
_MISSED = 2.5  # frames since an agent was last seen, which is a gap in its track
_NOISE_KNOWN = 0.35  # seconds of track, before which no step can be told from noise


class Trends(NamedTuple):
    """A row for each of the table of agents."""

    velocities: Array  # complex (A, 4): from its positions, each smoothed over its own time
    spans: Array  # (A,): the seconds that those are from. 0 if it has been seen only once
    settled: Array  # (A,): the seconds since its track began, had a gap or stepped
    noises: Array  # (A,): by how many m/s its last step usually differs from its velocity
    stepping: Array  # int64 (A,): for how many frames it has differed by far more
    trends: Array  # complex (A, TRENDS)


NO_TRENDS = Trends(
    velocities=np.empty((0, len(_SMOOTHED_OVER)), complex),
    spans=np.empty(0),
    settled=np.empty(0),
    noises=np.empty(0),
    stepping=np.empty(0, np.int64),
    trends=np.empty((0, len(TRENDS)), complex),
)


def follow_trends(old: Trends, seen: Observation) -> Trends:
    """For the table of agents as it is now."""
    new = Trends(*(take_rows(column, seen.old_rows, 0) for column in old))
    agents, tracks = seen.agents, seen.tracks
    rows = agents.ids.searchsorted(tracks.ids)
    tracked = np.full((len(rows), 2), math.nan)
    if tracks.velocities is not None:
        tracked[:] = tracks.velocities
    by_x = tracks.poses[:, 0].argsort()
    _follow(agents, rows[by_x], tracked[by_x], new, np.empty((3, len(rows)), complex))
    gaps = (agents.stamps[rows, LAST] - agents.stamps[rows, BEFORE]) / SECOND
    new.settled[rows[gaps > max(_MISSED * seen.elapsed, _SMOOTHED_OVER[RECENT])]] = 0.0
    return new


@kernel
def _follow(agents: Agents, rows: Array, tracked: Array, new: Trends, scratch: Array) -> None:
    """`rows` are those of the agents just seen, by rising x."""
    velocities, spans, trends = new.velocities, new.spans, new.trends
    positions, directions, usual = scratch[0], scratch[1], scratch[2]
    for index in range(len(rows)):
        row, poses = rows[index], agents.poses[rows[index]]
        positions[index] = complex(poses[LAST, 0], poses[LAST, 1])
        gap = (agents.stamps[row, LAST] - agents.stamps[row, BEFORE]) / SECOND
        if gap > 0:
            moved = positions[index] - complex(poses[BEFORE, 0], poses[BEFORE, 1])
            _add_step(new, row, moved * (1 / gap), gap)
        else:
            spans[row] = new.settled[row] = 0.0
        usual[index] = velocities[row, USUAL]
        directions[index] = unit(usual[index] + facing(poses[LAST, 2]) * FACING)
        for at in range(_TRACKER):
            trends[row, at] = velocities[row, at] - velocities[row, at + 1]
        given = complex(tracked[index, 0], tracked[index, 1])
        trends[row, _TRACKER] = given - usual[index] if length(given) < _FASTEST else 0j

    leaders, nearness = np.empty(len(rows), np.int64), np.empty(len(rows))
    for index in range(len(rows)):
        leaders[index], gap, aside = _ahead(positions, usual, index, directions[index])
        known = spans[rows[index]] > 0 and spans[rows[leaders[index]]] > 0
        nearness[index] = known / (1 + (gap / (_CLOSE + _HEADWAY * length(usual[index]))) ** 2)
        nearness[index] *= 1 - (aside / _HALF_LANE) ** 4
    for index in range(len(rows)):
        leader, near, way = leaders[index], nearness[index], directions[index]
        row, ahead, further = rows[index], rows[leader], rows[leaders[leader]]
        trends[row, _CLOSING] = _closing(velocities, row, ahead, way) * near
        trends[row, _LEADER] = (velocities[ahead, RECENT] - velocities[ahead, SLOW]) * near
        near *= nearness[leader]
        trends[row, _NEXT_LEADER] = _closing(velocities, row, further, way) * near


@helper
def _add_step(new: Trends, row: int, velocity: complex, gap: float) -> None:
    """Take in a track's last step, unless it is one that neither motion nor its noise explains."""
    surprise = velocity - new.velocities[row, RECENT]
    possible = _MAX_ACCELERATION * (gap + _SMOOTHED_OVER[RECENT])
    excess = length(surprise) / max(possible, _STANDS_OUT * new.noises[row])
    if excess > 1 and new.spans[row] > _NOISE_KNOWN and new.stepping[row] < _LONGEST_STEP:
        surprise *= 1 / excess**4
        velocity = new.velocities[row, RECENT] + surprise
        new.stepping[row] += 1
        new.settled[row] = min(new.settled[row], _SMOOTHED_OVER[SLOW]) / excess**4
    else:
        new.stepping[row] *= excess > 1
        new.settled[row] += gap
    if new.spans[row] > 0:
        share = gap / min(gap + _SMOOTHED_OVER[SLOW], max(new.spans[row], gap))
        new.noises[row] += (length(surprise) - new.noises[row]) * share
    new.spans[row] += gap
    for at in range(len(_SMOOTHED_OVER)):
        share = gap / min(gap + _SMOOTHED_OVER[at], new.spans[row])
        new.velocities[row, at] += (velocity - new.velocities[row, at]) * share

    # Once a manoeuvre has ended, the slowest velocity would go on telling of it for seconds.
    usual = new.velocities[row, USUAL]
    lag = new.velocities[row, SLOW] - usual
    most = _LAGS * length(new.velocities[row, RECENT] - usual) + _ANY_LAG
    if length(lag) > most:
        new.velocities[row, SLOW] = usual + lag * (most / length(lag))


@helper
def _closing(velocities: Array, own: int, ahead: int, way: complex) -> complex:
    """The velocity of the agent ahead, less its follower's.

    One that pulls away draws its follower on. One that is merely faster, having passed, does not.
    """
    apart = velocities[ahead, RECENT] - velocities[own, RECENT]
    gained = ((velocities[ahead, RECENT] - velocities[ahead, SLOW]) * way.conjugate()).real
    faster, most = (apart * way.conjugate()).real, 1 + 2 * max(gained, 0.0)
    most = min(most, length(velocities[own, RECENT]) + 2 * max(gained, 0.0))
    return apart * (most / faster) if faster > most else apart


@helper
def _ahead(
    positions: Array, velocities: Array, own: int, direction: complex
) -> tuple[int, float, float]:
    """The nearest agent in its way that is not oncoming, and how far it is ahead and aside.

    If there is none, it is the agent itself, infinitely far ahead.
    """
    best, least, aside, back = own, _FURTHEST, 0.0, direction.conjugate()
    for side in (-1, 1):
        other = own + side
        while 0 <= other < len(positions):
            apart = positions[other] - positions[own]
            if abs(apart.real) > least + _HALF_LANE:
                break
            apart *= back
            in_the_way = 0 < apart.real < least and abs(apart.imag) < _HALF_LANE
            if in_the_way and (velocities[other] * back).real > _ONCOMING:
                best, least, aside = other, apart.real, apart.imag
            other += side
    return best, least if best != own else math.inf, aside
