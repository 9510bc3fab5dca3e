"""Follows the tracked agents, and tells the stages of each message of the tracker in its time."""

import math
from collections import deque
from functools import lru_cache

import numpy as np

from traj_agg_ros.core.agents import LAST, AgentTable
from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_rows, take_rows
from traj_agg_ros.core.intake.timeline import MAX_LAG
from traj_agg_ros.core.learning.chain import Chain
from traj_agg_ros.core.learning.draft import Draft, Misses, Moving, leads_of
from traj_agg_ros.core.learning.misses import no_misses
from traj_agg_ros.core.learning.motion import no_motion
from traj_agg_ros.core.learning.stage import Observation
from traj_agg_ros.core.mixing.modes import forecasts_of, modes_of
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.core.settings import Settings

_MAX_QUEUED_TRACKS = 256  # messages, which bounds the memory behind a very fast tracker
_MAX_AGEING = 0.5  # seconds: a gap in the data is no reason to forget


class Feedback:
    """Tracks wait in a queue until `learn_until`, so that no frame sees its own future."""

    def __init__(self, chain: Chain, settings: Settings, problems: Problems) -> None:
        self.chain, self.settings, self._problems = chain, settings, problems
        self.restart()

    def restart(self) -> None:
        """Forget the agents and the unscored frames. What they taught is kept."""
        self._table = AgentTable()
        self._tracks: deque[Tracks] = deque()
        self._learned_until: int | None = None
        self._slots, self._slot_count = np.empty(0, np.int64), 1
        self.chain.restart()

    @property
    def slots(self) -> tuple[Array, Array]:
        """The ids of the known agents, rising, and their slots in the stages' arrays."""
        return self._table.agents.ids, self._slots

    def poses(self, ids: Array) -> Array:
        """(A, 3): where these agents were last tracked, or NaN."""
        agents = self._table.agents
        return take_rows(agents.poses[:, LAST], find_rows(agents.ids, ids), math.nan)

    def draft(self, mixture: Mixture, experts: int, guarded: Mixture | None) -> Draft:
        """`guarded` is the guarded expert's answer."""
        agents, period, modes = self._table.agents, self._table.period.value, modes_of(mixture)
        rows, leads = find_rows(agents.ids, mixture.ids), leads_of(period, mixture)
        forecasts, weights = forecasts_of(mixture, modes, experts, leads.steps)
        covered = np.isin(mixture.ids, guarded.ids) if guarded else np.zeros(len(rows), bool)
        return Draft(
            mixture, modes, forecasts, leads, weights, covered, agents, rows,
            take_rows(self._slots, rows, 0), period, *_unknown(*weights.shape, len(leads.steps)),
        )  # fmt: skip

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

        self._give_slots(changes.rows)
        agents, elapsed = self._table.agents, min((tracks.stamp - before) / SECOND, _MAX_AGEING)
        rows = agents.ids.searchsorted(tracks.ids)
        self.chain.learn(Observation(tracks, agents, rows, self._slots, elapsed))

    def _give_slots(self, old_rows: Array) -> None:
        """Known agents keep theirs, and new ones get the lowest that are free."""
        self._slots = slots = take_rows(self._slots, old_rows, 0)
        if new := len(slots) - np.count_nonzero(slots):
            if self._slot_count <= len(slots):
                self._slot_count = 2 * len(slots)
            used = np.zeros(self._slot_count, bool)
            used[slots] = True
            slots[old_rows < 0] = free = np.flatnonzero(~used)[:new]
            self.chain.free(free, self._slot_count)


@lru_cache(maxsize=8)
def _unknown(agents: int, experts: int, points: int) -> tuple[Moving, Misses]:
    """What a draft starts with. Drafts can share it, since no stage changes their arrays."""
    return no_motion(agents), no_misses(agents, experts, points)
