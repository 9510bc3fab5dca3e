"""The stage that leans each first mode on the last frame's, as far as that has been helping.

A manoeuvre moves a path the same way frame after frame, and leaning would only delay it. So each
agent's recent drift is taken out of its pull, and what is left is the path's flicker.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.stage import KINDS, LEADS, Draft, Observation, Stage, Truth
from traj_agg_ros.core.mixing.shifting import shift_firsts
from traj_agg_ros.core.mixing.smoothing import smooth
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 10.0  # seconds, which holds a few manoeuvres
_PRIOR = 0.5  # metres of pulls that did not help, which the sums start with
_FOR_CALM = 0.4  # added to the best share: near the best, error grows slowly and jitter falls fast
_MOST = 0.7  # of the way, so that a mode lags its experts by about two frames at most
_DRIFT_OVER, _FADES = 0.3, 2.0  # seconds, in which a drift is taken up, and is forgotten
_NEWS = 2.0  # times the usual jump: a larger one is news, and is followed at once
_FIRST_JUMP, _NOISE = 0.3, 0.02  # metres: the usual jump until one is seen, and a tracker's error


class _Record(NamedTuple):
    lead: int
    kinds: Array  # int64 (A,)
    positions: Array  # complex (A,): of the first mode before it leaned
    pulls: Array  # complex (A,): towards the last frame's, or 0


class Steadying(Stage[_Record]):
    switch = "correction"

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._sums = np.zeros((2, len(LEADS), len(KINDS)))  # of error · pull, and of pull²
        self._jumps = np.zeros((2, len(KINDS)))  # sums of jumps, and of 1
        self.forget_agents()

    def forget_agents(self) -> None:
        self._drifts = np.zeros((0, len(LEADS)), complex)  # for each of the table of agents

    def apply(self, draft: Draft) -> Mapping[int, _Record]:
        steps, kinds, own = draft.lead_steps, draft.kinds, draft.first_positions()
        pulls, moves = draft.previous.paths.T.take(steps, axis=0) - own, np.zeros_like(own)
        drifts = take_rows(self._drifts, draft.rows, 0).T[: len(steps)]
        pulls -= drifts
        _lean(self._sums, self._jumps, kinds, pulls, moves)
        if draft.last is not None:
            gap, tracked = (draft.mixture.stamp - draft.last.stamp) / SECOND, draft.rows >= 0
            drifts += pulls * (gap / (gap + _DRIFT_OVER))
            self._drifts[draft.rows[tracked], : len(steps)] = drifts.T[tracked]
        shift_firsts(draft.mixture, draft.modes, steps, moves)
        smooth(draft.mixture, draft.modes.starts[:-1])
        return {step: _Record(at, kinds, own[at], pulls[at]) for at, step in enumerate(steps)}

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        kept = math.exp(-seen.elapsed / _MEMORY)
        self._jumps *= kept
        self._drifts = take_rows(self._drifts, seen.old_rows, 0) * math.exp(-seen.elapsed / _FADES)
        for record, truth in due:
            self._sums[:, record.lead] *= kept
            _add_errors(record, truth.poses, self._sums)


@kernel
def _lean(sums: Array, jumps: Array, kinds: Array, pulls: Array, moves: Array) -> None:
    """Take the news out of `pulls` (L, A), which are NaN where unknown, and fill `moves`."""
    news = np.empty(len(KINDS))
    for kind in range(len(KINDS)):
        news[kind] = _NEWS * ((jumps[0, kind] + _FIRST_JUMP) / (jumps[1, kind] + 1) + _NOISE)
    for agent, kind in enumerate(kinds):
        if math.isnan(pulls[0, agent].real):
            pulls[:, agent] = 0
            continue
        jump = 0.0
        for lead in range(len(pulls)):
            jump = max(jump, length(pulls[lead, agent]))
        jumps[0, kind] += min(jump, 2 * news[kind])
        jumps[1, kind] += 1
        for lead in range(len(pulls)):
            pulls[lead, agent] *= 1 / (1 + (jump / news[kind]) ** 4)
            best = sums[0, lead, kind] / (sums[1, lead, kind] + _PRIOR)
            moves[lead, agent] = pulls[lead, agent] * min(max(best + _FOR_CALM, 0.0), _MOST)


@kernel
def _add_errors(record: _Record, truth: Array, sums: Array) -> None:
    for agent, kind in enumerate(record.kinds):
        error = complex(truth[agent, 0], truth[agent, 1]) - record.positions[agent]
        if not math.isnan(error.real):
            pull = record.pulls[agent]
            weight = 1 / (length(error) + length(pull) + _NOISE)  # which aims at distance
            sums[0, record.lead, kind] += weight * (error * pull.conjugate()).real
            sums[1, record.lead, kind] += weight * (pull * pull.conjugate()).real
