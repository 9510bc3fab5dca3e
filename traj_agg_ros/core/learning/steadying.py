"""The stage that leans each first mode on the last frame's, as far as that has been helping."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.learning.stage import KINDS, LEADS, Draft, Observation, Stage, Truth
from traj_agg_ros.core.mixing.shifting import Shifts, shift
from traj_agg_ros.core.mixing.smoothing import smooth
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 10.0  # seconds, which holds a few manoeuvres
_PRIOR = 0.5  # metres of pulls that did not help, which the sums start with
_FOR_CALM = 0.4  # added to the best share: near the best, error grows slowly and jitter falls fast
_MOST = 0.7  # of the way, so that a mode lags its experts by about two frames at most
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

    def apply(self, draft: Draft) -> Mapping[int, _Record]:
        mixture, steps, kinds = draft.mixture, draft.lead_steps, draft.kinds
        firsts = draft.modes.starts[:-1]
        own = mixture.means[firsts[:, None], steps, :2] @ [1, 1j]
        pulls = draft.previous.paths[:, steps] - own
        known = ~np.isnan(pulls[:, 0]) & (mixture.lengths[firsts] > steps[-1])
        pulls[~known] = 0

        jumps = abs(pulls).max(axis=1)
        news = _NEWS * ((self._jumps[0] + _FIRST_JUMP) / (self._jumps[1] + 1) + _NOISE)[kinds]
        self._jumps += _by_kind(kinds, np.minimum(jumps, 2 * news), known)
        pulls /= 1 + (jumps / news)[:, None] ** 4

        best = self._sums[0] / (self._sums[1] + _PRIOR)
        shares = np.clip(best + _FOR_CALM, 0, _MOST)[: len(steps)].T[kinds]
        ways, agents = np.exp(1j * mixture.means[firsts, 0, 2].astype(float)), known.nonzero()[0]
        shifts = Shifts(pulls * shares, ways, firsts[agents], agents, np.ones(len(agents)))
        shift(mixture, steps, shifts)
        smooth(mixture, firsts)
        return {step: _Record(at, kinds, own[:, at], pulls[:, at]) for at, step in enumerate(steps)}

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        kept = math.exp(-seen.elapsed / _MEMORY)
        self._jumps *= kept
        for record, truth in due:
            errors = truth.positions - record.positions
            known = ~np.isnan(errors)
            errors, pulls = errors[known], record.pulls[known]
            weighted = pulls.conjugate() / (abs(errors) + abs(pulls) + _NOISE)  # aims at distance
            new = _by_kind(record.kinds[known], (errors * weighted).real, (pulls * weighted).real)
            self._sums[:, record.lead] = kept * self._sums[:, record.lead] + new


def _by_kind(kinds: Array, *terms: Array) -> list[Array]:
    return [np.bincount(kinds, term, len(KINDS)) for term in terms]
