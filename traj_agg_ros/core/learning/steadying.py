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
    flickers: Array  # complex (A,): of the way to the last frame's, or 0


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
        pulls = draft.previous.paths.T.take(steps, axis=0) - own
        gap = (draft.mixture.stamp - draft.last.stamp) / SECOND if draft.last else 0.0
        flickers = np.zeros_like(own)
        _find_flickers(self._jumps, self._drifts, (draft.rows, kinds), gap, (pulls, flickers))
        moves = np.zeros_like(own)
        _lean(self._sums, kinds, pulls, flickers, moves)
        shift_firsts(draft.mixture, draft.modes, steps, moves)
        smooth(draft.mixture, draft.modes.starts[:-1])
        return {step: _Record(at, kinds, own[at], flickers[at]) for at, step in enumerate(steps)}

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        kept = math.exp(-seen.elapsed / _MEMORY)
        self._jumps *= kept
        self._drifts = take_rows(self._drifts, seen.old_rows, 0) * math.exp(-seen.elapsed / _FADES)
        for record, truth in due:
            self._sums[:, record.lead] *= kept
            _add_errors(record, truth.poses, self._sums)


@kernel
def _find_flickers(
    jumps: Array, drifts: Array, agents: tuple[Array, Array], gap: float, ways: tuple[Array, Array]
) -> None:
    """`ways` (L, A) are the pulls, or NaN, and what is left of them without drift and news."""
    (rows, kinds), (pulls, flickers), news = agents, ways, np.empty(len(KINDS))
    for kind in range(len(KINDS)):
        news[kind] = _NEWS * ((jumps[0, kind] + _FIRST_JUMP) / (jumps[1, kind] + 1) + _NOISE)
    for agent, kind in enumerate(kinds):
        row, jump = rows[agent], 0.0
        if row < 0 or math.isnan(pulls[0, agent].real):
            continue
        for lead in range(len(pulls)):
            flickers[lead, agent] = pulls[lead, agent] - drifts[row, lead]
            jump = max(jump, length(flickers[lead, agent]))
        jumps[0, kind] += min(jump, 2 * news[kind])
        jumps[1, kind] += 1
        for lead in range(len(pulls)):
            flickers[lead, agent] *= 1 / (1 + (jump / news[kind]) ** 4)
            drifts[row, lead] += flickers[lead, agent] * (gap / (gap + _DRIFT_OVER))


@kernel
def _lean(sums: Array, kinds: Array, pulls: Array, flickers: Array, moves: Array) -> None:
    """A mode stays between where it is and where it was, so it never overshoots."""
    for lead in range(len(pulls)):
        for agent, kind in enumerate(kinds):
            pull, flicker = pulls[lead, agent], flickers[lead, agent]
            if flicker != 0:
                best = sums[0, lead, kind] / (sums[1, lead, kind] + _PRIOR)
                along = (flicker * pull.conjugate()).real / (length(pull) ** 2 + 1e-12)
                share = min(max(best + _FOR_CALM, 0.0), _MOST) * along
                moves[lead, agent] = pull * min(max(share, 0.0), 1.0)


@kernel
def _add_errors(record: _Record, truth: Array, sums: Array) -> None:
    for agent, kind in enumerate(record.kinds):
        error = complex(truth[agent, 0], truth[agent, 1]) - record.positions[agent]
        if not math.isnan(error.real):
            pull = record.flickers[agent]
            weight = 1 / (length(error) + length(pull) + _NOISE)  # which aims at distance
            sums[0, record.lead, kind] += weight * (error * pull.conjugate()).real
            sums[1, record.lead, kind] += weight * (pull * pull.conjugate()).real
