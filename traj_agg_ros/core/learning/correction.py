"""Correct: shifts each expert's modes by the error that is expected of them.

It is model output statistics (Glahn and Lowry, 1972): ridge regression of the error, along and
across, for each expert, kind of agent and lead time. No feature tells of another expert, so an
expert is corrected just as it would be alone.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.draft import KINDS, LEADS, Draft, Misses, Moving
from traj_agg_ros.core.learning.misses import fade
from traj_agg_ros.core.learning.motion import TRENDS
from traj_agg_ros.core.learning.stage import Figures, Observation, Stage, Truth
from traj_agg_ros.core.learning.trial import TRIAL_SUMS, add_trial, helpful_share
from traj_agg_ros.core.mixing.modes import Modes
from traj_agg_ros.core.mixing.shifting import without_rolling_back
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.tuning import Tuning

#: Each is a vector in metres at the lead time. The last is from the expert to a constant velocity.
FEATURES = (*TRENDS, "coasting")
_COUNT = len(FEATURES)
_REPORTED_OVER = 10.0  # seconds, so that the gain on /diagnostics is steady


class _Proposals(NamedTuple):
    """All but `centres` are in the agent's own frame."""

    kinds: Array  # int64 (A,)
    ways: Array  # complex (A,)
    centres: Array  # complex (A, N, P)
    features: Array  # float32 (L, A, N, 2, F): along and across
    shifts: Array  # complex (L, A, N, 2): the error to expect, and the part of it that was applied


class _Record(NamedTuple):
    lead: int
    seconds: float
    proposals: _Proposals


class Correction(Stage[_Record]):
    name, switch, per_expert, saved = "regression", "correction", True, ("sums", "trials")

    def declare(self, experts: int) -> None:
        each = experts, len(KINDS)
        # Of x·xᵀ and of x·error, for each lead time and axis.
        self.learned["sums"] = np.zeros((*each, len(LEADS), 2, _COUNT, _COUNT + 1))
        self.learned["trials"] = np.zeros((*each, TRIAL_SUMS))
        self.learned["totals"] = np.zeros(4)  # of weights, shifts, errors before and errors after

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, _Record]]:
        leads, motion, (agents, experts) = draft.leads, draft.motion, draft.weights.shape
        shape = len(leads.spline), agents, experts, 2
        proposals = _Proposals(
            motion.kinds, motion.ways, draft.forecasts.centres,
            np.zeros((*shape, _COUNT), np.float32), np.zeros(shape, complex),
        )  # fmt: skip
        sums, trials, _ = self.learned.values()
        fitted = np.zeros(sums.shape[:-1])
        _fit(sums, motion.kinds, self.tuning.ridge * leads.seconds[: shape[0]], fitted)
        _propose(fitted, trials, motion, draft.misses, leads.seconds, self.constants, proposals)
        shifts = np.empty_like(draft.forecasts.points)
        _spread(proposals, draft.modes, draft.forecasts.points, motion.starts, shifts)
        records = {step: _Record(lead, seconds, proposals) for lead, step, seconds in leads.times}
        return draft._replace(shifts=shifts), records

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        if due:
            self.learned["totals"] *= math.exp(-seen.elapsed / _REPORTED_OVER)
        sums, trials, totals = self.learned.values()
        for record, truth in due:
            _add(sums, trials, totals, record, truth, seen.elapsed, self.constants)

    def check(self, key: str, array: Array) -> None:
        if key == "trials":
            return super().check(key, array[..., 1:])
        spectrum = np.linalg.eigvalsh(array[..., :-1])
        if (spectrum[..., 0] < -1e-6 * (spectrum[..., -1] + 1)).any():
            raise ValueError("these are no sums of squares")

    def figures(self) -> Figures:
        weight, size, before, after = self.learned["totals"].tolist()
        if not self.is_on or weight < 0.5:
            return {"correction_m": math.nan, "correction_gain": math.nan}
        return {"correction_m": size / weight, "correction_gain": 1 - after / (before + 1e-9)}


@kernel
def _fit(sums: Array, kinds: Array, ridges: Array, fitted: Array) -> None:
    """The coefficients, for the kinds that are present.

    A lead time's ridge pulls them towards those of the lead time before, whose truth comes sooner.
    """
    present, system = 0, np.empty((_COUNT, _COUNT + 1))
    for kind in kinds:
        present |= 1 << kind
    for expert in range(len(sums)):
        for kind in range(len(KINDS)):
            for lead in range(len(ridges) if present >> kind & 1 else 0):
                ridge = ridges[lead]
                for axis in range(2):
                    for i in range(_COUNT):
                        for j in range(_COUNT + 1):
                            system[i, j] = sums[expert, kind, lead, axis, i, j]
                        before = fitted[expert, kind, lead - 1, axis, i] if lead else 0.0
                        system[i, i] += ridge
                        system[i, _COUNT] += ridge * before
                    _solve(system, fitted[expert, kind, lead, axis])


@helper
def _solve(system: Array, solution: Array) -> None:
    """Gaussian elimination, which needs no pivoting for a positive definite matrix."""
    for i in range(_COUNT):
        for row in range(i + 1, _COUNT):
            factor = system[row, i] / system[i, i]
            for j in range(i, _COUNT + 1):
                system[row, j] -= factor * system[i, j]
    for i in range(_COUNT - 1, -1, -1):
        rest = system[i, _COUNT]
        for j in range(i + 1, _COUNT):
            rest -= system[i, j] * solution[j]
        solution[i] = rest / system[i, i]


