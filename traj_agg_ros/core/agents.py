"""The agents seen lately, and where each one was: the truth that predictions are scored by."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Tracks
from traj_agg_ros.core.jit import helper
from traj_agg_ros.core.limits import MAX_AGENTS

FORGET_AFTER = 5 * SECOND
SAME_TIME = SECOND // 1000
_MAX_SPEED, _MAX_NOISE = 70.0, 3.0  # m/s and m: an id that moves further is another agent
_MAX_GAP = SECOND * 6 // 10  # the longest stretch that the truth is interpolated over
_NEVER = -(1 << 62)
LAST, BEFORE, SINCE = range(3)


class Agents(NamedTuple):
    """One row for each agent, by rising id."""

    ids: Array  # uint64 (A,)
    classes: Array  # uint8 (A,)
    stamps: Array  # int64 (A, 3): seen LAST, seen BEFORE that, and unbroken SINCE
    poses: Array  # float64 (A, 2, 3): LAST and BEFORE


class Observation(NamedTuple):
    agents: Agents
    rows: Array  # int64 (A,): each one's row in the table before, or −1 if it starts afresh
    jumped: Array  # the ids that moved too far to be the same agents


def new_agents(ids: Array) -> Agents:
    count = len(ids)
    return Agents(
        ids, np.zeros(count, np.uint8), np.full((count, 3), _NEVER), np.zeros((count, 2, 3))
    )


NO_AGENTS = new_agents(np.empty(0, np.uint64))


def find_rows(known: Array, wanted: Array) -> Array:
    """The row of each wanted id among the known, which are sorted, or −1."""
    if not len(known):
        return np.full(len(wanted), -1)
    rows = known.searchsorted(wanted)
    rows[known.take(rows, mode="clip") != wanted] = -1
    return rows


def find_unsorted(known: Array, wanted: Array) -> Array:
    """As `find_rows`, among ids in any order."""
    order = known.argsort()
    return take_rows(order, find_rows(known[order], wanted), -1)


def union(*ids: Array) -> Array:
    """The distinct ids, rising. `np.unique` takes several times as long."""
    every = np.sort(np.concatenate(ids))
    return np.concatenate([every[:1], every[1:][every[1:] != every[:-1]]])


def take_rows(table: Array, rows: Array, absent: float) -> Array:
    """These rows of `table`, with `absent` for a row of −1."""
    if not len(table):
        return np.full((len(rows), *table.shape[1:]), absent, table.dtype)
    taken = table.take(rows, axis=0)
    taken[rows < 0] = absent
    return taken


def observe(agents: Agents, tracks: Tracks) -> Observation:
    """The table after `tracks`, which must be checked and newer than any before."""
    remembered = agents.stamps[:, LAST] >= tracks.stamp - FORGET_AFTER
    crowded = len(agents.ids) > 4 * MAX_AGENTS
    ids = union(tracks.ids) if crowded else union(agents.ids[remembered], tracks.ids)
    rows, seen = find_rows(agents.ids, ids), ids.searchsorted(tracks.ids)
    rows[~take_rows(remembered, rows, False)] = -1

    before = rows[seen]
    gaps = (tracks.stamp - take_rows(agents.stamps[:, LAST], before, 0)) / SECOND
    moves = tracks.poses[:, :2] - take_rows(agents.poses[:, LAST, :2], before, np.nan)
    jumped = np.hypot(*moves.T) > _MAX_NOISE + _MAX_SPEED * gaps
    rows[seen[jumped]] = -1

    new = Agents(
        ids,
        take_rows(agents.classes, rows, 0),
        take_rows(agents.stamps, rows, _NEVER),
        take_rows(agents.poses, rows, 0),
    )
    new.classes[seen] = 0 if tracks.classes is None else tracks.classes
    new.stamps[seen, BEFORE], new.stamps[seen, LAST] = new.stamps[seen, LAST], tracks.stamp
    new.poses[seen, BEFORE], new.poses[seen, LAST] = new.poses[seen, LAST], tracks.poses
    new.stamps[seen[jumped], SINCE] = tracks.stamp
    return Observation(new, rows, tracks.ids[jumped])


@helper
def true_pose(agents: Agents, row: int, since: int, at: int) -> tuple[float, float, float]:
    """An agent's pose at a time between its last two sightings. x is NaN if it is not known.

    It is also unknown if the track has broken after `since`.
    """
    stamps, poses = agents.stamps, agents.poses
    last, before = stamps[row, LAST], stamps[row, BEFORE]
    if stamps[row, SINCE] > since + SAME_TIME:
        return math.nan, math.nan, math.nan
    x, y, heading = poses[row, LAST, 0], poses[row, LAST, 1], poses[row, LAST, 2]
    if abs(last - at) <= SAME_TIME:
        return x, y, heading
    if not before <= at <= last or last - before > _MAX_GAP:
        return math.nan, math.nan, math.nan
    back = (last - at) / (last - before)
    return (
        x + back * (poses[row, BEFORE, 0] - x),
        y + back * (poses[row, BEFORE, 1] - y),
        heading + back * wrap(poses[row, BEFORE, 2] - heading),
    )
