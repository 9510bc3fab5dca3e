"""The one estimate of each track's motion: its velocity, smoothed over several times.

Their differences tell how it is accelerating. The correction learns how far to believe each, so
no filter has to be tuned to the tracker's noise.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from traj_agg_ros.core.agents import BEFORE, LAST, Agents, longest_gap
from traj_agg_ros.core.frames import SECOND, AgentClass, Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.draft import Draft, Moving
from traj_agg_ros.core.learning.stage import Observation, Stage, Truth
from traj_agg_ros.core.plane import facing, length, unit
from traj_agg_ros.core.tuning import Tuning

#: Each is a difference of velocities: three of its own, the tracker's less its own, what its
#: heading adds sideways, the agent ahead's less its own, that agent's change, and its closing.
TRENDS = ("jerk", "quick", "slow", "tracker", "heading", "closing", "leader", "next_leader")
_TRACKER, _HEADING, _CLOSING, _LEADER, _NEXT_LEADER = range(3, 8)
_STEP, _QUICK, _STEADY, _SLOW, _WAY, _TRENDS = range(6)  # an agent's vectors
_AGE, _SETTLED, _NOISE, _BLIND, _STANDS, _NUMBERS = range(6)  # and its numbers
_FURTHEST, _FASTEST = 60.0, 200.0  # m to look ahead; m/s, beyond which a velocity is a fault
_TOWN = 10.0  # m/s: above this, a heading tells no more of a turn
_PEDESTRIAN = int(AgentClass.PEDESTRIAN)


class Motion(Stage[None]):
    name, per_expert = "motion", True

    def declare(self, experts: int) -> None:
        self.by_agent["vectors"] = np.zeros((1, _TRENDS + len(TRENDS)), complex)
        self.by_agent["numbers"] = np.zeros((1, _NUMBERS))

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, None]]:
        motion, mixture = no_motion(len(draft.rows)), draft.mixture
        times = mixture.stamp, mixture.stamp - longest_gap(draft.period)
        places = draft.rows, draft.slots, mixture.origins
        vectors, numbers = self.by_agent.values()
        _read(vectors, numbers, draft.agents, places, times, motion)
        return draft._replace(motion=motion), {}

    def learn(self, seen: Observation, due: Sequence[tuple[None, Truth]]) -> None:
        tracks, by_x = seen.tracks, seen.tracks.poses[:, 0].argsort()
        tracked = tracks.velocities
        if tracked is None:
            tracked = np.full((len(by_x), 2), np.nan, np.float32)
        sightings = seen.rows[by_x], seen.slots, tracked[by_x], seen.elapsed
        scratch = np.empty((2, len(by_x)), complex)
        vectors, numbers = self.by_agent.values()
        _follow(vectors, numbers, seen.agents, sightings, self.constants, scratch)


def no_motion(agents: int) -> Moving:
    """For agents of which nothing is known."""
    return Moving(
        np.zeros(agents, np.int64), np.zeros(agents, complex), np.ones(agents, complex),
        np.zeros(agents, complex), np.zeros((agents, len(TRENDS)), complex), np.zeros(agents),
    )  # fmt: skip


@kernel
def _read(
    vectors: Array,
    numbers: Array,
    agents: Agents,
    places: tuple[Array, Array, Array],
    times: tuple[int, int],
    out: Moving,
) -> None:
    (rows, slots, origins), (stamp, oldest) = places, times
    for agent in range(len(rows)):
        row, slot = rows[agent], slots[agent]
        if row < 0:
            continue
        out.kinds[agent] = 2 * (agents.classes[row] == _PEDESTRIAN) + (numbers[slot, _STANDS] > 0)
        seen, velocity = agents.stamps[row, LAST], vectors[slot, _STEADY]
        x = agents.poses[row, LAST, 0] - origins[agent, 0]
        y = agents.poses[row, LAST, 1] - origins[agent, 1]
        out.starts[agent] = complex(x, y) + velocity * ((stamp - seen) / SECOND)
        out.velocities[agent] = velocity
        out.settled[agent] = max(numbers[slot, _SETTLED], 0.0) if seen >= oldest else 0.0
        if vectors[slot, _WAY] != 0:
            out.ways[agent] = vectors[slot, _WAY]
        for trend in range(len(TRENDS)):
            out.trends[agent, trend] = vectors[slot, _TRENDS + trend]


@kernel
def _follow(
    vectors: Array,
    numbers: Array,
    agents: Agents,
    sightings: tuple[Array, Array, Array, float],
    constants: Array,
    scratch: Array,
) -> None:
    """The sightings are by rising x: rows of the table, all its slots, and tracked velocities."""
    tuning: Tuning = constants[0]
    (rows, slots, tracked, period), positions, velocities = sightings, scratch[0], scratch[1]
    for index in range(len(rows)):
        row = rows[index]
        own, counts = vectors[slots[row]], numbers[slots[row]]
        positions[index] = complex(agents.poses[row, LAST, 0], agents.poses[row, LAST, 1])
        before = complex(agents.poses[row, BEFORE, 0], agents.poses[row, BEFORE, 1])
        gap = (agents.stamps[row, LAST] - agents.stamps[row, BEFORE]) / SECOND
        if gap > 0:
            _add_step(own, counts, (positions[index] - before) * (1 / gap), gap, tuning)
        else:
            counts[_AGE] = counts[_SETTLED] = 0.0
        if gap > period + tuning.quick:  # a tracker finds an agent again a little off its course
            counts[_SETTLED] = 0.0

        velocities[index] = velocity = own[_STEADY]
        given = complex(tracked[index, 0], tracked[index, 1])
        given = given if 0 < length(given) < _FASTEST else velocity
        for trend in range(_TRACKER):
            own[_TRENDS + trend] = own[trend] - own[trend + 1]
        own[_TRENDS + _TRACKER] = given - velocity
        heading = facing(agents.poses[row, LAST, 2])
        own[_WAY] = way = unit(own[_QUICK] + heading * tuning.creeping)
        slip, speed = heading * way.conjugate(), min(length(velocity), _TOWN)
        own[_TRENDS + _HEADING] = 1j * way * (slip.imag * slip.real * speed)
        # One that pulls away shows in the tracker's velocity first. If nothing is known, it moves.
        speed = length(velocity if counts[_AGE] > tuning.quick else given)
        known = counts[_AGE] > 0 or given != 0
        counts[_STANDS] = known and max(speed, length(given) / 3) < tuning.creeping

    _follow_leaders(vectors, numbers, slots, rows, scratch, tuning)


@helper
def _follow_leaders(
    vectors: Array, numbers: Array, slots: Array, rows: Array, scratch: Array, tuning: Tuning
) -> None:
    leaders, nearness = np.empty(len(rows), np.int64), np.empty(len(rows))
    for index in range(len(rows)):
        own = vectors[slots[rows[index]]]
        leader, gap = _ahead(scratch[0], scratch[1], index, own[_WAY], tuning)
        leaders[index] = slot = slots[rows[leader]]
        near = 1 / (1 + (gap / (tuning.gap + tuning.headway * length(own[_STEADY]))) ** 2)
        nearness[index] = near = near * max(numbers[slot, _SETTLED], 0.0)

        # One that pulls away draws its follower on. One that is merely faster does not.
        ahead, back = vectors[slot], own[_WAY].conjugate()
        gained = ((ahead[_QUICK] - ahead[_SLOW]) * back).real
        most = min(length(own[_QUICK]), 2 * tuning.creeping) + 2 * max(gained, 0.0)
        closing = min(((ahead[_QUICK] - own[_QUICK]) * back).real, most)
        own[_TRENDS + _CLOSING] = own[_WAY] * (near * closing)
        own[_TRENDS + _LEADER] = own[_WAY] * (near * gained)
    for index in range(len(rows)):
        further = nearness[index] * vectors[leaders[index], _TRENDS + _CLOSING]
        vectors[slots[rows[index]], _TRENDS + _NEXT_LEADER] = further


@helper
def _add_step(own: Array, counts: Array, velocity: complex, gap: float, tuning: Tuning) -> None:
    """Take in a track's last step, as far as acceleration or the track's own noise explains it."""
    surprise, age = velocity - own[_QUICK], counts[_AGE] + gap
    # The seconds since a step was believed. A young track's noise is not known yet.
    blind = max(counts[_BLIND], tuning.settling - counts[_AGE]) + gap
    possible = max(tuning.hardest * (blind + tuning.quick), tuning.noise_gate * counts[_NOISE])
    believed = 1.0
    if counts[_AGE] > 0 and length(surprise) > possible:
        believed = (possible / length(surprise)) ** 4
    if counts[_AGE] > 0:
        share = gap / min(gap + tuning.slow, max(counts[_AGE], gap))
        counts[_NOISE] += (length(surprise) - counts[_NOISE]) * share * believed
    counts[_AGE], counts[_BLIND] = age, blind * (1 - believed)
    # What is left of a step stays in the velocities for a while, so the wait is longer after one.
    settled = min(counts[_SETTLED] + gap / tuning.settling, 1.0)
    counts[_SETTLED] = believed * settled - (1 - believed) * tuning.steady / tuning.settling
    own[_STEP] = velocity = own[_QUICK] + surprise * believed
    own[_QUICK] += (velocity - own[_QUICK]) * (gap / min(gap + tuning.quick, age))
    own[_STEADY] += (velocity - own[_STEADY]) * (gap / min(gap + tuning.steady, age))
    own[_SLOW] += (velocity - own[_SLOW]) * (gap / min(gap + tuning.slow, age))

    # Once a manoeuvre has ended, the slowest velocity would go on telling of it for seconds.
    lag = own[_SLOW] - own[_STEADY]
    most = tuning.lags * length(own[_QUICK] - own[_STEADY]) + tuning.creeping
    own[_SLOW] = own[_STEADY] + lag * (most / max(length(lag), most))


@helper
def _ahead(
    positions: Array, velocities: Array, own: int, way: complex, tuning: Tuning
) -> tuple[int, float]:
    """The nearest agent in its way that is not oncoming, and the gap, which may be infinite."""
    best, least, back = own, _FURTHEST, way.conjugate()
    for side in range(-1, 2, 2):
        other = own + side
        while 0 <= other < len(positions):
            apart = positions[other] - positions[own]
            if abs(apart.real) > least + tuning.half_lane:
                break
            apart *= back
            in_the_way = 0 < apart.real < least and abs(apart.imag) < tuning.half_lane
            if in_the_way and (velocities[other] * back).real > -2 * tuning.creeping:
                best, least = other, apart.real
            other += side
    return best, least if best != own else math.inf
