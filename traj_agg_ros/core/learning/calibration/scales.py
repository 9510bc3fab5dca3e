"""Scales each expert's variances to the errors that its modes have had, by lead time.

It is expectation maximisation of the published mixture's likelihood, online: each mode answers for
an error in the measure that it explains it. Real errors are not Gaussian, so the most likely scales
need not give a true 90% region. One more factor, for all experts, is steered until they do.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core import coverage
from traj_agg_ros.core.density import NO_HEADING, plane_density, pose_density, whitening, wrap
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.correction.features import KINDS, LEADS, Ageing

_MEMORY = 20.0  # seconds
_MOST_AGENTS = 16  # of a frame are learned from, which is plenty for so few numbers
_PRIOR = 10.0  # samples that hold a scale at that of the lead time before
_WILD = 15.0  # times the variance: a larger squared error counts as this
# Agents that stand exactly still would shrink a variance without end.
_LEAST, _MOST = 0.01, 1e4
# A truth outside the region raises the factor's logarithm by the first. Truth comes a lead time
# late, so more than the second in all, within one lead time, would overshoot.
_STEERING, _MOST_STEERING = 0.1, 5.0
_MOST_STEERED = math.log(5.0)

POSITION, HEADING, _EXPONENT, _DENSITY = range(4)


class Scales(NamedTuple):
    """For G kinds of agent, N experts, position and heading, and L lead times."""

    sums: Array  # (G, N, 2, L, 2): of squared errors in the expert's own variances, and of 1
    widening: Array  # (G, L): the logarithm of the steered factor
    scales: Array  # (G, N, 2, L)


class Spreads(NamedTuple):
    """Some of a frame's agents, as they were published."""

    agents: Array  # int64 (B,): their rows in the frame
    kinds: Array  # int64 (B,)
    starts: Array  # int64 (B + 1,)
    sources: Array  # uint16 (M,)
    poses: Array  # float32 (L, M, 8): the mean, the covariance, and the probability or 0 if ended
    scales: Array  # (G, N, 2, L): those that are in the covariances
    floors: Array  # float32 (M,): unless they are under these


def new_calibration(experts: int) -> Scales:
    shape = len(KINDS), experts, 2, len(LEADS)
    return Scales(np.zeros((*shape, 2)), np.zeros((len(KINDS), len(LEADS))), np.ones(shape))


