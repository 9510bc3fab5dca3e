"""The paper's frame as it would be written without numba: vectorised, and as a plain loop.

Both validate, align by id, learn one step ahead and mix. Neither handles ragged input, deadlines
or ranking, so they do less than the core.
"""

import math

import numpy as np
from scipy import special, stats

from benchmarks.load import MODES, STEPS
from traj_agg_ros.core import Mixture, Tracks
from traj_agg_ros.core.frames import Array


def _log_evidence(R: Array, V: Array) -> Array:
    root = np.sqrt(np.maximum(V, 1e-6))
    R, shift = np.where(R > V / 2, V - R, R), np.where(R > V / 2, R / 2 - V / 4, 0)
    a = -R / (2 * root)
    upper, lower = special.log_ndtr(-a * 2**0.5), special.log_ndtr(-(a + root / 2) * 2**0.5)
    return shift + a * a + upper + np.log1p(-np.exp(lower - upper)) + np.log(math.pi**0.5 / root)


class Vectorised:
    """A learner for each agent, in NumPy and SciPy."""

    def __init__(self, agents: int, experts: int) -> None:
        self._R, self._V = np.zeros((2, agents, experts))
        self._last: tuple[Array, ...] | None = None

    def frame(self, tracks: Tracks, answers: list[Mixture]) -> tuple[Array, ...]:
        parts = []
        for answer in answers:
            assert answer.covariances is not None
            xx, xy, yy, hh = np.moveaxis(answer.covariances, -1, 0)
            assert np.isfinite(answer.means).all()
            assert np.isfinite(answer.covariances).all()
            assert ((xx > 0) & (hh > 0) & (xx * yy > xy * xy)).all()
            order = answer.ids.argsort()
            arrays = answer.probabilities, answer.means, answer.covariances
            parts.append([a.reshape(len(order), MODES, *a.shape[1:])[order] for a in arrays])
        chances, means, covariances = (np.stack(part, 1) for part in zip(*parts, strict=True))
        poses = tracks.poses[tracks.ids.argsort()]

        if self._last:
            old_chances, old_means, old_covariances, old_poses, applied = self._last
            moved = poses - old_poses * [1, 1, 0]
            dx, dy, dh = np.moveaxis(moved[:, None, None] - old_means, -1, 0)
            xx, xy, yy, hh = np.moveaxis(old_covariances, -1, 0)
            det = xx * yy - xy * xy
            squares = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / det + dh * dh / hh
            scores = special.logsumexp(-(squares + np.log(det * hh)) / 2, axis=2, b=old_chances)
            losses = (1 - np.exp(scores - scores.max(1, keepdims=True))) / 2
            regrets = (applied * losses).sum(1, keepdims=True) - losses
            self._R, self._V = self._R + regrets, self._V + regrets**2
        weights = special.softmax(_log_evidence(self._R, self._V), axis=1)
        self._last = chances, means[..., 0, :], covariances[..., 0, :], poses, weights
        return (weights[..., None] * chances).ravel(), means.reshape(-1, STEPS, 3), covariances


class Plain:
    """Algorithm 1, one agent and one mode at a time."""

    def __init__(self, experts: int) -> None:
        self._R, self._V = np.zeros((2, experts))
        self._weights, self._largest = np.full(experts, 1 / experts), 0.0
        self._last: list[Mixture] = []

    def frame(self, tracks: Tracks, answers: list[Mixture]) -> list[tuple[float, Array, Array]]:
        for agent, pose in enumerate(tracks.poses if self._last else ()):
            gradient = np.array([-self._density(old, agent, pose) for old in self._last])
            self._largest = max(self._largest, np.abs(gradient).max())
            losses = (gradient / self._largest + 1) / 2
            regrets = self._weights @ losses - losses
            self._R, self._V = self._R + regrets, self._V + regrets**2
            self._weights = special.softmax(_log_evidence(self._R, self._V))
        self._last = answers
        return [
            (weight * answer.probabilities[mode], answer.means[mode], answer.covariances[mode])
            for agent in range(len(tracks.ids))
            for weight, answer in zip(self._weights, answers, strict=True)
            for mode in range(agent * MODES, (agent + 1) * MODES)
            if answer.covariances is not None
        ]

    @staticmethod
    def _density(answer: Mixture, agent: int, pose: Array) -> float:
        assert answer.covariances is not None
        total = 0.0
        for mode in range(agent * MODES, (agent + 1) * MODES):
            xx, xy, yy, hh = answer.covariances[mode, 0]
            mean = answer.means[mode, 0] + np.append(answer.origins[agent], 0)
            covariance = [[xx, xy, 0], [xy, yy, 0], [0, 0, hh]]
            total += answer.probabilities[mode] * stats.multivariate_normal.pdf(
                pose, mean, covariance
            )
        return total
