"""Keeps a badly scaled covariance or a made-up heading from costing an expert its place.

Either ruins an expert's density and leaves its positions alone. So when the expert whose positions
are clearly the best is behind in density, the density gets no more say than leaves it ahead.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import Array

MEMORY = 10.0  # seconds
_CLEARLY = 0.05  # the least lead in distance that counts, as a share
_MARGIN = 0.5  # how much of that lead the density may take away
_FLOOR = 1e-4  # of the agent's best density: one wild miss should not decide
_LEAST_ROUNDS = 5.0


class Credibility:
    def __init__(self, experts: int) -> None:
        # Over each expert's rounds: their count, its distance, the mean one, and its log density.
        self._sums = np.zeros((4, experts))
        self.least_displacement_share = 0.0

    def add(self, awake: Array, distances: Array, densities: Array, fading: float) -> None:
        """Each is (A, N), for agents that at least two experts were scored on."""
        if not len(awake):
            return
        logs = np.log(np.maximum(densities / densities.max(axis=1, keepdims=True), _FLOOR)) * awake
        present = awake.sum(axis=1)
        rounds, own, common, log_density = self._sums
        self._sums *= fading
        rounds += awake.sum(axis=0)
        own += distances.sum(axis=0)
        common += (distances.sum(axis=1) / present) @ awake
        log_density += logs.sum(axis=0) - (logs.sum(axis=1) / present) @ awake

        (known,) = (rounds >= _LEAST_ROUNDS).nonzero()
        if len(known) > 1:
            relative, gains = (
                own[known] / (common[known] + 1e-9),
                log_density[known] / rounds[known],
            )
            best, second = relative.argsort()[:2]
            # Both are in the units of a clipped gradient.
            lead = 1 - relative[best] / (relative[second] + 1e-9)
            lag = 1 - math.exp(gains[best] - gains.max())
            self.least_displacement_share = lag / (lag + _MARGIN * lead) if lead > _CLEARLY else 0.0
