"""Scales for the variances of groups of modes, fitted to the errors that they have had.

It is expectation maximisation of a mixture's likelihood, online: each mode answers for an error in
the measure that it explains it.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, plane_density, pose_density, whitening, wrap
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.stage import KINDS, LEADS
from traj_agg_ros.core.mixing.modes import HEADING, VAR_HEADING, X, Y, covariance_of

_MEMORY = 20.0  # seconds, which holds some of the rare large errors
_PRIOR = 10.0  # samples that hold a scale at that of the lead time before
_WILD = 15.0  # times the variance: a larger squared error counts as this
_LEAST, _MOST = 0.01, 1e4  # agents that stand exactly still would shrink a variance without end
_QUICK = 0.5  # seconds: the memory of the recent errors
_CHANGED = 2.5  # in the mean logarithm of squared errors, which traffic alone next to never does
_FOLLOWING = 2.0  # seconds for which the recent errors then set the scales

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


class Scales:
    """For G kinds of agent, N groups of modes, position and angle, and L lead times."""

    def __init__(self, groups: int) -> None:
        shape = len(KINDS), groups, 2
        #: Of squared errors, in the modes' own variances times exp(levels), and of 1.
        self.sums = np.zeros((*shape, len(LEADS), 2))
        self.levels = np.zeros(shape)
        self.values = np.ones((*shape, len(LEADS)))
        # Sums of the logarithms of the first lead time's squared errors, and of 1.
        self.usual, self._recent = np.zeros((2, *shape, 2))
        self._calm = np.full(shape, _MEMORY)  # the seconds since a plain change

    def add(self, samples: list[tuple[Sample, Array]], elapsed: float) -> None:
        """Each sample comes with its agents' true poses."""
        new = np.zeros((*self.values.shape, _SUMS))
        for sample, truth in samples:
            _add_errors(sample, truth, new, np.empty((len(sample.groups), 4)))
        # Sums fade only when their kind is scored, so never while there is nothing to learn from.
        scored = new[..., _COUNT, None].sum(axis=(1, 2), keepdims=True) > 0
        self.sums = self.sums * np.exp(scored * (-elapsed / _MEMORY)) + new[..., :_LOGS]
        self._follow_change(new[..., 0, [_LOGS, _COUNT]], scored[:, :, :, 0] * elapsed)
        self.refresh()

    def were_settled(self, lead: int) -> Array:
        """bool (G,): whether the frames whose truth is now due went out after any change."""
        return self._calm[..., POSITION].min(axis=1) > _FOLLOWING + LEADS[lead]

    def saved(self) -> tuple[Array, Array]:
        """`sums` as they would be with `levels` of 0, and `usual`."""
        sums = self.sums.copy()
        sums[..., _ERRORS] *= np.exp(self.levels)[..., None]
        return sums, self.usual

    def refresh(self) -> None:
        values, likely = np.empty_like(self.values), np.ones(self.levels.shape)
        for lead in range(len(LEADS)):
            errors, count = self.sums[..., lead, _ERRORS], self.sums[..., lead, _COUNT]
            values[..., lead] = likely = (errors + _PRIOR * likely) / (count + _PRIOR)
        self.values = np.clip(values * np.exp(self.levels)[..., None], _LEAST, _MOST)

    def _follow_change(self, new: Array, elapsed: Array) -> None:
        """When the errors have plainly changed in size, move all lead times' scales with them."""
        self.usual = self.usual * np.exp(-elapsed / _MEMORY) + new
        self._recent = self._recent * np.exp(-elapsed / _QUICK) + new
        usual = self.usual[..., 0] / (self.usual[..., 1] + 1e-9)
        change = (self._recent[..., 0] - usual * self._recent[..., 1]) / (self._recent[..., 1] + 3)
        self._calm = np.where(abs(change) > _CHANGED, 0, self._calm + elapsed[..., 0])
        change *= self._calm < _FOLLOWING
        self.levels = self.levels + change
        self.usual[..., 0] += change * self.usual[..., 1]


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
                own[_ERRORS] += share * min(error, _WILD) * scale / level
                own[_COUNT] += share
                own[_LOGS] += share * math.log(min(max(error * scale, _LEAST), _MOST))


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
