"""Scales for the variances of groups of modes, fitted to the errors that they have had.

It is expectation maximisation of a mixture's likelihood, online: each mode answers for an error in
the measure that it explains it.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import (
    DEFINITE,
    NO_HEADING,
    plane_density,
    pose_density,
    whitening,
    wrap,
)
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.stage import KINDS, LEADS
from traj_agg_ros.core.mixing.modes import HEADING, VAR_HEADING, X, Y, covariance_of

_MEMORY = 20.0  # seconds, which holds some of the rare large errors
_PRIOR = 10.0  # samples that hold a scale at that of the lead time before
WILD = 15.0  # times the variance: a larger squared error counts as this
UNLIKELY = 0.15  # the probability under which a mode is kept wide
_LEAST, MOST = 0.01, 1e4  # agents that stand exactly still would shrink a variance without end
_QUICK = 0.5  # seconds: the memory of the recent errors
_CHANGED = 2.5  # in the mean logarithm of squared errors, which traffic alone next to never does
FOLLOWING = 2.0  # seconds for which the recent errors then set the scales

POSITION, ANGLE, _EXPONENT, _DENSITY = range(4)
_ERRORS, _COUNT, _LOGS, _SUMS = range(4)


class Sample(NamedTuple):
    """Some of a frame's mixtures at one lead time, with the scales that they were given."""

    lead: int
    agents: Array  # int64 (B,): each mixture's agent
    kinds: Array  # int64 (B,)
    starts: Array  # int64 (B + 1,): its first mode
    groups: Array  # int64 (M,)
    probabilities: Array  # (M,), or 0 for a mode that has ended
    poses: Array  # float32 (M, TERMS)
    scales: Array  # (G, N, 2)
    levels: Array  # (G, N, 2)
    floors: Array  # (M,): a mode's scale was not let under this


class Scales(NamedTuple):
    """For G kinds of agent, N groups of modes, position and angle, and L lead times."""

    #: (G, N, 2, L, 2): of squared errors, in the modes' own variances times exp(levels), and of 1
    sums: Array
    levels: Array  # (G, N, 2)
    values: Array  # (G, N, 2, L)
    usual: Array  # (G, N, 2, 2): sums of the logarithms of the first lead time's errors, and of 1
    recent: Array  # the same, with a short memory
    calm: Array  # (G, N, 2): the seconds since a plain change

    def add(self, samples: list[tuple[Sample, Array]], elapsed: float) -> None:
        """Each sample comes with its agents' true poses."""
        new = np.zeros((*self.values.shape, _SUMS))
        for sample, truth in samples:
            _add_errors(sample, truth, new, np.empty((len(sample.groups), 4)))
        _take_in(self, new, elapsed)

    @property
    def calm_of_all(self) -> Array:
        """(G,)"""
        return self.calm[..., POSITION].min(axis=1)

    def saved(self) -> tuple[Array, Array]:
        """`sums` as they would be with `levels` of 0, and `usual`."""
        sums = self.sums.copy()
        sums[..., _ERRORS] *= np.exp(self.levels)[..., None]
        return sums, self.usual

    def start_from_saved(self) -> None:
        self.levels[:] = 0
        for at in np.ndindex(self.levels.shape):
            _refresh(self.sums[at], 0.0, self.values[at])


def new_scales(groups: int) -> Scales:
    shape = len(KINDS), groups, 2
    return Scales(
        sums=np.zeros((*shape, len(LEADS), 2)),
        levels=np.zeros(shape),
        values=np.ones((*shape, len(LEADS))),
        usual=np.zeros((*shape, 2)),
        recent=np.zeros((*shape, 2)),
        calm=np.full(shape, _MEMORY),
    )


@helper
def scale_pose(terms: Array, mode: int, step: int, position: np.float32, angle: np.float32) -> None:
    """Scale one of the covariances `terms`. A heading stays known, or unknown."""
    variance, unknown = terms[mode, step, 3], np.float32(NO_HEADING)
    terms[mode, step, 0] *= position
    terms[mode, step, 1] *= position * np.float32(DEFINITE)
    terms[mode, step, 2] *= position
    scaled = min(variance * angle, np.float32(0.99) * unknown)
    terms[mode, step, 3] = scaled if variance < unknown else variance


