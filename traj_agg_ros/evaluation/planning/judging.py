"""Sums the planner metrics of N models, frame after frame, in memory of a fixed size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import find_rows
from traj_agg_ros.evaluation.planning.drivability import are_undrivable
from traj_agg_ros.evaluation.planning.events import Events, position_at
from traj_agg_ros.evaluation.planning.situation import Forecast, Situation
from traj_agg_ros.evaluation.planning.totals import CUT_OFFS, ERROR_EDGES, SUMS, Totals

_LONGEST_GAP = 1.1  # seconds between two frames that still follow each other, as at 1 Hz
_PAIR_MEMORY = 60.0  # seconds, after which two agents that meet again are a new pair


class _Frame(NamedTuple):
    situation: Situation
    paths: Array  # (N, B, K)
    conflicts: Array  # (N, P)
    scored: Array  # (N, B)


class PlannerTally:
    def __init__(self, models: int) -> None:
        self._sums = {key: np.zeros(models) for key in SUMS}
        self._chances = np.zeros((models, 2, CUT_OFFS + 1))
        self._errors = np.zeros((models, 2, len(ERROR_EDGES) + 1))
        self._events = Events()
        self._met: dict[tuple[int, int], tuple[float, Array]] = {}  # when, and who counted them
        self._last: _Frame | None = None

    @property
    def totals(self) -> list[Totals]:
        sums = np.column_stack(list(self._sums.values()))
        parts = zip(sums, self._chances.copy(), self._errors.copy(), strict=True)
        return [Totals(*own) for own in parts]

    def restart(self) -> None:
        """The next frame does not continue the last."""
        self._events, self._met, self._last = Events(), {}, None

    def add(self, situation: Situation, forecasts: Sequence[Forecast], scored: Array) -> None:
        """`scored` (N, B) says which agents count for each model. It has predicted those."""
        if not scored.any():
            return
        paths, headings, _, conflicts, chances = map(np.array, zip(*forecasts, strict=True))
        frame, last = _Frame(situation, paths, conflicts, scored), self._last
        if last and 0 < situation.time - last.situation.time <= _LONGEST_GAP:
            self._add_changes(last, frame)
        elif last:
            self._events = Events()
        self._last = frame
        self._add_conflicts(frame, chances)

        models, agents = scored.nonzero()
        errors = np.abs(paths[models, agents, -1] - situation.paths[agents, -1])
        bins = ERROR_EDGES.searchsorted(errors)
        np.add.at(self._errors[:, 0], (models, bins), 1)
        np.add.at(self._errors[:, 1], (models, bins), errors)

        driven = scored & situation.vehicles
        undrivable = np.zeros_like(driven)
        undrivable[driven] = are_undrivable(paths[driven], headings[driven], situation.time_step)
        self._count(undrivable=undrivable, vehicle_count=driven)

        for event in self._events.add(situation, paths, scored):
            kind = "braking" if event.braking else "start"
            self._sums[f"{kind}_warning"] += np.nan_to_num(event.warnings)
            self._sums[f"{kind}_count"] += np.isfinite(event.warnings)

    def _count(self, **samples: Array) -> None:
        for key, values in samples.items():
            self._sums[key] += values.sum(axis=1)

    def _add_conflicts(self, frame: _Frame, chances: Array) -> None:
        situation, said = frame.situation, frame.conflicts
        # Most pairs are nowhere near a conflict, in truth or by any model.
        (open_,) = (situation.conflicts | said.any(axis=0) | chances.any(axis=0)).nonzero()
        egos, agents = (rows[open_] for rows in situation.pairs)
        real, said, judged = situation.conflicts[open_], said[:, open_], frame.scored[:, agents]
        self._count(
            real_conflicts=judged & real,
            missed_conflicts=judged & real & ~said,
            false_conflicts=judged & ~real & said,
        )
        models, pairs = judged.nonzero()
        levels = (chances[:, open_][judged] * CUT_OFFS + 1e-3).astype(int)  # 0.1 in float32 is 0.1
        np.add.at(self._chances, (models, real[pairs].astype(int), levels), 1)

        recent = situation.time - _PAIR_MEMORY
        self._met = {pair: met for pair, met in self._met.items() if met[0] > recent}
        ids = np.sort(situation.ids[np.column_stack([egos, agents])[real]]).tolist()
        for (one, other), counts in zip(ids, judged.T[real], strict=True):
            _, counted = self._met.get((one, other), (0, np.False_))
            self._sums["conflict_pairs"] += counts & ~counted
            self._met[one, other] = situation.time, counts | counted

    def _add_changes(self, old: _Frame, new: _Frame) -> None:
        """Jitter, and decisions that flip while the truth stays the same."""
        before, now = old.situation, new.situation
        rows = find_rows(before.ids, now.ids)
        both = new.scored & old.scored[:, rows] & (rows >= 0)
        lead = before.time + before.steps * before.time_step - now.time
        if lead > 0:
            moved = position_at(now.paths[:, 0], new.paths, lead / now.time_step)
            jitter = np.abs(moved - old.paths[:, rows, -1])
            self._count(jitter=np.where(both, jitter, 0), jitter_count=both)

        count, (egos, agents) = len(before.ids), now.pairs
        keys = np.where(rows[egos] < 0, -1, rows[agents] * count + rows[egos])
        earlier = find_rows(before.pairs.agents * count + before.pairs.egos, keys)
        (kept,) = (earlier >= 0).nonzero()
        kept = kept[before.conflicts[earlier[kept]] == now.conflicts[kept]]
        flipped = old.conflicts.take(earlier[kept], axis=1) != new.conflicts.take(kept, axis=1)
        self._count(conflict_flips=flipped & both.take(agents[kept], axis=1))
