"""The stage that moves each expert's modes by the error that is expected of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.learning.correction import regression, saving, trust
from traj_agg_ros.core.learning.correction.features import Features, features_of
from traj_agg_ros.core.learning.correction.places import new_places, note
from traj_agg_ros.core.learning.correction.regression import Samples
from traj_agg_ros.core.learning.correction.trends import NO_TRENDS, follow_trends
from traj_agg_ros.core.learning.stage import (
    LEADS,
    Draft,
    Figures,
    Observation,
    Stage,
    State,
    Truth,
)
from traj_agg_ros.core.mixing.modes import Forecasts
from traj_agg_ros.core.mixing.shifting import Shifts, shift
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 60.0  # seconds: long enough for a few turns and stops
_RELEARNING = 2.0  # 1/s: how fast the past fades while no shift comes true
_REFIT_EVERY = 0.25  # seconds, in which the coefficients hardly change
_MOST, _MOST_PER_SECOND = 0.5, 1.5  # metres: the bound on a shift, which is a firm manoeuvre
_NEAR = 0.5  # metres of travel, which keeps the ratio of two short paths defined
_REPORTED_OVER, _ERRORS_OVER = 10.0, 1.0  # seconds: the gain is to be steady, and a fault to show


class _Record(NamedTuple):
    """One frame's E forecasts of A agents, at one lead time. Vectors are complex."""

    samples: Samples
    agents: Array  # int64 (E,)
    centres: Array  # (E,): before the shift
    applied: Array  # (E,): the shift, in the agent's own frame
    directions: Array  # (A,)
    cells: Array  # int64 (A,)
    coasting: Array  # (A,)


class Correction(Stage[_Record]):
    switch, per_expert = "correction", True

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._model = regression.new_regression(len(experts))
        self._records = trust.new_records(len(experts))
        self._places, self._trends = new_places(len(LEADS)), NO_TRENDS
        self._changed = np.zeros(self._model.totals.shape[:2], bool)
        self._unfitted = 0.0  # seconds
        self._totals = np.zeros(4)  # of weights, shifts, errors before, and errors after
        self._errors = np.zeros((2, len(experts)))  # each expert's sums of errors, and of 1

    def forget_agents(self) -> None:
        self._trends = NO_TRENDS
        self._records = trust.follow_agents(self._records, np.empty(0, np.int64), 0.0)

    def apply(self, draft: Draft) -> Mapping[int, _Record]:
        # What error to expect of each expert, and how far that can be trusted for this agent.
        features, seconds = features_of(draft, self._trends, self._places), draft.lead_times
        forecasts = features.forecasts
        agents, experts, kinds = forecasts.agents, forecasts.experts, draft.kinds[forecasts.agents]
        proposals = regression.propose(self._model, kinds, experts, features.values)
        proposed, most = proposals.shifts, _bound(seconds[:, None])
        proposed *= most / np.maximum(abs(proposed.view(complex)), most)
        shares, doubts = trust.judge(self._records, proposals, draft.rows[agents])
        applied = (proposed * shares[:, None]).view(complex)[..., 0]

        # Move the modes. While a shift is in doubt, the expert's own top mode stays beside them.
        for lead in range(1, len(seconds)):  # once a forecast has ended, its shift is held
            ended = np.isnan(forecasts.centres[lead])
            applied[ended, lead] = applied[ended, lead - 1]
        shifts = _shifts(draft, features, applied)
        if self.settings.max_modes and not self.settings.samples:
            doubts[abs(applied[:, -1]) <= self.settings.mode_separation] = 0
            draft.mixture, places = _with_copies(draft.mixture, forecasts, doubts)
            shifts = shifts._replace(modes=places[shifts.modes])
        shift(draft.mixture, draft.lead_steps, shifts)

        values, by_lead = features.values, proposed.swapaxes(0, 1).copy()
        return {
            step: _Record(
                samples=Samples(lead, seconds[lead], kinds, experts, values[lead], by_lead[lead]),
                agents=agents,
                centres=forecasts.centres[lead],
                applied=applied[:, lead],
                directions=features.directions,
                cells=features.cells,
                coasting=features.coasting[lead],
            )
            for lead, step in enumerate(draft.lead_steps)
        }

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        self._trends = follow_trends(self._trends, seen)
        self._records = trust.follow_agents(self._records, seen.old_rows, seen.elapsed)
        if not due:
            return
        scored, found = np.zeros(self._model.totals.shape, bool), []
        for record, truth in due:
            back = np.where(record.directions == 0, math.nan, record.directions.conjugate())
            # A step of the track is no error of the expert's.
            samples, settled = record.samples, take_rows(self._trends.settled, truth.rows, 0)
            positions = np.where(settled > 0.75 * samples.seconds, truth.positions, math.nan)
            errors = (positions[record.agents] - record.centres) * back[record.agents]
            known = ~np.isnan(errors)
            scored[samples.kinds[known], samples.experts[known], samples.lead] = True
            found.append(errors.view(float).reshape(-1, 2))
            strayed = (positions - record.coasting) * back
            note(self._places, record.cells, samples.lead, strayed, _bound(samples.seconds))
            self._add_to_figures(record, truth, errors, known)
        self._age(scored, seen.elapsed)
        for (record, truth), errors in zip(due, found, strict=True):
            regression.add_samples(self._model, record.samples, errors)
            trust.add(
                self._records, record.samples, errors, truth.rows[record.agents], seen.elapsed
            )

        self._changed |= scored.any(axis=2)
        self._unfitted += seen.elapsed
        if self._unfitted >= _REFIT_EVERY:
            regression.refit(self._model, self._changed)
            self._changed[:], self._unfitted = False, 0.0

    def state(self) -> State:
        return saving.state_of(self._model, self._places, self.experts)

    def restore(self, state: State) -> None:
        saving.restore(self._model, self._places, state, self.experts)

    def figures(self) -> Figures:
        weight, size, before, after = self._totals.tolist()
        figures: Figures = {"correction_m": math.nan, "correction_gain": math.nan}
        if self.is_on and weight >= 0.5:
            figures = {
                "correction_m": size / weight,
                "correction_gain": 1 - after / (before + 1e-9),
            }
        if self.is_on:  # later stages see only the corrected experts
            figures["error_m"] = self._errors[0] / np.where(
                self._errors[1], self._errors[1], np.nan
            )
        return figures

    def _age(self, scored: Array, elapsed: float) -> None:
        """Sums fade only when they are added to, and fast if the site or an expert has changed."""
        distrust = 1 - trust.of_kinds(self._records)[:, :, None]
        kept = np.exp(-elapsed * (1 / _MEMORY + _RELEARNING * distrust**4) * scored[..., None])
        self._model.sums[...] *= kept[..., None, None]
        self._model.totals[...] *= kept.max(axis=3)
        trust.age(self._records, scored, elapsed)
        self._totals *= math.exp(-elapsed / _REPORTED_OVER)
        self._errors *= math.exp(-elapsed / _ERRORS_OVER)

    def _add_to_figures(self, record: _Record, truth: Truth, errors: Array, known: Array) -> None:
        """Each expert counts by its weight. Where the guard leads, no correction went out."""
        agents, errors, applied = record.agents[known], errors[known], record.applied[known]
        weights = truth.weights[agents, record.samples.experts[known]] * ~truth.guarded[agents]
        terms = np.array([np.ones(len(agents)), applied, errors, errors - applied])
        self._totals += abs(terms) @ weights

        errors = abs(truth.positions[record.agents] - record.centres)
        experts, errors = record.samples.experts[errors >= 0], errors[errors >= 0]
        self._errors += [np.bincount(experts, own, len(self.experts)) for own in (errors, None)]


