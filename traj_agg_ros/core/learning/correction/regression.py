"""Predicts each expert's error from its features.

It is ridge regression, along and across the agent's way, for each kind of agent, expert and lead
time. A sample counts as 1 / its remaining error, which aims at distance and lets no wild truth
dominate.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.correction.features import FEATURES
from traj_agg_ros.core.learning.stage import KINDS, LEADS

_RIDGE = 6.0  # metres for each second of lead time: about a second of a few agents' evidence
_INHERITED = 0.8  # of the coefficients of the lead time before, which has its truth sooner
_FLOOR = 0.05  # m/s: among errors under this times the lead time, all count alike
_LEVERAGE = 0.3  # s/m: a sample with large features counts for less
_MOST, _MOST_PER_SECOND = 0.5, 1.5  # metres: the bound on a shift, which is a firm manoeuvre
_COUNT = len(FEATURES)


class Regression(NamedTuple):
    """For G kinds of agent, N experts, L lead times, 2 axes and F features."""

    sums: Array  # (G, N, L, 2, F, F + 1): of x·xᵀ, and of x·error
    totals: Array  # (G, N, L): of the samples' weights
    coefficients: Array  # (G, N, L, 2, F)
    precisions: Array  # (G, N, 2, F, F): the inverse of the mean x·xᵀ, at the first lead time


def new_regression(experts: int) -> Regression:
    shape = len(KINDS), experts, len(LEADS)
    return Regression(
        sums=np.zeros((*shape, 2, _COUNT, _COUNT + 1)),
        totals=np.zeros(shape),
        coefficients=np.zeros((*shape, 2, _COUNT)),
        precisions=np.zeros((*shape[:2], 2, _COUNT, _COUNT)),
    )


def refit(model: Regression, changed: Array) -> None:
    """For the pairs of kind and expert under the mask `changed`."""
    sums = model.sums[changed]
    before: Array = np.zeros((_COUNT, 1))
    for lead in range(len(LEADS)):
        ridge = _RIDGE * LEADS[lead]
        squares = sums[:, lead, ..., :-1] + ridge * np.eye(_COUNT)
        before = np.linalg.solve(squares, sums[:, lead, ..., -1:] + ridge * _INHERITED * before)
        model.coefficients[changed, lead] = before[..., 0]
        if lead == 0:
            totals = model.totals[changed, 0, None, None, None]
            model.precisions[changed] = np.linalg.inv(squares) * totals


class Proposals(NamedTuple):
    """For E forecasts."""

    kinds: Array  # int64 (E,)
    experts: Array  # int64 (E,)
    shifts: Array  # (L, E, 2): the error to expect
    #: (E, 2): the square of the Mahalanobis distance of its features from those that were learned
    #: from. It is about the number of features, for ordinary ones.
    novelty: Array


def propose(
    model: Regression, kinds: Array, experts: Array, values: Array, seconds: Array
) -> Proposals:
    """`values` (L, E, 2, F) are the forecasts' features, at these lead times."""
    out = Proposals(kinds, experts, np.empty(values.shape[:3]), np.empty((len(kinds), 2)))
    _propose(model, values, seconds, out)
    return out


@helper
def bound(seconds: float) -> float:
    return _MOST + _MOST_PER_SECOND * seconds


@kernel
def _propose(model: Regression, values: Array, seconds: Array, out: Proposals) -> None:
    for forecast in range(len(out.kinds)):
        kind, expert = out.kinds[forecast], out.experts[forecast]
        for axis in range(2):
            for lead in range(len(values)):
                total = 0.0
                for i in range(_COUNT):
                    x = values[lead, forecast, axis, i]
                    total += model.coefficients[kind, expert, lead, axis, i] * x
                out.shifts[lead, forecast, axis] = total
            total = 0.0
            for i in range(_COUNT):
                row = model.precisions[kind, expert, axis, i, i] * values[0, forecast, axis, i] / 2
                for j in range(i):
                    row += model.precisions[kind, expert, axis, i, j] * values[0, forecast, axis, j]
                total += 2 * row * values[0, forecast, axis, i]
            out.novelty[forecast, axis] = total
        for lead in range(len(values)):
            along, across = out.shifts[lead, forecast, 0], out.shifts[lead, forecast, 1]
            share = min(bound(seconds[lead]) / (math.sqrt(along**2 + across**2) + 1e-9), 1.0)
            out.shifts[lead, forecast, 0] = share * along
            out.shifts[lead, forecast, 1] = share * across


class Samples(NamedTuple):
    """E forecasts at one lead time."""

    lead: int
    seconds: float
    kinds: Array  # int64 (E,)
    experts: Array  # int64 (E,)
    values: Array  # (E, 2, F)
    proposed: Array  # (E, 2)


@kernel
def add_samples(model: Regression, samples: Samples, errors: Array) -> None:
    """`errors` (E, 2) are NaN where unknown."""
    lead, seconds, values = samples.lead, samples.seconds, samples.values
    for forecast in range(len(errors)):
        along = errors[forecast, 0] - samples.proposed[forecast, 0]
        across = errors[forecast, 1] - samples.proposed[forecast, 1]
        if math.isnan(along):
            continue
        left, size = math.sqrt(along * along + across * across), 0.0
        for i in range(_COUNT):
            size += values[forecast, 0, i] ** 2 + values[forecast, 1, i] ** 2
        weight = 1 / ((left + _FLOOR * seconds) * (1 + _LEVERAGE * math.sqrt(size) / seconds))

        kind, expert = samples.kinds[forecast], samples.experts[forecast]
        model.totals[kind, expert, lead] += weight
        for axis in range(2):
            x, sums = values[forecast, axis], model.sums[kind, expert, lead, axis]
            for i in range(_COUNT):
                weighted = weight * x[i]
                for j in range(len(x)):  # which vectorises, where a constant count is unrolled
                    sums[i, j] += weighted * x[j]
                sums[i, _COUNT] += weighted * errors[forecast, axis]