@kernel
def _take_in(scales: Scales, new: Array, elapsed: float) -> None:
    """Sums fade only when their kind is scored, so never while there is nothing to learn from."""
    kinds, groups, parts, leads = scales.values.shape
    passed, kept = np.empty(leads), np.empty(leads)
    for kind in range(kinds):
        for lead in range(leads):
            count = 0.0
            for group in range(groups):
                count += new[kind, group, POSITION, lead, _COUNT]
            passed[lead] = elapsed if count > 0 else 0.0
            kept[lead] = math.exp(-passed[lead] / _MEMORY)
        for group in range(groups):
            for part in range(parts):
                at = kind, group, part
                sums, own = scales.sums[at], new[at]
                for lead in range(leads):
                    for term in (_ERRORS, _COUNT):
                        sums[lead, term] = kept[lead] * sums[lead, term] + own[lead, term]
                _follow_change(scales, at, own[0, _LOGS], own[0, _COUNT], passed[0])
                _refresh(sums, scales.levels[at], scales.values[at])


@helper
def _follow_change(
    scales: Scales, at: tuple[int, int, int], logs: float, count: float, elapsed: float
) -> None:
    """When the errors have plainly changed in size, move all lead times' scales with them."""
    usual, recent = scales.usual[at], scales.recent[at]
    kept = math.exp(-elapsed / _MEMORY)
    usual[0], usual[1] = kept * usual[0] + logs, kept * usual[1] + count
    kept = math.exp(-elapsed / _QUICK)
    recent[0], recent[1] = kept * recent[0] + logs, kept * recent[1] + count
    change = (recent[0] - usual[0] / (usual[1] + 1e-9) * recent[1]) / (recent[1] + 3)
    scales.calm[at] = 0.0 if abs(change) > _CHANGED else scales.calm[at] + elapsed
    if scales.calm[at] < FOLLOWING:
        scales.levels[at] += change
        usual[0] += change * usual[1]


@helper
def _refresh(sums: Array, level: float, values: Array) -> None:
    likely, factor = 1.0, math.exp(level)
    for lead in range(len(values)):
        likely = (sums[lead, _ERRORS] + _PRIOR * likely) / (sums[lead, _COUNT] + _PRIOR)
        values[lead] = min(max(likely * factor, _LEAST), MOST)


@kernel
def _add_errors(sample: Sample, truth: Array, sums: Array, parts: Array) -> None:
    """`parts` (M, 4) takes each mode's two squared errors, and its density's exponent and scale."""
    poses, probabilities, lead = sample.poses, sample.probabilities, sample.lead
    for index in range(len(sample.agents)):
        start, stop, agent = sample.starts[index], sample.starts[index + 1], sample.agents[index]
        if math.isnan(truth[agent, X]):
            continue
        total = _compare(poses, probabilities, start, stop, truth[agent], parts)
        kind = sample.kinds[index]
        for mode in range(start, stop if total > 0 else 0):
            group, share = sample.groups[mode], parts[mode, _DENSITY] / total
            if sample.floors[mode] > sample.scales[kind, group, POSITION]:
                continue
            for part in range(1 if math.isnan(parts[mode, ANGLE]) else 2):
                scale = max(sample.scales[kind, group, part], sample.floors[mode])
                own, error = sums[kind, group, part, lead], parts[mode, part]
                level = math.exp(sample.levels[kind, group, part])
                own[_ERRORS] += share * min(error, WILD) * scale / level
                own[_COUNT] += share
                own[_LOGS] += share * math.log(min(max(error * scale, _LEAST), MOST))


@helper
def _compare(
    poses: Array, probabilities: Array, start: int, stop: int, truth: Array, parts: Array
) -> float:
    """Fill `parts` for one mixture, and return its density. The last column is each mode's part."""
    heading, peak, total = truth[HEADING], -math.inf, 0.0
    for mode in range(start, stop):
        heading = math.nan if poses[mode, VAR_HEADING] >= NO_HEADING else heading
    for mode in range(start, stop):
        dx, dy = truth[X] - poses[mode, X], truth[Y] - poses[mode, Y]
        turn, covariance = heading - poses[mode, HEADING], covariance_of(poses, mode)
        over_x, slope, over_y = whitening(covariance[0], covariance[1], covariance[2])
        parts[mode, POSITION] = -plane_density(dx, dy, over_x, slope, over_y)[0]
        parts[mode, ANGLE] = wrap(turn) ** 2 / covariance[3]
        parts[mode, _EXPONENT], parts[mode, _DENSITY] = pose_density(dx, dy, turn, covariance)
        peak = max(peak, parts[mode, _EXPONENT]) if probabilities[mode] > 0 else peak
    for mode in range(start, stop):
        parts[mode, _DENSITY] *= probabilities[mode] * math.exp(
            min(parts[mode, _EXPONENT] - peak, 0.0)
        )
        total += parts[mode, _DENSITY]
    return total
