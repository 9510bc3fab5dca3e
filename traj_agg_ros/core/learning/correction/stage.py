"""The stage that moves each expert's modes by the error that is expected of them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.correction import regression, saving, trust
from traj_agg_ros.core.learning.correction.features import features_of
from traj_agg_ros.core.learning.correction.moving import moved
from traj_agg_ros.core.learning.correction.places import new_places, note
from traj_agg_ros.core.learning.correction.regression import Regression, Samples
from traj_agg_ros.core.learning.correction.trends import NO_TRENDS, follow_trends
from traj_agg_ros.core.learning.stage import (
    LEADS,
    Corrected,
    Draft,
    Figures,
    Observation,
    Stage,
    State,
    Truth,
)
from traj_agg_ros.core.mixing.modes import Forecasts
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 60.0  # seconds: long enough for a few turns and stops
_RELEARNING = 2.0  # 1/s: how fast the past fades while no shift comes true
_REFIT_EVERY = 0.25  # seconds, in which the coefficients hardly change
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


class _Scored(NamedTuple):
    """A record against its truth. What is not known is NaN."""

    errors: Array  # (E, 2): along and across, before the shift
    strayed: Array  # complex (A,): from where its velocity would have taken it
    rows: Array  # int64 (E,): in the table of agents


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
        values = features.values
        proposals = regression.propose(self._model, kinds, experts, values, seconds)
        shares, doubts = trust.judge(self._records, proposals, draft.rows[agents])
        proposed = proposals.shifts
        applied = (proposed * shares).view(complex)[..., 0]

        # Move the modes. While a shift is in doubt, the expert's own top mode stays beside them.
        if draft.mixture.mode_steps is not None:
            for lead in range(1, len(seconds)):  # once a forecast has ended, its shift is held
                np.copyto(applied[lead], applied[lead - 1], where=np.isnan(forecasts.centres[lead]))
        has_room = bool(self.settings.max_modes) and not self.settings.samples
        doubts *= has_room & (abs(applied[-1]) > self.settings.mode_separation)
        ways = features.directions[agents]
        draft.mixture = moved(draft, vectors := applied * ways, ways, doubts)
        draft.corrected = _corrected(forecasts, vectors, draft.weights.shape)

        return {
            step: _Record(
                samples=Samples(lead, seconds[lead], kinds, experts, values[lead], proposed[lead]),
                agents=agents,
                centres=forecasts.centres[lead],
                applied=applied[lead],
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
        self._totals *= math.exp(-seen.elapsed / _REPORTED_OVER)
        self._errors *= math.exp(-seen.elapsed / _ERRORS_OVER)
        scored, found = np.zeros(self._model.totals.shape, bool), []
        for record, truth in due:
            strayed = np.full(len(truth.rows), math.nan, complex)
            errors = np.full((len(record.agents), 2), math.nan)
            found.append(_Scored(errors, strayed, truth.rows[record.agents]))
            _score(record, truth, self._trends.settled, found[-1], scored)
            _add_to_figures(record, truth, errors, self._totals, self._errors)
        _age(self._model, self._records, scored, seen.elapsed)
        for (record, _), (errors, strayed, rows) in zip(due, found, strict=True):
            samples = record.samples
            note(
                self._places, record.cells, samples.lead, strayed, regression.bound(samples.seconds)
            )
            regression.add_samples(self._model, samples, errors)
            trust.add(self._records, samples, errors, rows, seen.elapsed)
        trust.sum_up(self._records)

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


def _corrected(forecasts: Forecasts, shifts: Array, shape: tuple[int, ...]) -> Corrected:
    centres, sizes = np.full((*shape, len(shifts)), math.nan, complex), np.zeros(shape)
    centres[forecasts.agents, forecasts.experts] = (forecasts.centres + shifts).T
    sizes[forecasts.agents, forecasts.experts] = abs(shifts[-1])
    return Corrected(centres, sizes)


@kernel
def _score(record: _Record, truth: Truth, settled: Array, out: _Scored, scored: Array) -> None:
    """Fill `out`, and mark the kinds, experts and lead times that it has errors for."""
    samples = record.samples
    for forecast in range(len(record.agents)):
        agent, row = record.agents[forecast], out.rows[forecast]
        back = record.directions[agent].conjugate()
        # A step of the track is no error of the expert's.
        if row < 0 or back == 0 or settled[row] <= 0.75 * samples.seconds:
            continue
        position = complex(truth.poses[agent, 0], truth.poses[agent, 1])
        error = (position - record.centres[forecast]) * back
        out.errors[forecast, 0], out.errors[forecast, 1] = error.real, error.imag
        out.strayed[agent] = (position - record.coasting[agent]) * back
        if not math.isnan(error.real):
            scored[samples.kinds[forecast], samples.experts[forecast], samples.lead] = True


@kernel
def _add_to_figures(
    record: _Record, truth: Truth, errors: Array, totals: Array, own: Array
) -> None:
    """Each expert counts by its weight. Where the guard leads, no correction went out."""
    for forecast in range(len(errors)):
        agent, expert = record.agents[forecast], record.samples.experts[forecast]
        error, applied = complex(errors[forecast, 0], errors[forecast, 1]), record.applied[forecast]
        if not (math.isnan(error.real) or truth.guarded[agent]):
            weight = truth.weights[agent, expert]
            totals[0] += weight
            totals[1] += weight * length(applied)
            totals[2] += weight * length(error)
            totals[3] += weight * length(error - applied)
        position = complex(truth.poses[agent, 0], truth.poses[agent, 1])
        miss = length(position - record.centres[forecast])
        if not math.isnan(miss):
            own[0, expert] += miss
            own[1, expert] += 1


@kernel
def _age(model: Regression, records: trust.Records, scored: Array, elapsed: float) -> None:
    """Sums fade only when they are added to, and fast if the site or an expert has changed."""
    for kind, expert, lead in np.ndindex(scored.shape):
        if not scored[kind, expert, lead]:
            continue
        most = 0.0
        for axis in range(2):
            distrust = 1 - records.shares[kind, expert, axis]
            kept = math.exp(-elapsed * (1 / _MEMORY + _RELEARNING * distrust**4))
            sums, most = model.sums[kind, expert, lead, axis], max(most, kept)
            for i in range(sums.shape[0]):
                for j in range(sums.shape[1]):
                    sums[i, j] *= kept
        model.totals[kind, expert, lead] *= most
        trust.age(records, kind, expert, lead, elapsed)
