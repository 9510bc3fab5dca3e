"""How each expert's past prediction fared, at one lead time, against what happened."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents, true_pose
from traj_agg_ros.core.density import NO_HEADING, pose_density
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import find_rows
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.mixing.modes import Modes


class Prediction(NamedTuple):
    """What is kept of a published frame until the tracks for one lead time arrive."""

    stamp: int
    due: int  # the time that `poses` are for
    step: int
    modes: Modes
    poses: Array  # float32 (M, 7): mean and covariance
    weights: Array  # float64 (A, N), as published
    standing: Array  # bool (A,): at `stamp`


class Scores(NamedTuple):
    """An expert is awake for an agent if the truth is known, and it has modes that reach so far."""

    rows: Array  # int64 (A,): in the table of agents
    awake: Array  # bool (A, N)
    densities: Array  # (A, N), divided by exp(peaks) so that they cannot all underflow
    peaks: Array  # (A,)
    top_distances: Array  # (A, N): of the expert's most probable mode
    probabilities: Array  # (M,): among the expert's modes that reach the lead time
    distances: Array  # (M,)


def score(prediction: Prediction, agents: Agents) -> Scores:
    modes, shape = prediction.modes, prediction.weights.shape
    scores = Scores(
        rows=find_rows(agents.ids, modes.ids),
        awake=np.zeros(shape, bool),
        densities=np.zeros(shape),
        peaks=np.zeros(len(modes.ids)),
        top_distances=np.zeros(shape),
        probabilities=np.where(prediction.step < modes.steps, modes.probabilities, 0).astype(float),
        distances=np.zeros(len(modes.steps)),
    )
    _score(prediction, agents, scores, np.empty((len(modes.steps), 2)))
    return scores


@kernel
def _score(prediction: Prediction, agents: Agents, scores: Scores, parts: Array) -> None:
    """`parts` (M, 2) takes the exponent and the scale of each mode's density."""
    _, starts, origins, _, sources, _, _ = prediction.modes
    rows, awake, densities, peaks, top_distances, probabilities, distances = scores
    poses = prediction.poses
    for agent in range(len(rows)):
        if rows[agent] < 0:
            continue
        x, y, heading = true_pose(agents, rows[agent], prediction.stamp, prediction.due)
        if math.isnan(x):
            continue

        # Experts are compared on what they all give.
        for mode in range(starts[agent], starts[agent + 1]):
            heading = math.nan if poses[mode, 6] >= NO_HEADING else heading

        # Each mode against the truth.
        x, y, peak = x - origins[agent, 0], y - origins[agent, 1], -math.inf
        for mode in range(starts[agent], starts[agent + 1]):
            dx, dy, turn = x - poses[mode, 0], y - poses[mode, 1], heading - poses[mode, 2]
            covariance = poses[mode, 3], poses[mode, 4], poses[mode, 5], poses[mode, 6]
            parts[mode, 0], parts[mode, 1] = pose_density(dx, dy, turn, covariance)
            distances[mode] = math.sqrt(dx * dx + dy * dy)
            if probabilities[mode] > 0:
                peak = max(peak, parts[mode, 0])
        peaks[agent] = peak

        # The sums over each expert's modes, which are adjacent.
        first = starts[agent]
        while first < starts[agent + 1]:
            expert, stop, top, mass, density = sources[first], first, first, 0.0, 0.0
            while stop < starts[agent + 1] and sources[stop] == expert:
                if probabilities[stop] > 0:
                    mass += probabilities[stop]
                    density += (
                        probabilities[stop] * parts[stop, 1] * math.exp(parts[stop, 0] - peak)
                    )
                    top = stop if probabilities[stop] > probabilities[top] else top
                stop += 1
            if mass > 0:
                awake[agent, expert], densities[agent, expert] = True, density / mass
                top_distances[agent, expert] = distances[top]
                for mode in range(first, stop):
                    probabilities[mode] /= mass
            first = stop
