"""Predicts the first mode's error from its features, and judges whether that helps.

It is ridge regression, along and across the agent's way, for each kind of agent and lead time. A
sample counts as 1 / its remaining error, which aims at distance and lets no wild truth dominate.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.correction.features import FEATURES, KINDS, LEADS, Ageing, Features
from traj_agg_ros.core.learning.correction.places import Places, note
from traj_agg_ros.core.learning.correction.trends import length

_MEMORY, _JUDGE_MEMORY = 60.0, 5.0  # seconds
_RIDGE = 6.0  # per second of lead time
# The experts' features are held less. An error that another expert did not make is then put down to
# the choice of expert, and is not still corrected once that one leads.
_FIRST_EXPERT, _EXPERTS_RIDGE = len(FEATURES), 0.06 * _RIDGE
_INHERITED = 0.8  # of the coefficients of the lead time before, which has its truth sooner
_FLOOR = 0.05  # m/s: among errors under this times the lead time, all count alike
_LEVERAGE = 0.3  # s/m: a sample with large features counts for less
_DOUBT = 1.0  # metres of evidence that the judge needs to move from the lead time before
_RELEARNING = 2.0  # 1/s: how fast the past fades while the correction doubles the error
_MOST, _MOST_PER_SECOND = 0.5, 1.5  # metres: the bound on a shift

# The judge's sums: of the distance to the truth with none, half and all of the proposed shift.
_NONE, _HALF, _ALL = range(3)
# The totals of one frame of tracks.
SAMPLES, SHIFT, RAW_ERROR, ERROR, TOTALS = range(5)


class Regression(NamedTuple):
    """For G kinds of agent, L lead times, 2 axes and F features."""

    sums: Array  # (G, L, 2, F, F + 1): of x·xᵀ, and of x·error
    trials: Array  # (G, L, 3): the judge's sums
    coefficients: Array  # (G, L, 2, F)
    strengths: Array  # (G, L): the share of the proposed shift that is applied


class Sample(NamedTuple):
    """One frame's agents at one lead time."""

    lead: int
    seconds: float
    kinds: Array  # int64 (A,)
    features: Features
    proposed: Array  # complex (A, L), in each agent's own frame
    shifts: Array  # complex (A, L): as applied, in the fixed frame


def new_regression(features: int) -> Regression:
    shape = len(KINDS), len(LEADS)
    return Regression(
        np.zeros((*shape, 2, features, features + 1)),
        np.zeros((*shape, 3)),
        np.zeros((*shape, 2, features)),
        np.ones(shape),
    )


@kernel
def propose(
    model: Regression,
    kinds: Array,
    features: Features,
    seconds: Array,
    out: tuple[Array, Array],
) -> None:
    """Fill a sample's `proposed` and `shifts`. Once a first mode has ended, its shift is held."""
    (proposed, shifts), values, coefficients = out, features.values, model.coefficients
    for agent in range(len(kinds)):
        kind, shift = kinds[agent], 0j
        for lead in range(len(seconds)):
            along, across = 0.0, 0.0
            for i in range(values.shape[3]):
                along += coefficients[kind, lead, 0, i] * values[lead, agent, 0, i]
                across += coefficients[kind, lead, 1, i] * values[lead, agent, 1, i]
            proposed[agent, lead] = _bounded(complex(along, across), seconds[lead])
            if not math.isnan(features.paths[lead, agent].real):
                shift = proposed[agent, lead] * model.strengths[kind, lead]
            shifts[agent, lead] = shift * features.directions[agent]


@helper
def _bounded(vector: complex, seconds: float) -> complex:
    most, size = _MOST + _MOST_PER_SECOND * seconds, length(vector)
    if not math.isfinite(size):
        return 0j
    return vector if size <= most else vector * (most / size)