def spreads_of(
    mixture: Mixture, kinds: Array, steps: Array, applied: tuple[Array, Array], turn: int
) -> Spreads:
    """`applied` are the scales and floors. In a crowd, each `turn` takes other agents."""
    assert mixture.covariances is not None
    assert mixture.sources is not None
    stride = -(-len(kinds) // _MOST_AGENTS)
    agents = np.arange(turn % stride, len(kinds), stride)
    counts, starts = mixture.mode_counts[agents], np.zeros(len(agents) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    modes = np.arange(starts[-1]) + (mixture.starts[agents] - starts[:-1]).repeat(counts)
    poses = np.empty((len(steps), len(modes), 8), np.float32)
    paths = mixture.means, mixture.covariances, mixture.probabilities, mixture.lengths
    _copy(paths, modes, steps, poses)
    sources = mixture.sources[modes]
    return Spreads(agents, kinds[agents], starts, sources, poses, applied[0], applied[1][modes])


@kernel
def _copy(paths: tuple[Array, Array, Array, Array], modes: Array, steps: Array, out: Array) -> None:
    means, covariances, probabilities, lengths = paths
    for index in range(len(modes)):
        for lead in range(len(steps)):
            mode, step = modes[index], steps[lead]
            for term in range(3):
                out[lead, index, term] = means[mode, step, term]
            for term in range(4):
                out[lead, index, 3 + term] = covariances[mode, step, term]
            out[lead, index, 7] = probabilities[mode] if step < lengths[mode] else 0.0


@kernel
def add_errors(model: Scales, spreads: Spreads, lead: int, truth: Array, tick: Ageing) -> None:
    """`truth` (A, 3) is NaN where unknown."""
    elapsed, faded = tick
    agents, kinds, starts, sources, _, applied, floors = spreads
    poses, sums, widening = spreads.poses[lead], model.sums, model.widening
    modes, parts = np.empty((len(sources), coverage.COLUMNS)), np.empty((len(sources), 4))
    points, in_flight = np.empty((3, coverage.BLOCK + 1)), len(agents) * LEADS[lead] / elapsed
    for index in range(len(agents)):
        agent, kind, own = agents[index], kinds[index], slice(starts[index], starts[index + 1])
        x, y = truth[agent, 0], truth[agent, 1]
        if math.isnan(x):
            continue
        mass, total = _compare(poses[own], (x, y, truth[agent, 2]), modes[own], parts[own])
        if not total > 0:
            continue
        if not faded[kind, lead]:
            kept, faded[kind, lead] = math.exp(-elapsed / _MEMORY), True
            for expert in range(sums.shape[1]):
                for part in range(4):
                    sums[kind, expert, part // 2, lead, part % 2] *= kept

        for mode in range(own.start, own.stop):
            expert, share = sources[mode], parts[mode, _DENSITY] / total
            share *= floors[mode] <= applied[kind, expert, POSITION, lead]
            for part in range(1 if math.isnan(parts[mode, HEADING]) else 2):
                scale = max(applied[kind, expert, part, lead], floors[mode])
                sums[kind, expert, part, lead, 0] += share * min(parts[mode, part], _WILD) * scale
                sums[kind, expert, part, lead, 1] += share
        outside = 1 - coverage.is_inside(modes[own], mass, points)
        step = (outside - coverage.OUTSIDE) * min(_STEERING, _MOST_STEERING / in_flight)
        widening[kind, lead] = min(max(widening[kind, lead] + step, -_MOST_STEERED), _MOST_STEERED)


@helper
def _compare(
    poses: Array, truth: tuple[float, float, float], modes: Array, parts: Array
) -> tuple[float, float]:
    """Fill one agent's `modes`, and each one's squared errors and part of the density.

    Returns the sums of their probabilities and of those parts.
    """
    x, y, heading = truth
    mass, peak, total = 0.0, -math.inf, 0.0
    for mode in range(len(poses)):
        heading = math.nan if poses[mode, 6] >= NO_HEADING else heading
    for mode in range(len(poses)):
        dx, dy, turn = x - poses[mode, 0], y - poses[mode, 1], heading - poses[mode, 2]
        covariance = poses[mode, 3], poses[mode, 4], poses[mode, 5], poses[mode, 6]
        over_x, slope, over_y = whitening(covariance[0], covariance[1], covariance[2])
        modes[mode, coverage.DX], modes[mode, coverage.DY] = dx, dy
        modes[mode, coverage.OVER_X], modes[mode, coverage.OVER_Y] = over_x, over_y
        modes[mode, coverage.SLOPE], modes[mode, coverage.PROBABILITY] = slope, poses[mode, 7]
        parts[mode, POSITION] = -plane_density(dx, dy, over_x, slope, over_y)[0]
        parts[mode, HEADING] = wrap(turn) ** 2 / covariance[3]
        parts[mode, _EXPONENT], parts[mode, _DENSITY] = pose_density(dx, dy, turn, covariance)
        mass += poses[mode, 7]
        peak = max(peak, parts[mode, _EXPONENT]) if poses[mode, 7] > 0 else peak
    for mode in range(len(poses)):
        parts[mode, _DENSITY] *= poses[mode, 7] * math.exp(min(parts[mode, _EXPONENT] - peak, 0.0))
        total += parts[mode, _DENSITY]
    return mass, total


def rescale(model: Scales) -> Scales:
    """With new scales. The old ones are left as they were, since frames that wait refer to them."""
    model = model._replace(scales=np.empty_like(model.scales))
    _rescale(model)
    return model


@kernel
def _rescale(model: Scales) -> None:
    sums, widening, scales = model
    for kind in range(len(sums)):
        for expert in range(sums.shape[1]):
            for part in range(2):
                own, likely = sums[kind, expert, part], 1.0
                for lead in range(len(own)):
                    likely = max((own[lead, 0] + _PRIOR * likely) / (own[lead, 1] + _PRIOR), _LEAST)
                    scale = likely * (
                        math.exp(min(widening[kind, lead], _MOST_STEERED))
                        if part == POSITION
                        else 1.0
                    )
                    scales[kind, expert, part, lead] = min(max(scale, _LEAST), _MOST)
