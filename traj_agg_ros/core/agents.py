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
from traj_agg_ros.core.jit import helper
from traj_agg_ros.core.limits import MAX_AGENTS
from traj_agg_ros.core.localisation import StepDetector, fit_step
from traj_agg_ros.core.period import Period
from traj_agg_ros.core.rigid import moved_poses

FORGET_AFTER = 5 * SECOND
SAME_TIME = SECOND // 1000
LAST, BEFORE, SINCE, STEADY = range(4)
_NEVER = -(1 << 62)
_SMOOTHED_OVER = 1.0  # seconds of motion in an agent's velocity
_SETTLED = 0.25  # seconds of motion, after which that velocity is worth more than the tracker's
_STANDING = 0.5  # m/s
_NOISE, _MAX_SPEED, _MAX_ACCELERATION = 2.0, 70.0, 8.0  # m, m/s and m/s²


def longest_gap(period: int) -> int:
    """The longest time between two sightings that the truth is interpolated over."""
    return max(SECOND * 6 // 10, period * 5 // 2)


def reach(gaps: Array, spans: Array) -> Array:
    """How far off its course an agent can be. An id that is further has passed to another agent.

    `gaps` are the seconds since it was seen, and `spans` those that its velocity was measured over.
    """
    doubt = _NOISE / 2 / np.maximum(spans, 1e-9) + _MAX_ACCELERATION * (spans + gaps / 2)
    return _NOISE + np.minimum(doubt, _MAX_SPEED) * gaps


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
    standing: Array  # bool (A,)


NO_AGENTS = Agents(
    np.empty(0, np.uint64),
    np.empty(0, np.uint8),
    np.empty((0, 4), np.int64),
    np.empty((0, 2, 3)),
    np.empty((0, 3)),
    np.empty(0, bool),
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

        known, last_seen = rows[seen] >= 0, new.stamps[seen, LAST]
        gaps = np.where(known, stamp - last_seen, 0) / SECOND

        # Compare each agent with where its course would have taken it.
        poses, courses = new.poses[seen, LAST], new.courses[seen]
        misses = tracks.poses[:, :2] - poses[:, :2] - courses[:, :2] * gaps[:, None]
        settled = (courses[:, 2] >= _SETTLED) & (last_seen == self._newest)
        step = None
        if self._steps.suspects(np.hypot(*misses[settled].T), (stamp - self._newest) / SECOND):
            step = _follow_step(new, seen[settled], tracks.select(settled))
            poses, courses = new.poses[seen, LAST], new.courses[seen]
            misses = tracks.poses[:, :2] - poses[:, :2] - courses[:, :2] * gaps[:, None]
        jumped = known & (np.hypot(*misses.T) > reach(gaps, courses[:, 2]))
        rows[seen[jumped]] = -1
        same = known & ~jumped
        courses[:, 2] = np.minimum(courses[:, 2] + gaps, _SMOOTHED_OVER)
        courses[:, :2] += misses / np.maximum(np.maximum(courses[:, 2], gaps), 1e-9)[:, None]
        courses *= same[:, None]

        joined = same & (stamp - last_seen <= longest_gap(self.period.value)) & (step is None)
        new.stamps[seen, LAST], new.stamps[seen, BEFORE] = stamp, np.where(joined, last_seen, stamp)
        new.stamps[seen[~known], SINCE:], new.stamps[seen[jumped], SINCE:] = _NEVER, stamp
        if step is not None:
            new.stamps[:, STEADY] = stamp
        new.poses[seen, LAST], new.poses[seen, BEFORE] = tracks.poses, poses
        new.classes[seen] = 0 if tracks.classes is None else tracks.classes
        new.courses[seen], new.standing[seen] = courses, _is_standing(courses, tracks.velocities)
        self.agents, self._newest = new, stamp
        return Changes(rows, tracks.ids[jumped], step)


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


def _is_standing(courses: Array, velocities: Array | None) -> Array:
    """An agent of which nothing is known is taken to move."""
    standing = (np.hypot(courses[:, 0], courses[:, 1]) < _STANDING) & (courses[:, 2] > 0)
    if velocities is None:
        return standing
    speeds = np.hypot(*velocities.T)  # trackers that have no velocity give NaN or zeros
    young = (courses[:, 2] < _SETTLED) & (speeds > 0)
    # One that pulls away shows in the tracker's velocity first.
    return np.where(young, speeds < _STANDING, standing & ~(speeds > 3 * _STANDING))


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