@kernel
def add_sample(
    model: Regression, places: Places, sample: Sample, truth: Array, tick: Ageing, totals: Array
) -> None:
    """`truth` (A, 3) is NaN where unknown."""
    lead, seconds, kinds, (directions, cells, paths, values), proposed, shifts = sample
    sums, trials, count = model.sums, model.trials, values.shape[3]
    for agent in range(len(kinds)):
        missed = complex(truth[agent, 0], truth[agent, 1]) - paths[lead, agent]
        if math.isnan(missed.real):
            continue
        kind, error = kinds[agent], missed * directions[agent].conjugate()
        if not tick.faded[kind, lead]:
            _fade(model, kind, lead, tick.elapsed)
            tick.faded[kind, lead] = True
        left = length(error - proposed[agent, lead])
        trials[kind, lead, _NONE] += length(error)
        trials[kind, lead, _HALF] += length(error - proposed[agent, lead] * 0.5)
        trials[kind, lead, _ALL] += left
        totals[SAMPLES] += 1
        totals[SHIFT] += length(shifts[agent, lead])
        totals[RAW_ERROR] += length(missed)
        totals[ERROR] += length(missed - shifts[agent, lead])
        note(places, cells[agent], lead, _bounded(error, seconds))

        size = 0.0
        for i in range(count):
            size += values[lead, agent, 0, i] ** 2 + values[lead, agent, 1, i] ** 2
        weight = 1 / ((left + _FLOOR * seconds) * (1 + _LEVERAGE * math.sqrt(size) / seconds))
        for axis in range(2):
            x, own = values[lead, agent, axis], sums[kind, lead, axis]
            for i in range(count):
                weighted = weight * x[i]
                for j in range(count):
                    own[i, j] += weighted * x[j]
                own[i, count] += weighted * (error.imag if axis else error.real)


@helper
def _fade(model: Regression, kind: int, lead: int, seconds: float) -> None:
    """What makes things worse is forgotten fast: the site or an expert must have changed."""
    trials, sums = model.trials[kind, lead], model.sums[kind, lead]
    harm = max(trials[_ALL] - trials[_NONE], 0.0) / (trials[_NONE] + 10 * _DOUBT)
    kept = math.exp(-seconds * (1 / _MEMORY + _RELEARNING * harm))
    for axis in range(2):
        for i in range(sums.shape[1]):
            for j in range(sums.shape[2]):
                sums[axis, i, j] = kept * sums[axis, i, j] if abs(sums[axis, i, j]) > 1e-30 else 0.0
    for trial in range(3):
        trials[trial] *= math.exp(-seconds / _JUDGE_MEMORY)


@kernel
def refit(model: Regression, changed: Array, system: Array) -> None:
    """For the kinds that have `changed`. `system` (F, F + 1) is scratch space."""
    sums, trials, coefficients, strengths = model
    count = len(system)
    for kind in range(len(changed)):
        for lead in range(len(LEADS) if changed[kind] else 0):
            # The least of the parabola through the three trials.
            none, half, full = trials[kind, lead, 0], trials[kind, lead, 1], trials[kind, lead, 2]
            before = strengths[kind, lead - 1] if lead else 1.0
            slope = none - full + _DOUBT * (before - 0.5)
            best = 0.5 + slope / (4 * max(none + full - 2 * half, 0.0) + _DOUBT)
            strengths[kind, lead] = min(max(best, 0.0), 1.0)

            for axis in range(2):
                for i in range(count):
                    for j in range(count + 1):
                        system[i, j] = sums[kind, lead, axis, i, j]
                    ridge = (_RIDGE if i < _FIRST_EXPERT else _EXPERTS_RIDGE) * LEADS[lead]
                    system[i, i] += ridge
                    if lead:
                        system[i, count] += (
                            ridge * _INHERITED * coefficients[kind, lead - 1, axis, i]
                        )
                _solve(system, _EXPERTS_RIDGE * LEADS[lead], coefficients[kind, lead, axis])


@helper
def _solve(system: Array, least: float, solution: Array) -> None:
    """Gaussian elimination, which a positive definite system needs no pivoting for.

    numba's `np.linalg` would put SciPy on the vehicle. Only damaged sums have a pivot under `least`
    or a solution that is huge, and they give zeros.
    """
    count, sound = len(solution), True
    for pivot in range(count):
        sound &= system[pivot, pivot] > least / 2
        for row in range(pivot + 1, count if sound else 0):
            factor = system[pivot, row] / system[pivot, pivot]
            for column in range(row, count + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(count - 1, -1, -1):
        rest = system[row, count]
        for column in range(row + 1, count):
            rest -= system[row, column] * solution[column]
        solution[row] = (
            rest / system[row, row] if sound and abs(rest) < 1e6 * system[row, row] else 0.0
        )
