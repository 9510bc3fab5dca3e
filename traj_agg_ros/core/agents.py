"""The agents seen lately, and where each one was: the truth that predictions are scored by.

Learning, evaluation, training and the experts' history all follow agents through this table, so
they agree on when a track breaks.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Tracks
from traj_agg_ros.core.ids import find_rows, take_rows, union
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.limits import MAX_AGENTS
from traj_agg_ros.core.localisation import StepDetector, fit_step
from traj_agg_ros.core.period import Period
from traj_agg_ros.core.rigid import moved_poses

FORGET_AFTER = 5 * SECOND  # ns: longer than a tracker keeps an id through an occlusion
SAME_TIME = SECOND // 1000  # ns: stamps are often rounded to milliseconds
LAST, BEFORE, SINCE, STEADY = range(4)
_NEVER = -(1 << 62)
_SMOOTHED_OVER = 1.0  # s of motion in an agent's velocity, to average a tracker's noise out
_SETTLED = 0.25  # s of motion, after which that velocity says where it should be next
_NOISE = 2.0  # m by which a tracked box can shift, as when more of a long vehicle comes into view
_MAX_SPEED, _MAX_ACCELERATION = 70.0, 8.0  # m/s and m/s²: the limits of road vehicles


def longest_gap(period: int) -> int:
    """The longest time between two sightings that the truth is interpolated over."""
    return max(SECOND * 6 // 10, period * 5 // 2)


@helper
def reach(gap: float, span: float) -> float:
    """How far off its course an agent can be. An id that is further has passed to another agent.

    `gap` is the seconds since it was seen, and `span` those that its velocity was measured over.
    """
    doubt = _NOISE / 2 / max(span, 1e-9) + _MAX_ACCELERATION * (span + gap / 2)
    return _NOISE + min(doubt, _MAX_SPEED) * gap


class Agents(NamedTuple):
    """One row for each agent, by rising id."""

    ids: Array  # uint64 (A,)
    classes: Array  # uint8 (A,)
    #: int64 (A, 4): seen LAST; seen BEFORE that, or LAST again if nothing can be interpolated
    #: between the two; SINCE when the id has been this agent's; and since when localisation has
    #: been STEADY too.
    stamps: Array
    poses: Array  # float64 (A, 2, 3): LAST and BEFORE
    courses: Array  # float64 (A, 3): its mean velocity, and the seconds that it is the mean of


NO_AGENTS = Agents(
    np.empty(0, np.uint64),
    np.empty(0, np.uint8),
    np.empty((0, 4), np.int64),
    np.empty((0, 2, 3)),
    np.empty((0, 3)),
)


class Changes(NamedTuple):
    rows: Array  # int64 (A,): each agent's row in the table before, or −1 if it starts afresh
    jumped: Array  # the ids that moved too far to be the same agents
    step: Array | None  # a step in localisation, as a 4 × 4 motion


class AgentTable:
    """`agents` is replaced by each frame, and never changed, so old tables can be kept."""

    def __init__(self) -> None:
        self.agents = NO_AGENTS
        self.period = Period()
        self._steps = StepDetector()
        self._newest = _NEVER

    def observe(self, tracks: Tracks) -> Changes:
        """`tracks` must be checked, and newer than any before."""
        old, stamp = self.agents, tracks.stamp
        self.period.add(stamp)
        remembered = old.stamps[:, LAST] >= stamp - FORGET_AFTER
        crowded = len(old.ids) > 4 * MAX_AGENTS
        ids = union(tracks.ids) if crowded else union(old.ids[remembered], tracks.ids)
        rows, seen = find_rows(old.ids, ids), ids.searchsorted(tracks.ids)
        rows[~take_rows(remembered, rows, False)] = -1
        new = Agents(ids, *(take_rows(column, rows, 0) for column in old[1:]))

        sightings = _Sightings(stamp, seen, tracks.poses)

        step, misses = None, np.empty(len(seen))
        _measure_misses(new, rows, sightings, self._newest, misses)
        settled = misses >= 0
        if self._steps.suspects(misses[settled], (stamp - self._newest) / SECOND):
            step = _follow_step(new, seen[settled], tracks.select(settled))

        jumped = np.zeros(len(seen), bool)
        longest = longest_gap(self.period.value) if step is None else 0
        _enter_sightings(new, rows, sightings, longest, jumped)
        new.classes[seen] = tracks.labels
        if step is not None:
            new.stamps[:, STEADY] = stamp
        self.agents, self._newest = new, stamp
        return Changes(rows, tracks.ids[jumped], step)


class _Sightings(NamedTuple):
    stamp: int
    rows: Array  # in the new table
    poses: Array


@helper
def _miss(agents: Agents, row: int, stamp: int, x: float, y: float) -> tuple[float, float, float]:
    """The seconds since an agent was seen, and how far (x, y) is from where its course leads."""
    gap = (stamp - agents.stamps[row, LAST]) / SECOND
    dx = x - agents.poses[row, LAST, 0] - agents.courses[row, 0] * gap
    return gap, dx, y - agents.poses[row, LAST, 1] - agents.courses[row, 1] * gap


@kernel
def _measure_misses(
    agents: Agents, old_rows: Array, sightings: _Sightings, newest: int, misses: Array
) -> None:
    """Each agent's distance from its course, or −1 unless it is settled and was just seen."""
    stamp, rows, poses = sightings
    for index in range(len(rows)):
        row = rows[index]
        _, dx, dy = _miss(agents, row, stamp, poses[index, 0], poses[index, 1])
        settled = agents.courses[row, 2] >= _SETTLED and agents.stamps[row, LAST] == newest
        misses[index] = math.sqrt(dx * dx + dy * dy) if settled and old_rows[row] >= 0 else -1.0


