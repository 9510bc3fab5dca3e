"""The agents seen lately: where each was last and before that, and what each has taught us."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Tracks
from traj_agg_ros.core.jit import inlined_kernel, kernel
from traj_agg_ros.core.limits import MAX_AGENTS

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the top bits of an id times this are a hash of it
FORGET_AFTER = 5 * SECOND
_MAX_SPEED, _MAX_NOISE = 70.0, 3.0  # m/s and m: an id that moves further is another agent
_MAX_GAP = SECOND * 6 // 10  # the longest stretch that the truth is interpolated over
SAME_TIME = SECOND // 1000
_NEVER = -(1 << 62)
_LAST, _BEFORE, _BORN = 0, 1, 2


class Agents(NamedTuple):
    """One row for each agent, by rising id."""

    ids: Array  # uint64 (A,)
    classes: Array  # uint8 (A,)
    stamps: Array  # int64 (A, 3): seen last, seen before that, and when the id changed hands
    poses: Array  # float64 (A, 2, 3): last, and before that
    learners: Array  # float64 (A, ...): each one's own learner; zeros when new


def no_agents(learner_shape: tuple[int, ...]) -> Agents:
    return _allocate(0, learner_shape)


def observe(agents: Agents, tracks: Tracks) -> tuple[Agents, Array]:
    """The table after `tracks`, and the ids that jumped too far to be the same agents."""
    new = _allocate(len(agents.ids) + len(tracks.ids), agents.learners.shape[1:])
    classes = np.zeros(len(tracks.ids), np.uint8) if tracks.classes is None else tracks.classes
    rows, jumps = _merge(
        agents, new, tracks.stamp, tracks.ids.argsort(), tracks.ids, classes, tracks.poses
    )
    new = Agents(*[column[:rows] for column in new])
    return new, new.ids[new.stamps[:, _BORN] == tracks.stamp] if jumps else new.ids[:0]


def _allocate(rows: int, learner_shape: tuple[int, ...]) -> Agents:
    return Agents(
        np.empty(rows, np.uint64),
        np.empty(rows, np.uint8),
        np.empty((rows, 3), np.int64),
        np.empty((rows, 2, 3)),
        np.zeros((rows, *learner_shape)),
    )


@kernel
def find_rows(known: Array, wanted: Array) -> Array:
    """The row of each wanted id among the known, or −1. Both are sorted."""
    rows = np.empty(len(wanted), np.int64)
    row = 0
    for index in range(len(wanted)):
        while row < len(known) and known[row] < wanted[index]:
            row += 1
        rows[index] = row if row < len(known) and known[row] == wanted[index] else -1
    return rows


@inlined_kernel
def truth(stamps: Array, poses: Array, row: int, since: int, at: int) -> tuple[float, float, float]:
    """An agent's pose at a time between its last two sightings. x is NaN if it is not known.

    It is also unknown if the id has passed to another agent after `since`.
    """
    last, before = stamps[row, _LAST], stamps[row, _BEFORE]
    if stamps[row, _BORN] > since + SAME_TIME:
        return math.nan, math.nan, math.nan
    if abs(last - at) <= SAME_TIME:
        return poses[row, 0, 0], poses[row, 0, 1], poses[row, 0, 2]
    if not before <= at <= last or last - before > _MAX_GAP:
        return math.nan, math.nan, math.nan
    back = (last - at) / (last - before)
    return (
        poses[row, 0, 0] + back * (poses[row, 1, 0] - poses[row, 0, 0]),
        poses[row, 0, 1] + back * (poses[row, 1, 1] - poses[row, 0, 1]),
        poses[row, 0, 2] + back * wrap(poses[row, 1, 2] - poses[row, 0, 2]),
    )


@kernel
def _merge(
    old: Agents, new: Agents, stamp: int, order: Array, ids: Array, classes: Array, poses: Array
) -> tuple[int, int]:
    """Merge two lists that are sorted by id. Returns the rows written, and the ids that jumped."""
    crowded = len(old.ids) > 4 * MAX_AGENTS
    kept = seen = row = jumps = 0
    while kept < len(old.ids) or seen < len(ids):
        track = order[seen] if seen < len(ids) else -1
        is_old = kept < len(old.ids) and (track < 0 or old.ids[kept] <= ids[track])
        is_seen = track >= 0 and (kept == len(old.ids) or ids[track] <= old.ids[kept])
        unseen_for = stamp - old.stamps[kept, _LAST] if is_old else 0
        remembered = is_old and unseen_for <= FORGET_AFTER and (is_seen or not crowded)
        jumped = False
        if remembered and is_seen:
            dx, dy = (
                poses[track, 0] - old.poses[kept, 0, 0],
                poses[track, 1] - old.poses[kept, 0, 1],
            )
            jumped = dx * dx + dy * dy > (_MAX_NOISE + _MAX_SPEED * unseen_for / SECOND) ** 2
            jumps += jumped

        if remembered and not jumped:
            _copy_row(old, kept, new, row)
        elif is_seen:
            new.stamps[row, _LAST] = _NEVER
            new.stamps[row, _BORN] = stamp if jumped else _NEVER
        if is_seen:
            new.ids[row], new.classes[row] = ids[track], classes[track]
            new.stamps[row, _BEFORE], new.stamps[row, _LAST] = new.stamps[row, _LAST], stamp
            for axis in range(3):
                new.poses[row, 1, axis] = new.poses[row, 0, axis]
                new.poses[row, 0, axis] = poses[track, axis]
        row += remembered or is_seen
        kept += is_old
        seen += is_seen
    return row, jumps


@inlined_kernel
def _copy_row(old: Agents, source: int, new: Agents, row: int) -> None:
    new.ids[row], new.classes[row] = old.ids[source], old.classes[source]
    for column in range(3):
        new.stamps[row, column] = old.stamps[source, column]
        new.poses[row, 0, column] = old.poses[source, 0, column]
        new.poses[row, 1, column] = old.poses[source, 1, column]
    for plane in range(old.learners.shape[1]):
        for expert in range(old.learners.shape[2]):
            new.learners[row, plane, expert] = old.learners[source, plane, expert]