def _bound(seconds: Any) -> Any:
    return _MOST + _MOST_PER_SECOND * seconds


def _shifts(draft: Draft, features: Features, applied: Array) -> Shifts:
    """A mode that stays behind its forecast's centre has less of that one's error."""
    forecasts, mixture = features.forecasts, draft.mixture
    chosen = np.arange(len(applied)).repeat(np.diff(forecasts.starts))
    leads = np.maximum((~np.isnan(forecasts.centres)).sum(axis=0) - 1, 0)[chosen]
    modes, steps = np.arange(len(chosen)), np.array(draft.lead_steps)[leads]
    travel = np.hypot(mixture.means[modes, steps, 0], mixture.means[modes, steps, 1])
    shares = np.fmin((travel + _NEAR) / (abs(forecasts.centres[leads, chosen]) + _NEAR), 1)
    directions = features.directions[forecasts.agents]
    vectors, moved = applied * directions[:, None], abs(applied).sum(axis=1)[chosen] > 0
    return Shifts(vectors, directions, modes[moved], chosen[moved], shares[moved])


def _with_copies(mixture: Mixture, forecasts: Forecasts, doubts: Array) -> tuple[Mixture, Array]:
    """With a copy of each doubted forecast's top mode, and the other modes' new places."""
    tops, doubts = forecasts.tops[doubts > 0], doubts[doubts > 0]
    counts = np.ones(len(mixture.means), np.int64)
    counts[tops] = 2
    places = counts.cumsum() - counts
    if not len(tops):
        return mixture, places
    wider = mixture.take(np.arange(len(mixture.ids)), np.arange(len(counts)).repeat(counts))
    wider.probabilities[places[tops]] *= 1 - doubts
    wider.probabilities[places[tops] + 1] *= doubts
    totals = np.add.reduceat(counts, mixture.starts[:-1]).astype(np.uint32)
    return replace(wider, mode_counts=totals), places
