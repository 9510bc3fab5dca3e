"""How each expert's past prediction fared, at one lead time, against what happened."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, pose_density
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.stage import Truth
from traj_agg_ros.core.mixing.modes import (
    HEADING,
    TERMS,
    VAR_HEADING,
    Modes,
    X,
    Y,
    covariance_of,
)


class Prediction(NamedTuple):
    """What is kept of a published frame until the tracks for one lead time arrive."""

    step: int
    modes: Modes
    poses: Array  # float32 (M, TERMS), at that step
    weights: Array  # float64 (A, N), as played
    standing: Array  # bool (A,): when the frame went out


class Scores(NamedTuple):
    """An expert is awake for an agent if the truth is known, and it has modes that reach so far."""

    rows: Array  # int64 (A,): in the table of agents
    awake: Array  # bool (A, N)
    densities: Array  # (A, N), divided by exp(peaks) so that they cannot all underflow
    peaks: Array  # (A,)
    top_distances: Array  # (A, N): of the expert's most probable mode
    probabilities: Array  # (M,): among the expert's modes that reach the lead time
    distances: Array  # (M,)


def score(prediction: Prediction, truth: Truth) -> Scores:
    modes, shape = prediction.modes, prediction.weights.shape
    scores = Scores(
        rows=truth.rows,
        awake=np.zeros(shape, bool),
        densities=np.zeros(shape),
        peaks=np.zeros(len(truth.rows)),
        top_distances=np.zeros(shape),
        probabilities=modes.probabilities.astype(float) * (prediction.step < modes.steps),
        distances=np.zeros(len(modes.steps)),
    )
    _score(prediction, truth.poses, scores)
    return scores


@kernel
def _score(prediction: Prediction, truth: Array, scores: Scores) -> None:
    starts, sources, poses = prediction.modes.starts, prediction.modes.sources, prediction.poses
    probabilities, distances = scores.probabilities, scores.distances
    exponents, scales = np.empty(len(poses)), np.empty(len(poses))
    _compare(starts, poses, truth, (exponents, scales, distances))
    for agent in range(len(truth)):
        if math.isnan(truth[agent, X]):
            continue
        peak = -math.inf
        for mode in range(starts[agent], starts[agent + 1]):
            if probabilities[mode] > 0:
                peak = max(peak, exponents[mode])
        scores.peaks[agent] = peak

        # The sums over each expert's modes, which are adjacent.
        first = starts[agent]
        while first < starts[agent + 1]:
            expert, stop, top, mass, density = sources[first], first, first, 0.0, 0.0
            while stop < starts[agent + 1] and sources[stop] == expert:
                if probabilities[stop] > 0:
                    mass += probabilities[stop]
                    density += probabilities[stop] * scales[stop] * math.exp(exponents[stop] - peak)
                    top = stop if probabilities[stop] > probabilities[top] else top
                stop += 1
            if mass > 0:
                scores.awake[agent, expert], scores.densities[agent, expert] = True, density / mass
                scores.top_distances[agent, expert] = distances[top]
                for mode in range(first, stop):
                    probabilities[mode] /= mass
            first = stop


@helper
def _compare(starts: Array, poses: Array, truth: Array, out: tuple[Array, Array, Array]) -> None:
    """Fill in the two parts of each mode's density, and its distance."""
    exponents, scales, distances = out
    assert poses.shape[1] == TERMS
    xs, ys, headings = np.empty(len(poses)), np.empty(len(poses)), np.empty(len(poses))
    for agent in range(len(truth)):
        heading = truth[agent, HEADING]
        for mode in range(starts[agent], starts[agent + 1]):  # compared on what all experts give
            heading = math.nan if poses[mode, VAR_HEADING] >= NO_HEADING else heading
        for mode in range(starts[agent], starts[agent + 1]):
            xs[mode], ys[mode], headings[mode] = truth[agent, X], truth[agent, Y], heading

    for mode in range(len(poses)):  # one long loop, which vectorises
        dx, dy = xs[mode] - poses[mode, X], ys[mode] - poses[mode, Y]
        turn = headings[mode] - poses[mode, HEADING]
        exponents[mode], scales[mode] = pose_density(dx, dy, turn, covariance_of(poses, mode))
        distances[mode] = 0.0 if math.isnan(dx) else math.sqrt(dx * dx + dy * dy)
