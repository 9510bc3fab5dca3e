"""What really happened after each prediction, by the rules that the learner goes by."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from traj_agg_ros.core.agents import (
    NO_AGENTS,
    SAME_TIME,
    Agents,
    AgentTable,
    longest_gap,
    true_pose,
)
from traj_agg_ros.core.frames import SECOND, Array, Tracks, Transforms
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.intake.tracker import TrackerIntake
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.problems import Problems

NEW_TRACK = 1.0  # seconds that the table of agents averages a velocity over


def steps_of(horizons: ArrayLike, time_step: float) -> Array:
    """A horizon that falls between two steps is scored at the nearer."""
    return np.maximum(np.ceil(np.asarray(horizons) / time_step - 0.5), 1).astype(np.int64)


class Futures(NamedTuple):
    """The agents with at least one known step, by rising id."""

    ids: Array  # uint64 (B,)
    classes: Array  # uint8 (B,)
    poses: Array  # float64 (B, K, 3); NaN from where the track ends, breaks or jumps
    known: Array  # int64 (B,): the steps before that
    present: Array  # float64 (B, 3): the pose at the stamp, or the first step's if that is unknown
    sizes: Array  # float64 (B, 2): length and width, or zeros
    new: Array  # bool (B,): whether it has been tracked for less than `NEW_TRACK`

    def select(self, agents: Array) -> "Futures":
        return Futures(*(column[agents] for column in self))

    def complete(self, steps: int) -> "Futures":
        """The agents whose next `steps` are all known, cut to those steps."""
        return self._replace(poses=self.poses[:, :steps]).select(self.known >= steps)

    @property
    def paths(self) -> Array:
        """complex128 (B, 1 + K): x + iy at the stamp and at each step."""
        poses = np.concatenate([self.present[:, None], self.poses], axis=1)
        return poses[..., 0] + 1j * poses[..., 1]


class Truth:
    """Holds recent tracks. `before_restart` is called when those held are about to be dropped."""

    def __init__(self, frame_id: str, before_restart: Callable[[], None]) -> None:
        self._before_restart = before_restart
        self._intake = TrackerIntake(frame_id, Problems(), self._restart)  # the aggregator reports
        self._table = AgentTable()
        self._frames: list[Tracks] = []
        self._tables: list[Agents] = []

    @property
    def newest(self) -> int | None:
        return self._frames[-1].stamp if self._frames else None

    @property
    def settling(self) -> int:
        """By this long after a time, the tracks that could tell of it have come."""
        return longest_gap(self._table.period.value)

    def add(self, message: Tracks | Transforms, now: int) -> list[Tracks]:
        """Returns the tracks that are now known, in the fixed frame."""
        added = []
        for tracks in self._intake.add(message, now):
            self._table.observe(tracks)
            self._frames.append(tracks)
            self._tables.append(self._table.agents)
            added.append(tracks)
        return added

    def _restart(self) -> None:
        self._before_restart()
        self._table, self._frames, self._tables = AgentTable(), [], []

    def forget_before(self, stamp: int) -> None:
        old = min(self._index(stamp), len(self._frames) - 1)
        del self._frames[:old], self._tables[:old]

    def tracks_near(self, stamp: int) -> Tracks | None:
        """The nearest frame, unless the tracker was silent then."""
        index = self._index(stamp)
        around = self._frames[max(index - 1, 0) : index + 1]
        near = [frame for frame in around if abs(frame.stamp - stamp) <= self.settling]
        return min(near, key=lambda frame: abs(frame.stamp - stamp), default=None)

    def futures(self, stamp: int, time_step: float, steps: int) -> Futures:
        """Where each agent that is known at `stamp` was at the steps after it."""
        times = stamp + np.rint(np.arange(1, steps + 1) * (time_step * SECOND)).astype(np.int64)
        first = self._index(stamp - SAME_TIME)
        last = bisect_right(self._frames, times[-1] + self.settling, key=lambda frame: frame.stamp)
        tables = self._tables[first:last] or [NO_AGENTS]
        ids = tables[0].ids
        joined = Agents(*map(np.concatenate, zip(*tables, strict=True)))
        counts = np.array([len(table.ids) for table in tables])

        def follow(instants: Array) -> tuple[Array, Array]:
            poses = np.full((len(ids), len(instants), 3), np.nan)
            known = np.zeros(len(ids), np.int64)
            _follow(joined, counts, stamp, instants, ids, poses, known)
            return poses, known

        (poses, known), (now, seen) = follow(times), follow(np.array([stamp]))
        present = np.where(seen[:, None] > 0, now[:, 0], poses[:, 0])
        sizes, tracks = np.zeros((len(ids), 2)), self.tracks_near(stamp)
        if tracks is not None and tracks.sizes is not None:
            sizes[:] = take_rows(tracks.sizes, find_unsorted(tracks.ids, ids), 0)
        new = tables[0].courses[:, 2] < NEW_TRACK - SAME_TIME / SECOND
        futures = Futures(ids, tables[0].classes, poses, known, present, sizes, new)
        return futures.select(known.nonzero()[0])

    def _index(self, stamp: int) -> int:
        return bisect_left(self._frames, stamp, key=lambda frame: frame.stamp)


@kernel
def _follow(
    tables: Agents,
    sizes: Array,
    since: int,
    times: Array,
    wanted: Array,
    poses: Array,
    known: Array,
) -> None:
    """Fill in the poses and known steps. The tables, of these sizes, are given end to end."""
    ids, end = tables.ids, 0
    for size in sizes:
        row, end = end, end + size
        for agent in range(len(wanted)):
            while row < end and ids[row] < wanted[agent]:
                row += 1
            while row < end and ids[row] == wanted[agent] and known[agent] < len(times):
                step = known[agent]
                x, y, heading = true_pose(tables, row, since, times[step])
                if math.isnan(x):
                    break
                poses[agent, step, 0], poses[agent, step, 1], poses[agent, step, 2] = x, y, heading
                known[agent] += 1
