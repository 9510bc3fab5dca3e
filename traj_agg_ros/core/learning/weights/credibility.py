"""Each expert's recent record, which keeps a badly scaled covariance or a made-up heading from
costing it its place.

Either ruins an expert's density and leaves its positions alone. So when the expert whose positions
are clearly the best is behind in density, the density gets no more say than leaves it ahead.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.intake.liveness import SMOOTHING
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.weights.scoring import Prediction, Scores

_MEMORY = 10.0  # seconds: a bad covariance is a lasting trait, so the record can be long
_CLEARLY = 0.05  # as a share of the distance: a smaller lead may be chance
_MARGIN = 0.5  # the share of that lead that the density may take, so that it stays ahead
_FLOOR = 1e-4  # of the agent's best density: one wild miss should not decide
_LEAST_ROUNDS = 5.0  # scores, under which an expert's record is chance

# Sums for each expert. Over all its scores: their count, its distance, and how many had a rival.
# Over those with a rival and a moving agent: their count, its distance, the rivals' mean with its
# own, and its log density above their mean.
_SCORES, _ERROR, _RIVALLED, _ROUNDS, _DISTANCE, _MEAN_DISTANCE, _LOG_DENSITY, _SUMS = range(8)


class _Record(NamedTuple):
    distance: float  # as a share of the mean among its rivals and itself
    log_density: float  # above that mean


class Credibility:
    def __init__(self, experts: int) -> None:
        self.errors = np.full(experts, math.nan)  # each one's recent mean distance, in metres
        self.least_displacement_share = 0.0
        self._sums = np.zeros((_SUMS - _ROUNDS, experts))

    def add(self, scored: Sequence[tuple[Prediction, Scores]], elapsed: float) -> tuple[bool, bool]:
        """Take one frame's scores in. Tells if any expert was scored, and if against another."""
        new = np.zeros((_SUMS, len(self.errors)))
        for prediction, scores in scored:
            _add_up(scores, prediction.standing, new)
        for expert, (count, total) in enumerate(new[[_SCORES, _ERROR]].T.tolist()):
            if count:
                old = total / count if math.isnan(self.errors[expert]) else self.errors[expert]
                self.errors[expert] = old + SMOOTHING * (total / count - old)
        if new[_ROUNDS].any():
            self._sums = self._sums * math.exp(-elapsed / _MEMORY) + new[_ROUNDS:]
            self._limit_density()
        return bool(new[_SCORES].any()), bool(new[_RIVALLED].any())

    def _limit_density(self) -> None:
        records = sorted(
            _Record(distance / (mean + 1e-9), log_density / rounds)
            for rounds, distance, mean, log_density in self._sums.T.tolist()
            if rounds >= _LEAST_ROUNDS
        )
        if len(records) > 1:
            best, second = records[:2]
            # Both are in the units of a clipped gradient.
            lead = 1 - best.distance / (second.distance + 1e-9)
            lag = 1 - math.exp(best.log_density - max(other.log_density for other in records))
            self.least_displacement_share = lag / (lag + _MARGIN * lead) if lead > _CLEARLY else 0.0


@kernel
def _add_up(scores: Scores, standing: Array, sums: Array) -> None:
    awake, densities, distances = scores.awake, scores.densities, scores.top_distances
    logs = np.empty(awake.shape[1])
    for agent in range(len(awake)):
        present, best, distance, log_density = 0, 0.0, 0.0, 0.0
        for i in range(len(logs)):
            present, distance = present + awake[agent, i], distance + distances[agent, i]
            best = max(best, densities[agent, i])
        for i in range(len(logs)):
            logs[i] = math.log(max(densities[agent, i] / best, _FLOOR)) if awake[agent, i] else 0.0
            log_density += logs[i]
        for i in range(len(logs)):
            if awake[agent, i]:
                sums[_SCORES, i] += 1
                sums[_ERROR, i] += distances[agent, i]
                sums[_RIVALLED, i] += present > 1
                if present > 1 and not standing[agent]:
                    sums[_ROUNDS, i] += 1
                    sums[_DISTANCE, i] += distances[agent, i]
                    sums[_MEAN_DISTANCE, i] += distance / present
                    sums[_LOG_DENSITY, i] += logs[i] - log_density / present
