"""Takes each frame through the stages, and keeps what they did until the truth arrives."""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.agents import SAME_TIME, Agents, longest_gap, true_pose
from traj_agg_ros.core.frames import Aggregate, Array, Weights, nanoseconds
from traj_agg_ros.core.ids import find_rows
from traj_agg_ros.core.intake.timeline import MAX_LAG
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.stage import Draft, Observation, Stage, Truth
from traj_agg_ros.core.mixing.previous import FirstModes, first_modes
from traj_agg_ros.core.mixing.sampling import draw
from traj_agg_ros.core.settings import Settings

_OVERHEAD = 2**14  # bytes of Python objects around the arrays of one waiting step


class _Waiting(NamedTuple):
    """One step of a published frame."""

    due: int
    frame: FirstModes
    weights: Array
    guarded: Array
    records: dict[Stage, Any]
    size: int  # bytes


class Chain:
    """A new one knows no agent and no frame. What its stages have learned is kept."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self._waiting: list[_Waiting] = []
        self._size = 0
        self._last: FirstModes | None = None
        for stage in stages:
            stage.forget_agents()

    def run(self, draft: Draft, experts: tuple[str, ...], settings: Settings) -> Aggregate:
        """The frame to publish, as yet without its answers and its guard."""
        stamp, gap = draft.mixture.stamp, longest_gap(draft.period)
        if self._last and 0 < stamp - self._last.stamp <= gap:
            draft.last = self._last
        records = [(stage, stage.apply(draft)) for stage in self.stages if stage.is_on]
        self._last = first_modes(draft.mixture, draft.modes)
        self._remember(draft, self._last, records)

        self._take_due(stamp - MAX_LAG - gap - 1)  # with no tracker, nothing is ever scored
        while self._size > limits.MAX_BUFFERED_BYTES:  # the far lead times give way to the near
            self._size -= self._waiting.pop().size

        mixture = draw(draft.mixture, settings.samples) if settings.samples else draft.mixture
        shared = np.zeros(len(experts)) if draft.shared is None else draft.shared
        shared, applied = shared.astype(np.float32), draft.weights.astype(np.float32)
        weights = Weights(stamp, experts, shared, mixture.ids, applied, mixture.frame_id)
        return Aggregate(mixture, weights, {})

    def learn(self, seen: Observation) -> None:
        items = self._take_due(seen.tracks.stamp + SAME_TIME)
        due = [(item.records, _truth(item, seen.agents)) for item in items]
        for stage in self.stages:
            stage.learn(seen, [(own[stage], truth) for own, truth in due if stage in own])

    def _remember(self, draft: Draft, frame: FirstModes, records: list[tuple[Stage, Any]]) -> None:
        by_step: defaultdict[int, dict[Stage, Any]] = defaultdict(dict)
        sizes: dict[Stage, int] = {}
        for stage, own in records:
            for step, record in own.items():
                by_step[step][stage] = record
                sizes[stage] = sizes.get(stage) or _bytes((record,))  # its others are as large
        common = _OVERHEAD + draft.weights.nbytes + frame.means.nbytes
        for step, kept in by_step.items():
            due = frame.stamp + nanoseconds((step + 1) * frame.time_step)
            size = common + sum(map(sizes.__getitem__, kept))
            item = _Waiting(due, frame, draft.weights, draft.guarded, kept, size)
            insort(self._waiting, item, key=attrgetter("due"))
            self._size += size

    def _take_due(self, stamp: int) -> list[_Waiting]:
        due = []
        while self._waiting and self._waiting[0].due <= stamp:
            due.append(self._waiting.pop(0))
            self._size -= due[-1].size
        return due


def _bytes(record: tuple[Any, ...]) -> int:
    return sum(
        [_bytes(own) if isinstance(own, tuple) else getattr(own, "nbytes", 0) for own in record]
    )


def _truth(item: _Waiting, agents: Agents) -> Truth:
    frame = item.frame
    rows, poses = find_rows(agents.ids, frame.ids), np.empty((len(frame.ids), 3))
    _true_poses(agents, rows, (frame.stamp, item.due), frame.origins, poses)
    return Truth(frame.stamp, rows, poses, item.weights, item.guarded)


@kernel
def _true_poses(
    agents: Agents, rows: Array, times: tuple[int, int], origins: Array, poses: Array
) -> None:
    for agent in range(len(rows)):
        x = y = heading = math.nan
        if rows[agent] >= 0:
            x, y, heading = true_pose(agents, rows[agent], times[0], times[1])
        poses[agent, 0], poses[agent, 1] = x - origins[agent, 0], y - origins[agent, 1]
        poses[agent, 2] = heading