@kernel
def _enter_sightings(
    agents: Agents, old_rows: Array, sightings: _Sightings, longest: int, jumped: Array
) -> None:
    """Enter each sighting in its agent's row. One that has jumped loses its row in `old_rows`."""
    _, _, stamps, poses, courses = agents
    stamp, rows, seen = sightings
    for index in range(len(rows)):
        row = rows[index]
        gap, dx, dy = _miss(agents, row, stamp, seen[index, 0], seen[index, 1])
        known = old_rows[row] >= 0
        jumped[index] = known and math.sqrt(dx * dx + dy * dy) > reach(gap, courses[row, 2])
        if known and not jumped[index]:
            courses[row, 2] = min(courses[row, 2] + gap, _SMOOTHED_OVER)
            span = max(courses[row, 2], gap, 1e-9)
            courses[row, 0] += dx / span
            courses[row, 1] += dy / span
            joined = stamp - stamps[row, LAST] <= longest
        else:
            old_rows[row], joined = -1, False
            courses[row, 0] = courses[row, 1] = courses[row, 2] = 0.0
            stamps[row, SINCE] = stamps[row, STEADY] = stamp if known else _NEVER
        stamps[row, BEFORE], stamps[row, LAST] = stamps[row, LAST] if joined else stamp, stamp
        for axis in range(3):
            poses[row, BEFORE, axis] = poses[row, LAST, axis]
            poses[row, LAST, axis] = seen[index, axis]


def _follow_step(agents: Agents, rows: Array, tracks: Tracks) -> Array | None:
    """If these agents have all moved alike, move what is remembered of every agent with them."""
    (last, before), stamps = agents.poses[rows, :, :2].swapaxes(0, 1), agents.stamps[rows]
    gaps, spans = tracks.stamp - stamps[:, [LAST]], stamps[:, [LAST]] - stamps[:, [BEFORE]]
    # The mean velocity is the better guess with a noisy tracker, and the last one in a curve.
    steady = last + agents.courses[rows, :2] * gaps / SECOND
    recent = np.where(spans > 0, last + (last - before) * gaps / np.maximum(spans, 1), steady)
    step = fit_step([steady, recent], tracks.poses[:, :2])
    if step is not None:
        agents.poses[:] = moved_poses(agents.poses, step)
        agents.courses[:, :2] = agents.courses[:, :2] @ step[:2, :2].T
    return step


@helper
def true_pose(agents: Agents, row: int, since: int, at: int) -> tuple[float, float, float]:
    """An agent's pose at a time between its last two sightings. x is NaN if it is not known.

    It is also unknown if the track has broken after `since`.
    """
    stamps, poses = agents.stamps, agents.poses
    last, before = stamps[row, LAST], stamps[row, BEFORE]
    if stamps[row, STEADY] > since + SAME_TIME:
        return math.nan, math.nan, math.nan
    x, y, heading = poses[row, LAST, 0], poses[row, LAST, 1], poses[row, LAST, 2]
    if abs(last - at) <= SAME_TIME:
        return x, y, heading
    if not before <= at <= last:
        return math.nan, math.nan, math.nan
    back = (last - at) / (last - before)
    return (
        x + back * (poses[row, BEFORE, 0] - x),
        y + back * (poses[row, BEFORE, 1] - y),
        heading + back * wrap(poses[row, BEFORE, 2] - heading),
    )
