"""Keeps what each stage did to a frame until the truth arrives, and then tells the stage."""

import math
from bisect import insort
from collections import defaultdict, deque
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.agents import LAST, SAME_TIME, Agents, AgentTable, longest_gap, true_pose
from traj_agg_ros.core.frames import SECOND, AgentClass, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_rows, take_rows
from traj_agg_ros.core.intake.timeline import MAX_LAG
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.stage import Draft, Observation, Stage, Truth
from traj_agg_ros.core.mixing.previous import Previous
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.core.settings import Settings

_MAX_QUEUED_TRACKS = 256  # messages, which bounds the memory behind a very fast tracker
_MAX_AGEING = 0.5  # seconds: a gap in the data is no reason to forget
_OVERHEAD = 2**14  # bytes of Python objects around the arrays of one waiting step


class _Waiting(NamedTuple):
    """One step of a published frame."""

    due: int
    stamp: int
    ids: Array
    origins: Array
    weights: Array
    guarded: Array
    records: dict[Stage, Any]
    size: int  # bytes


class Feedback:
    """Tracks wait in a queue until `learn_until`, so that no frame sees its own future."""

    def __init__(self, stages: Sequence[Stage], settings: Settings, problems: Problems) -> None:
        self.stages, self.settings, self._problems = stages, settings, problems
        self.restart()

    def restart(self) -> None:
        """Forget the agents and the unscored frames. What they taught is kept."""
        self._table = AgentTable()
        self._tracks: deque[Tracks] = deque()
        self._waiting: list[_Waiting] = []
        self._size = 0
        self._previous: Previous | None = None
        self._learned_until: int | None = None
        for stage in self.stages:
            stage.forget_agents()

    def poses(self, ids: Array) -> Array:
        """(A, 3): where these agents were last tracked, or NaN."""
        agents = self._table.agents
        return take_rows(agents.poses[:, LAST], find_rows(agents.ids, ids), math.nan)

    def draft(self, mixture: Mixture, experts: int, guarded: Mixture | None) -> Draft:
        """`guarded` is the guarded expert's answer."""
        weights, agents = np.zeros((len(mixture.ids), experts)), self._table.agents
        weights[mixture.owners, mixture.sources] = 1
        rows = find_rows(agents.ids, mixture.ids)
        covered = (
            np.zeros(len(rows), bool) if guarded is None else np.isin(mixture.ids, guarded.ids)
        )
        kinds = take_rows(2 * (agents.classes == AgentClass.PEDESTRIAN) + agents.standing, rows, 0)
        period, previous = self._table.period.value, self._previous
        if previous and not 0 < mixture.stamp - previous.stamp <= longest_gap(period):
            previous = None
        return Draft(mixture, weights, covered, agents, rows, period, kinds, previous)

    def remember(self, draft: Draft, records: Sequence[tuple[Stage, Any]]) -> None:
        """`records` has what each stage's `apply` returned for this finished draft."""
        by_step: defaultdict[int, dict[Stage, Any]] = defaultdict(dict)
        for stage, own in records:
            for step, record in own.items():
                by_step[step][stage] = record
        mixture, self._previous = draft.mixture, Previous(draft.mixture)
        ids, origins = mixture.ids.copy(), mixture.origins.copy()  # the caller gets the mixture's
        for step, kept in by_step.items():
            due = mixture.stamp + nanoseconds((step + 1) * mixture.time_step)
            size = _OVERHEAD + draft.weights.nbytes + _bytes(tuple(kept.values()))
            item = _Waiting(
                due, mixture.stamp, ids, origins, draft.weights, draft.guarded, kept, size
            )
            insort(self._waiting, item, key=attrgetter("due"))
            self._size += size

        # With no tracker, nothing is ever scored.
        self._take_due(mixture.stamp - MAX_LAG - longest_gap(draft.period) - 1)
        while self._size > limits.MAX_BUFFERED_BYTES:  # the far lead times give way to the near
            self._size -= self._waiting.pop().size

    def add_tracks(self, tracks: Tracks) -> None:
        self._tracks.append(tracks)
        # No frame that old can still go out.
        lag = max(MAX_LAG, nanoseconds(self.settings.max_age)) + self._table.period.value
        self.learn_until(tracks.stamp - lag - nanoseconds(self.settings.deadline))
        if len(self._tracks) > _MAX_QUEUED_TRACKS:
            self._learn_from(self._tracks.popleft())

    def learn_until(self, stamp: int) -> None:
        while self._tracks and self._tracks[0].stamp <= stamp:
            self._learn_from(self._tracks.popleft())

    def _learn_from(self, tracks: Tracks) -> None:
        before = tracks.stamp if self._learned_until is None else self._learned_until
        self._learned_until = tracks.stamp
        changes = self._table.observe(tracks)
        if len(changes.jumped):
            detail = f"agent {changes.jumped[0]} moved too far to be one agent, and starts afresh"
            self._problems.add(TRACKS, "id_jump", detail)
        if changes.step is not None:
            detail = "all agents moved at once, so the predictions before that are not scored"
            self._problems.add(TRACKS, "localisation_step", detail)

        elapsed = min((tracks.stamp - before) / SECOND, _MAX_AGEING)
        seen = Observation(tracks, self._table.agents, changes.rows, elapsed)
        due = [
            (item.records, self._truth(item)) for item in self._take_due(tracks.stamp + SAME_TIME)
        ]
        for stage in self.stages:
            stage.learn(
                seen, [(records[stage], truth) for records, truth in due if stage in records]
            )

    def _take_due(self, stamp: int) -> list[_Waiting]:
        due = []
        while self._waiting and self._waiting[0].due <= stamp:
            due.append(self._waiting.pop(0))
            self._size -= due[-1].size
        return due

    def _truth(self, item: _Waiting) -> Truth:
        agents = self._table.agents
        rows, poses = find_rows(agents.ids, item.ids), np.full((len(item.ids), 3), math.nan)
        _true_poses(agents, rows, item.stamp, item.due, poses)
        poses[:, :2] -= item.origins
        return Truth(item.stamp, rows, poses, item.weights, item.guarded)


def _bytes(record: Any) -> int:
    if isinstance(record, tuple):
        return sum(map(_bytes, record))
    return record.nbytes if isinstance(record, np.ndarray) else 0


@kernel
def _true_poses(agents: Agents, rows: Array, since: int, at: int, poses: Array) -> None:
    for agent in range(len(rows)):
        if rows[agent] >= 0:
            x, y, heading = true_pose(agents, rows[agent], since, at)
            poses[agent, 0], poses[agent, 1], poses[agent, 2] = x, y, heading
