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
    switch = "reaction"

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._usual = np.zeros((2, len(KINDS), len(experts)))  # sums of misses, and of 1
        self.forget_agents()

    def forget_agents(self) -> None:
        self._misses = np.empty((0, len(self.experts)))  # recent, in metres, or NaN

    def apply(self, draft: Draft) -> Mapping[int, _Record]:
        if self.settings.pooling == "shared" or len(self.experts) == 1:
            return {}
        weights = draft.weights
        misses = np.where(weights > 0, take_rows(self._misses, draft.rows, math.nan), math.nan)
        least = np.fmin.reduce(misses, axis=1, keepdims=True)
        usual = (self._usual[0] + _WILD / 2) / (self._usual[1] + 1)
        excess = (misses - least) / (usual[draft.kinds] + _OF_THE_BEST * least + _FLOOR)
        excess = np.fmax(excess - _PLAINLY, 0)
        if (plain := excess.any(axis=1)).any():
            fits = np.exp(-_STEEPNESS * excess[plain] ** 2) + _LEAST / 20
            fitted = (weights[plain] + _LEAST * (weights[plain] > 0)) * fits
            weights[plain] = fitted / fitted.sum(axis=1, keepdims=True)

        forecasts = draft.forecasts
        record = _Record(forecasts.agents, forecasts.experts, forecasts.centres[0], draft.kinds)
        return {draft.lead_steps[0]: record}

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        before = take_rows(self._misses, seen.old_rows, math.nan)
        still_recent = not due and seen.elapsed < _SAME_FRAME
        self._misses = before if still_recent else np.full_like(before, math.nan)
        for record, truth in due:
            misses = np.full(truth.weights.shape, math.nan)
            errors = truth.positions[record.agents] - record.centres
            misses[record.agents, record.experts] = abs(errors)
            known = ~np.isnan(truth.poses[:, 0])
            rows, misses, kinds = truth.rows[known], misses[known], record.kinds[known]
            kept = math.exp(-seen.elapsed / _MEMORY)
            self._misses[rows] = misses + kept * np.nan_to_num(before[rows] - misses)
            self._usual *= math.exp(-seen.elapsed / _USUAL_MEMORY)
            terms = np.nan_to_num(np.minimum(misses, _WILD)), ~np.isnan(misses)
            self._usual += (np.arange(len(KINDS))[:, None] == kinds) @ np.array(terms)
