"""How each expert's past prediction fared, at one lead time, against what happened."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, pose_density
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.mixing.modes import HEADING, TERMS, VAR_HEADING, Modes, X, Y, covariance_of
from traj_agg_ros.core.plane import length


class Prediction(NamedTuple):
    """What is kept of a published frame until the tracks for one lead time arrive."""

    step: int
    modes: Modes
    poses: Array  # float32 (M, TERMS), at that step. Only x and y, for a loss that needs no more
    kinds: Array  # int64 (A,): when the frame went out
    least: Array  # complex (A, P): the least usual miss among its experts
    shares: Array  # float32 (L,): which interpolate that to this step


class Scores(NamedTuple):
    """An expert is awake for an agent if the truth is known, and it has modes that reach so far."""

    awake: Array  # bool (A, N)
    errors: Array  # (A, N): the metres from the truth to the mean of the expert's modes
    densities: Array  # (A, N), divided by exp(peaks) so that they cannot all underflow
    peaks: Array  # (A,)
    probabilities: Array  # (M,): among the expert's modes that reach the lead time
    distances: Array  # (M,)


def score(prediction: Prediction, truth: Array, experts: int, by_mode: bool) -> Scores:
    """Unless `by_mode`, only `awake` and `errors` are filled. Densities need whole poses."""
    shape, modes = (len(truth), experts), len(prediction.poses) if by_mode else 0
    scores = Scores(
        np.zeros(shape, bool), np.zeros(shape), np.zeros(shape),
        np.zeros(len(truth)), np.zeros(modes), np.zeros(modes),
    )  # fmt: skip
    _find_distances(prediction, truth, scores)
    if prediction.poses.shape[1] == TERMS:
        _find_densities(prediction, truth, scores)
    return scores


@kernel
def _find_distances(prediction: Prediction, truth: Array, scores: Scores) -> None:
    modes, poses, probabilities = prediction.modes, prediction.poses, scores.probabilities
    for agent in range(len(truth)):
        stop = modes.starts[agent]
        while stop < modes.starts[agent + 1] and not math.isnan(truth[agent, X]):
            start, expert, mass, x, y = stop, modes.sources[stop], 0.0, 0.0, 0.0
            while stop < modes.starts[agent + 1] and modes.sources[stop] == expert:
                dx, dy = poses[stop, X] - truth[agent, X], poses[stop, Y] - truth[agent, Y]
                own = np.float64(modes.probabilities[stop]) * (prediction.step < modes.steps[stop])
                if len(probabilities):
                    probabilities[stop], scores.distances[stop] = own, length(complex(dx, dy))
                mass, x, y, stop = mass + own, x + own * dx, y + own * dy, stop + 1
            if mass > 0:
                scores.awake[agent, expert] = True
                scores.errors[agent, expert] = length(complex(x, y)) / mass
                for mode in range(start, min(stop, len(probabilities))):
                    probabilities[mode] /= mass


@kernel
def _find_densities(prediction: Prediction, truth: Array, scores: Scores) -> None:
    modes, poses, probabilities = prediction.modes, prediction.poses, scores.probabilities
    exponents, scales = np.empty(len(poses)), np.empty(len(poses))
    for agent in range(len(truth)):
        start, stop, peak = modes.starts[agent], modes.starts[agent + 1], -math.inf
        heading = truth[agent, HEADING]
        for mode in range(start, stop):  # experts are compared on what they all give
            heading = math.nan if poses[mode, VAR_HEADING] >= NO_HEADING else heading
        for mode in range(start, stop):
            dx, dy = truth[agent, X] - poses[mode, X], truth[agent, Y] - poses[mode, Y]
            turn, covariance = heading - poses[mode, HEADING], covariance_of(poses, mode)
            exponents[mode], scales[mode] = pose_density(dx, dy, turn, covariance)
            peak = max(peak, exponents[mode]) if probabilities[mode] > 0 else peak
        scores.peaks[agent] = peak
        for mode in range(start, stop):
            if probabilities[mode] > 0:
                density = probabilities[mode] * scales[mode] * math.exp(exponents[mode] - peak)
                scores.densities[agent, modes.sources[mode]] += density
