"""How each expert's past prediction fared, at one lead time, against what happened."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, pose_density
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.stage import Truth
from traj_agg_ros.core.mixing.modes import HEADING, VAR_HEADING, Modes, X, Y, covariance_of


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
        probabilities=np.where(prediction.step < modes.steps, modes.probabilities, 0).astype(float),
        distances=np.zeros(len(modes.steps)),
    )
    _score(prediction, truth.poses, scores, *np.empty((2, len(modes.steps))))
    return scores


@kernel
def _score(
    prediction: Prediction, truth: Array, scores: Scores, exponents: Array, scales: Array
) -> None:
    """`exponents` and `scales` (M,) take the two parts of each mode's density."""
    starts, sources, poses = prediction.modes.starts, prediction.modes.sources, prediction.poses
    probabilities, distances = scores.probabilities, scores.distances
    for agent in range(len(truth)):
        x, y, heading = truth[agent, X], truth[agent, Y], truth[agent, HEADING]
        if math.isnan(x):
            continue

        # Experts are compared on what they all give.
        for mode in range(starts[agent], starts[agent + 1]):
            heading = math.nan if poses[mode, VAR_HEADING] >= NO_HEADING else heading

        # Each mode against the truth.
        peak = -math.inf
        for mode in range(starts[agent], starts[agent + 1]):
            dx, dy, turn = x - poses[mode, X], y - poses[mode, Y], heading - poses[mode, HEADING]
            exponents[mode], scales[mode] = pose_density(dx, dy, turn, covariance_of(poses, mode))
            distances[mode] = math.sqrt(dx * dx + dy * dy)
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
