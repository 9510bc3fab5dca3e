"""Follows the tracked agents, and tells the stages of each message of the tracker in its time."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.agents import LAST, AgentTable
from traj_agg_ros.core.frames import SECOND, AgentClass, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_rows, take_rows
from traj_agg_ros.core.intake.timeline import MAX_LAG
from traj_agg_ros.core.learning.chain import Chain
from traj_agg_ros.core.learning.stage import Draft, Observation, Stage
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.core.settings import Settings

_MAX_QUEUED_TRACKS = 256  # messages, which bounds the memory behind a very fast tracker
_MAX_AGEING = 0.5  # seconds: a gap in the data is no reason to forget


class Feedback:
    """Tracks wait in a queue until `learn_until`, so that no frame sees its own future."""

    def __init__(self, stages: Sequence[Stage], settings: Settings, problems: Problems) -> None:
        self.stages, self.settings, self._problems = stages, settings, problems
        self.restart()

    def restart(self) -> None:
        """Forget the agents and the unscored frames. What they taught is kept."""
        self._table = AgentTable()
        self._tracks: deque[Tracks] = deque()
        self._learned_until: int | None = None
        self.chain = Chain(self.stages)

    def poses(self, ids: Array) -> Array:
        """(A, 3): where these agents were last tracked, or NaN."""
        agents = self._table.agents
        return take_rows(agents.poses[:, LAST], find_rows(agents.ids, ids), math.nan)

    def draft(self, mixture: Mixture, experts: int, guarded: Mixture | None) -> Draft:
        """`guarded` is the guarded expert's answer."""
        weights, agents = np.zeros((len(mixture.ids), experts)), self._table.agents
        weights.put(mixture.owners * experts + mixture.sources, 1)
        rows = find_rows(agents.ids, mixture.ids)
        covered = (
            np.zeros(len(rows), bool) if guarded is None else np.isin(mixture.ids, guarded.ids)
        )
        kinds = take_rows(2 * (agents.classes == AgentClass.PEDESTRIAN) + agents.standing, rows, 0)
        return Draft(mixture, weights, covered, agents, rows, self._table.period.value, kinds)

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
        self.chain.learn(Observation(tracks, self._table.agents, changes.rows, elapsed))
