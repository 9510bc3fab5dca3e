"""The stage that moves each first mode towards the experts, as far as that has been helping.

The first mode is one expert's. Experts err in different ways, so a point among them is nearer to
the truth, and the weights follow the last seconds where one expert may be steadily the best.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.stage import KINDS, LEADS, Draft, Observation, Stage, Truth
from traj_agg_ros.core.mixing.shifting import shift_firsts
from traj_agg_ros.core.plane import length, unit
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 5.0  # seconds: a longer one is no better, and holds on to an expert that has turned bad
_RIDGE = 3.0  # metres for each second of lead time, of pulls that did not help
_INHERITED = 0.8  # of the shares of the lead time before, which has its truth sooner
_FLOOR, _LEVERAGE = 0.05, 0.3  # a sample counts as 1 / (its error + so many m/s + so many pulls)
_SWEEPS = 3  # of the solver, which goes on from its last answer
# An expert this many metres away, or this many aside, pulls half as hard. Further off it predicts
# another manoeuvre, and nobody drives between two.
_FAR, _ASIDE = 6.0, 1.5
_DISTRUSTED = 0.1  # of an even share of the weight: an expert with less pulls less


class _Record(NamedTuple):
    lead: int
    kinds: Array  # int64 (A,)
    positions: Array  # complex (A,): of the first mode before it moved
    moves: Array  # complex (A,)
    pulls: Array  # complex (A, N)


class _Model(NamedTuple):
    """Regression with no negative share, for L lead times, G kinds of agent and N experts."""

    sums: Array  # (L, G, N, N + 1): of pull · pull, and of pull · error
    solution: Array  # (L, G, N)
    shares: Array  # the same, cut to a sum of 1


class Blending(Stage[_Record]):
    switch = "correction"

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        shape = len(LEADS), len(KINDS), len(experts)
        self._model = _Model(np.zeros((*shape, len(experts) + 1)), np.zeros(shape), np.zeros(shape))

    def apply(self, draft: Draft) -> Mapping[int, _Record]:
        assert draft.corrected is not None
        positions, kinds = draft.first_positions(), draft.kinds
        pulls = np.zeros((*positions.shape, len(self.experts)), complex)
        moves = np.zeros_like(positions)
        _find_pulls(draft.corrected.centres, positions, draft.weights, pulls)
        _add_up(pulls, self._model.shares, kinds, moves)
        shift_firsts(draft.mixture, draft.modes, draft.lead_steps, moves)
        return {
            step: _Record(lead, kinds, positions[lead], moves[lead], pulls[lead])
            for lead, step in enumerate(draft.lead_steps)
        }

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        for record, truth in due:
            self._model.sums[record.lead] *= math.exp(-seen.elapsed / _MEMORY)
            _add_samples(self._model.sums[record.lead], record, truth.poses)
        if due:
            _refit(self._model)


@kernel
def _find_pulls(centres: Array, positions: Array, weights: Array, pulls: Array) -> None:
    """Fill `pulls` (L, A, N) with the ways from each first mode to the experts' `centres`."""
    leads, agents, experts = pulls.shape
    for agent in range(agents):
        back, awake = unit(positions[-1, agent]).conjugate(), 0
        for expert in range(experts):
            awake += weights[agent, expert] > 0
        for expert in range(experts if _is_known(positions[-1, agent]) else 0):
            far = aside = 0.0
            for lead in range(leads):
                pull = centres[agent, expert, lead] - positions[lead, agent]
                if _is_known(pull):
                    pulls[lead, agent, expert] = pull
                    far, aside = max(far, length(pull)), max(aside, abs((pull * back).imag))
            share = min(weights[agent, expert] * awake / _DISTRUSTED, 1.0)
            share /= 1 + (far / _FAR) ** 4 + (aside / _ASIDE) ** 4
            for lead in range(leads):
                pulls[lead, agent, expert] *= share


@helper
def _is_known(point: complex) -> bool:
    return not math.isnan(point.real)


@kernel
def _add_up(pulls: Array, shares: Array, kinds: Array, moves: Array) -> None:
    leads, agents, experts = pulls.shape
    for lead in range(leads):
        for agent in range(agents):
            for expert in range(experts):
                moves[lead, agent] += (
                    pulls[lead, agent, expert] * shares[lead, kinds[agent], expert]
                )


@kernel
def _add_samples(sums: Array, record: _Record, truth: Array) -> None:
    pulls, floor = record.pulls, _FLOOR * LEADS[record.lead]
    for agent in range(len(truth)):
        error = complex(truth[agent, 0], truth[agent, 1]) - record.positions[agent]
        squares, count = 0.0, 0
        for pull in pulls[agent]:
            squares, count = squares + pull.real**2 + pull.imag**2, count + (pull != 0)
        if not (count and _is_known(error)):
            continue
        left = length(error - record.moves[agent])
        weight, kind = (
            1 / (left + floor + _LEVERAGE * math.sqrt(squares / count)),
            record.kinds[agent],
        )
        for i in range(pulls.shape[1]):
            x, y = weight * pulls[agent, i].real, weight * pulls[agent, i].imag
            for j in range(pulls.shape[1]):
                sums[kind, i, j] += x * pulls[agent, j].real + y * pulls[agent, j].imag
            sums[kind, i, -1] += x * error.real + y * error.imag


@kernel
def _refit(model: _Model) -> None:
    """By coordinate descent."""
    sums, solution, shares = model
    leads, kinds, experts = shares.shape
    for lead in range(leads):
        ridge = _RIDGE * LEADS[lead]
        for kind in range(kinds):
            total = 0.0
            for _ in range(_SWEEPS):
                total = 0.0
                for i in range(experts):
                    before = _INHERITED * shares[lead - 1, kind, i] if lead else 0.0
                    slope = sums[lead, kind, i, -1] + ridge * (before - solution[lead, kind, i])
                    for j in range(experts):
                        slope -= sums[lead, kind, i, j] * solution[lead, kind, j]
                    better = solution[lead, kind, i] + slope / (sums[lead, kind, i, i] + ridge)
                    solution[lead, kind, i] = max(better, 0.0)
                    total += solution[lead, kind, i]
            for i in range(experts):
                shares[lead, kind, i] = solution[lead, kind, i] / max(total, 1.0)
