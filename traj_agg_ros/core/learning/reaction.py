"""The stage that lets an expert lead at once, when an agent has plainly just done as it said.

Squint scales each round by its own largest loss, so a miss of 15 m moves it no more than one of
0.1 m. This stage looks at the size of the last misses, and does nothing while they are ordinary.
They are the misses of the experts as they answered: a correction can mend the first half second of
a path that is far off at its end.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.stage import KINDS, Draft, Observation, Stage, Truth
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 0.15  # seconds, so that one noisy frame decides nothing
_USUAL_MEMORY = 10.0  # seconds, over which the usual miss is averaged
_FLOOR, _WILD = 0.03, 2.0  # metres: a tracker's noise, and the most that a miss adds to the usual
_OF_THE_BEST = 0.3  # of the least miss counts as usual too: where all are far off, none fits
_PLAINLY = 0.9  # usual misses behind the best expert, from where another loses weight
_STEEPNESS = 8.0  # one more usual miss behind divides its weight by e to this power
_LEAST = 1e-4  # the weight from which an expert that Squint has given up on starts
_SAME_FRAME = 0.05  # seconds: a tracker this fast has frames in which no prediction falls due


class _Record(NamedTuple):
    agents: Array  # int64 (E,)
    experts: Array  # int64 (E,)
    centres: Array  # complex (E,)
    kinds: Array  # int64 (A,)


class Reaction(Stage[_Record]):
    switch, weighs = "reaction", True

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._usual = np.zeros((2, len(KINDS), len(experts)))  # sums of misses, and of 1
        self.forget_agents()

    def forget_agents(self) -> None:
        self._misses = np.empty((0, len(self.experts)))  # recent, in metres, or NaN

    def apply(self, draft: Draft) -> Mapping[int, _Record]:
        if self.settings.pooling == "shared" or len(self.experts) == 1:
            return {}
        _react(self._misses, self._usual, draft.rows, draft.kinds, draft.weights)
        forecasts = draft.forecasts
        record = _Record(forecasts.agents, forecasts.experts, forecasts.centres[0], draft.kinds)
        return {draft.lead_steps[0]: record}

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        before = take_rows(self._misses, seen.old_rows, math.nan)
        still_recent = not due and seen.elapsed < _SAME_FRAME
        self._misses = before if still_recent else np.full_like(before, math.nan)
        for record, truth in due:
            self._usual *= math.exp(-seen.elapsed / _USUAL_MEMORY)
            kept = math.exp(-seen.elapsed / _MEMORY)
            _add_misses(record, truth, (before, kept), self._misses, self._usual)


@kernel
def _react(misses: Array, usual: Array, rows: Array, kinds: Array, weights: Array) -> None:
    excesses = np.empty(weights.shape[1])
    for agent in range(len(rows)):
        row, kind, least, most = rows[agent], kinds[agent], math.inf, 0.0
        if row < 0:
            continue
        for i in range(len(excesses)):
            if weights[agent, i] > 0 and misses[row, i] < least:
                least = misses[row, i]
        for i in range(len(excesses) if least < math.inf else 0):
            unit = (usual[0, kind, i] + _WILD / 2) / (usual[1, kind, i] + 1)
            excess = (misses[row, i] - least) / (unit + _OF_THE_BEST * least + _FLOOR) - _PLAINLY
            excesses[i] = excess if weights[agent, i] > 0 and excess > 0 else 0.0
            most = max(most, excesses[i])
        if most > 0:
            total = 0.0
            for i in range(len(excesses)):
                fit = math.exp(-_STEEPNESS * excesses[i] ** 2) + _LEAST / 20
                weights[agent, i] = (weights[agent, i] + _LEAST * (weights[agent, i] > 0)) * fit
                total += weights[agent, i]
            for i in range(len(excesses)):
                weights[agent, i] /= total


@kernel
def _add_misses(
    record: _Record, truth: Truth, past: tuple[Array, float], misses: Array, usual: Array
) -> None:
    """`past` is the misses before, and the share of them that is kept."""
    before, kept = past
    for forecast in range(len(record.agents)):
        agent, expert = record.agents[forecast], record.experts[forecast]
        dx = truth.poses[agent, 0] - record.centres[forecast].real
        dy = truth.poses[agent, 1] - record.centres[forecast].imag
        miss, row, kind = math.sqrt(dx * dx + dy * dy), truth.rows[agent], record.kinds[agent]
        if not math.isnan(miss):
            old = before[row, expert]
            misses[row, expert] = miss if math.isnan(old) else miss + kept * (old - miss)
            usual[0, kind, expert] += min(miss, _WILD)
            usual[1, kind, expert] += 1