@kernel
def _propose(
    fitted: Array,
    trials: Array,
    motion: Moving,
    misses: Misses,
    seconds: Array,
    constants: Array,
    out: _Proposals,
) -> None:
    tuning: Tuning = constants[0]
    (leads, agents, experts, _), turned = out.shifts.shape, np.empty(_COUNT, np.complex128)
    for agent in range(agents):
        kind, back = motion.kinds[agent], motion.ways[agent].conjugate()
        for i in range(_COUNT - 1):
            turned[i] = motion.trends[agent, i] * back
        for expert in range(experts if motion.settled[agent] > 0 else 0):
            share = min(helpful_share(trials[expert, kind], 0.0, tuning.floor), 1.0)
            # The bound, in usual misses. It is wider for an agent that the expert is missing now.
            usual, present = misses.usual[kind, expert, 0], misses.present[agent, expert]
            along = max(tuning.bound, present.real / (usual.real + 1e-9))
            across = max(tuning.bound, present.imag / (usual.imag + 1e-9))
            for lead in range(leads):
                centre, time = out.centres[agent, expert, lead], seconds[lead]
                if math.isnan(centre.real):
                    break
                # What an expert says that is unusual for it is its warning, and is left alone.
                coasting = motion.starts[agent] + motion.velocities[agent] * time - centre
                limit = tuning.unusual * misses.departures[kind, expert, lead] + 1e-9
                trust = max(1 - (length(coasting) / limit) ** 4, 0.0)
                trust, x, y = trust * motion.settled[agent], 0.0, 0.0
                turned[-1] = coasting * back
                for i in range(_COUNT):
                    scale = trust * time if i < _COUNT - 1 else trust
                    ahead, aside = scale * turned[i].real, scale * turned[i].imag
                    out.features[lead, agent, expert, 0, i] = ahead
                    out.features[lead, agent, expert, 1, i] = aside
                    x += fitted[expert, kind, lead, 0, i] * ahead
                    y += fitted[expert, kind, lead, 1, i] * aside
                usual = misses.usual[kind, expert, lead]
                x = min(max(x, -along * usual.real), along * usual.real)
                y = min(max(y, -across * usual.imag), across * usual.imag)
                out.shifts[lead, agent, expert, 0] = complex(x, y)
                out.shifts[lead, agent, expert, 1] = complex(x, y) * share


@kernel
def _spread(proposals: _Proposals, modes: Modes, points: Array, starts: Array, out: Array) -> None:
    """Give each mode its expert's shift. It holds after the last lead time that the expert has."""
    for mode in range(len(points)):
        agent, expert = modes.owners[mode], modes.sources[mode]
        before, way, shift, moved = starts[agent], proposals.ways[agent], 0j, 0j
        for at in range(points.shape[1]):
            if at < len(proposals.shifts) and not math.isnan(
                proposals.centres[agent, expert, at].real
            ):
                shift = proposals.shifts[at, agent, expert, 1] * way
            moved = without_rolling_back(shift, moved, points[mode, at] - before, way)
            out[mode, at], before = moved, points[mode, at]


@kernel
def _add(
    sums: Array,
    trials: Array,
    totals: Array,
    record: _Record,
    truth: Truth,
    elapsed: float,
    constants: Array,
) -> None:
    """A sample counts as 1 / its remaining error, which aims at distance and resists outliers."""
    lead, seconds, (kinds, ways, centres, features, shifts) = record
    tuning: Tuning = constants[0]
    kept, tried = math.exp(-elapsed / tuning.memory), math.exp(-elapsed / tuning.trial)
    assert sums.shape[-2:] == (_COUNT, _COUNT + 1)
    assert features.shape[-2:] == (2, _COUNT)
    for expert in range(len(sums)):
        faded = 0  # a bit for each kind
        for agent in range(len(kinds)):
            kind, true = kinds[agent], complex(truth.poses[agent, 0], truth.poses[agent, 1])
            error = (true - centres[agent, expert, lead]) * ways[agent].conjugate()
            if math.isnan(error.real):
                continue
            own = sums[expert, kind, lead]
            if not faded >> kind & 1:
                faded |= 1 << kind
                for axis, i in np.ndindex(2, _COUNT):
                    fade(own[axis, i], kept)
                fade(trials[expert, kind], 1.0 if lead else tried)
            proposed, applied = shifts[lead, agent, expert, 0], shifts[lead, agent, expert, 1]
            if lead == 0:  # its truth comes soonest
                add_trial(trials[expert, kind], error, proposed, applied, seconds, tuning.floor)

            x, along, across = features[lead, agent, expert], 0.0, 0.0
            for i in range(_COUNT):
                along, across = along + x[0, i] * x[0, i], across + x[1, i] * x[1, i]
            leverage = 1 + tuning.leverage / seconds * math.sqrt(along + across)
            weight = 1 / ((length(error - proposed) + tuning.floor * seconds) * leverage)
            for axis in range(2):
                _add_sample(own[axis], x[axis], error.imag if axis else error.real, weight)

            # Where the guard leads, no correction went out.
            share = 0.0 if truth.guarded[agent] else truth.weights[agent, expert]
            totals[0] += share
            totals[1] += share * length(applied)
            totals[2] += share * length(error)
            totals[3] += share * length(error - applied)
        for kind in range(len(KINDS)):  # x·xᵀ is symmetric, so only half of it was summed
            for axis, i in np.ndindex(2 if faded >> kind & 1 else 0, _COUNT):
                for j in range(i):
                    sums[expert, kind, lead, axis, i, j] = sums[expert, kind, lead, axis, j, i]


@helper
def _add_sample(sums: Array, features: Array, error: float, weight: float) -> None:
    for i in range(_COUNT):
        weighted = weight * features[i]
        for j in range(i, _COUNT):
            sums[i, j] += weighted * features[j]
        sums[i, _COUNT] += weighted * error
