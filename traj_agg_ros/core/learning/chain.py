"""Takes each frame through the stages, and keeps what they did until the truth arrives.

A stage that raises, or gives a number that is not valid, is reset and skipped for that frame.
"""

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
from traj_agg_ros.core.intake.timeline import MAX_LAG
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.draft import Draft
from traj_agg_ros.core.learning.stage import Observation, Setup, Stage, Truth
from traj_agg_ros.core.learning.validity import check_changes
from traj_agg_ros.core.mixing.sampling import draw
from traj_agg_ros.core.problems import OUTPUT

# The most bytes that one waiting step takes: in Python's objects, a mode, and an expert's forecast.
_OVERHEAD, _PER_MODE, _PER_FORECAST = 2**14, 96, 256


class _Frame(NamedTuple):
    """Copies of what was published, since the caller gets the mixture."""

    stamp: int
    ids: Array
    origins: Array
    weights: Array
    guarded: Array
    size: int  # bytes, for each of its waiting steps


class _Waiting(NamedTuple):
    due: int
    frame: _Frame
    records: dict[Stage, Any]


class Chain:
    def __init__(self, stages: Sequence[Stage], setup: Setup) -> None:
        self.stages, self.setup = stages, setup
        #: The last frame's, as each stage got it.
        self.drafts: list[Draft] = []
        self._waiting: list[_Waiting] = []
        self._size = 0

    def configure(self, setup: Setup) -> None:
        self.setup = setup
        for stage in self.stages:
            stage.configure(setup.settings)

    def restart(self) -> None:
        """Forget the agents and the unscored frames. What the stages have learned is kept."""
        self._waiting, self._size = [], 0
        self.free(np.empty(0, np.int64), 1)

    def free(self, slots: Array, count: int) -> None:
        for stage in self.stages:
            stage.free(slots, count)

    def run(self, draft: Draft) -> Aggregate:
        """The frame to publish, as yet without its answers and its guard."""
        size = _OVERHEAD + _PER_MODE * len(draft.modes.owners) + _PER_FORECAST * draft.weights.size
        by_step: defaultdict[int, dict[Stage, Any]] = defaultdict(dict)
        self.drafts = []
        for stage in self.stages:
            self.drafts.append(draft)
            if not stage.is_on:
                continue
            try:
                new, records = stage.apply(draft)
                check_changes(draft, new)
            except Exception as error:
                self._reset(stage, error)
                new, records = stage.skip(draft), {}
            draft = new
            for step, record in records.items():
                by_step[step][stage] = record
        self._remember(draft, by_step, size)

        experts, samples = tuple(self.setup.experts), self.setup.settings.samples
        mixture = draw(draft.mixture, samples) if samples else draft.mixture
        shared = np.full(len(experts), 1 / len(experts)) if draft.shared is None else draft.shared
        shared, applied = shared.astype(np.float32), draft.weights.astype(np.float32)
        weights = Weights(mixture.stamp, experts, shared, mixture.ids, applied, mixture.frame_id)
        return Aggregate(mixture, weights, {})

    def learn(self, seen: Observation) -> None:
        items = self._take_due(seen.tracks.stamp + SAME_TIME)
        due = defaultdict(list)
        for item in items:
            truth = _truth(item, seen)
            for stage, record in item.records.items():
                due[stage].append((record, truth))
        for stage in self.stages:
            try:
                stage.learn(seen, due[stage])
            except Exception as error:
                self._reset(stage, error)

    def _reset(self, stage: Stage, error: Exception) -> None:
        stage.reset()
        for item in self._waiting:
            item.records.pop(stage, None)
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        detail = f"`{stage.name}` failed ({cause}), and starts afresh"
        self.setup.problems.add(OUTPUT, "stage_failed", detail)

    def _remember(self, draft: Draft, by_step: dict[int, dict[Stage, Any]], size: int) -> None:
        mixture, weights = draft.mixture, draft.weights
        ids, origins = mixture.ids.copy(), mixture.origins.copy()
        frame = _Frame(mixture.stamp, ids, origins, weights, draft.guarded, size)
        for step, records in by_step.items():
            due = frame.stamp + nanoseconds((step + 1) * mixture.time_step)
            insort(self._waiting, _Waiting(due, frame, records), key=attrgetter("due"))
            self._size += size

        # With no tracker, nothing is ever scored.
        self._take_due(frame.stamp - MAX_LAG - longest_gap(draft.period) - 1)
        while self._size > limits.MAX_BUFFERED_BYTES:  # the far lead times give way to the near
            self._size -= self._waiting.pop().frame.size

    def _take_due(self, stamp: int) -> list[_Waiting]:
        due = []
        while self._waiting and self._waiting[0].due <= stamp:
            due.append(self._waiting.pop(0))
            self._size -= due[-1].frame.size
        return due


def _truth(item: _Waiting, seen: Observation) -> Truth:
    frame, count = item.frame, len(item.frame.ids)
    rows, slots, poses = (
        seen.agents.ids.searchsorted(frame.ids),
        np.zeros(count, np.int64),
        np.empty((count, 3)),
    )
    truth = Truth(frame.stamp, rows, slots, poses, frame.weights, frame.guarded)
    _look_up(seen.agents, seen.slots, frame.ids, frame.origins, item.due, truth)
    return truth


@kernel
def _look_up(
    agents: Agents, slots: Array, ids: Array, origins: Array, due: int, truth: Truth
) -> None:
    """`truth.rows` come as the places where the ids would be in the table."""
    for agent in range(len(ids)):
        row, x, y, heading = truth.rows[agent], math.nan, math.nan, math.nan
        if row < len(slots) and agents.ids[row] == ids[agent]:
            x, y, heading = true_pose(agents, row, truth.stamp, due)
            truth.slots[agent] = slots[row]
        else:
            truth.rows[agent] = -1
        truth.poses[agent, 0], truth.poses[agent, 1] = x - origins[agent, 0], y - origins[agent, 1]
        truth.poses[agent, 2] = heading
