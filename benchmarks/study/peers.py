"""Other ways to weigh experts online, run on a Table. All learn from the tracker's view alone."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.study.table import LEADS, Table
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel

BAYES, FIXED_SHARE, ML_POLY = range(3)


class Peer(NamedTuple):
    method: int
    pooling: str = "agent"  # or "class", or "shared"
    leads: tuple[int, ...] = (5,)  # steps ahead
    rate: float = 0.1  # η of Bayes and fixed share; ML-Poly sets its own
    forgetting: float = 0.05  # at each update: the discount, or fixed share's α
    distance_share: float = 0.0  # of the loss; the rest is the log loss
    floor: float = 0.0  # the share of uniform weights in the result
    by_motion: bool = False  # agents that stand have learners apart from those that move

    def weights(self, table: Table) -> Array:
        """(R, N)"""
        keys = {"agent": table.agent, "class": table.label, "shared": 0 * table.label}[self.pooling]
        learned = _run(
            self.method,
            np.unique(
                2 * keys.astype(np.int64) + (table.standing & self.by_motion), return_inverse=True
            )[1],
            np.searchsorted(table.frame, np.arange(table.frame[-1] + 2)),
            table.seen_log_density,
            table.seen_distance,
            np.array([(LEADS.index(lead), lead) for lead in self.leads]),
            float(self.rate),
            float(self.forgetting),
            float(self.distance_share),
        )
        return (1 - self.floor) * learned + self.floor / table.experts


#: As `python -m benchmarks.study.tuning` chose them, when the settings of our weights were chosen.
PEERS = {
    "tempered Bayes": Peer(BAYES, "agent", (10,), forgetting=0.03, distance_share=0.6),
    "fixed share": Peer(
        FIXED_SHARE, "class", (5, 10, 20), forgetting=0.03, distance_share=0.6, by_motion=True
    ),
    "ML-Poly": Peer(
        ML_POLY, "class", (20,), forgetting=0.0, distance_share=0.3, floor=0.02, by_motion=True
    ),
}


@kernel
def _run(
    method: int, learner: Array, starts: Array, log_density: Array, distance: Array, leads: Array,
    rate: float, forgetting: float, distance_share: float,
) -> Array:  # fmt: skip
    experts = log_density.shape[1]
    weights, losses = np.empty((len(learner), experts)), np.empty(experts)
    # Log weights, or for ML-Poly the regrets and their squares.
    totals, squares = np.zeros((2, learner.max() + 1, experts))
    for frame in range(len(starts) - 1):
        for column, lead in leads:
            for row in range(
                starts[frame - lead], starts[frame - lead + 1] if frame >= lead else 0
            ):
                scores, total = log_density[row, :, column], totals[learner[row]]
                if math.isnan(scores[0]):
                    continue
                _losses(
                    method, scores, distance[row, :, column], weights[row], distance_share, losses
                )
                if method == ML_POLY:
                    _ml_poly(total, squares[learner[row]], weights[row], losses, 1 - forgetting)
                else:
                    _exponential(total, losses, rate, forgetting, method == FIXED_SHARE)
        for row in range(starts[frame], starts[frame + 1]):
            for expert in range(experts):
                total, square = totals[learner[row], expert], squares[learner[row], expert]
                weight = max(total, 0) / (1 + square) if method == ML_POLY else math.exp(total)
                weights[row, expert] = weight + 1e-12
            weights[row] /= weights[row].sum()
    return weights


@helper
def _losses(
    method: int, scores: Array, distances: Array, applied: Array, share: float, losses: Array
) -> None:
    """Each expert's own loss, or for ML-Poly the mixture's gradient (the "gradient trick")."""
    best, furthest, mixed = scores.max(), distances.max() + 0.05, 0.0
    for expert in range(len(losses)):
        mixed += applied[expert] * math.exp(scores[expert] - best)
    for expert in range(len(losses)):
        # Bounded, or one id switch would silence an expert for good.
        if method == ML_POLY:
            log_loss = -min(math.exp(scores[expert] - best) / mixed, 10.0)
        else:
            log_loss = min(best - scores[expert], 10.0)
        losses[expert] = (1 - share) * log_loss + share * 5 * distances[expert] / furthest


@helper
def _exponential(total: Array, losses: Array, rate: float, forgetting: float, share: bool) -> None:
    for expert in range(len(total)):
        total[expert] = total[expert] * (1.0 if share else 1 - forgetting) - rate * losses[expert]
    total -= total.max()
    if share:
        mass = 0.0
        for expert in range(len(total)):
            total[expert] = math.exp(total[expert])
            mass += total[expert]
        for expert in range(len(total)):
            total[expert] = math.log(
                (1 - forgetting) * total[expert] / mass + forgetting / len(total)
            )


@helper
def _ml_poly(total: Array, squares: Array, applied: Array, losses: Array, kept: float) -> None:
    mean = 0.0
    for expert in range(len(total)):
        mean += applied[expert] * losses[expert]
    for expert in range(len(total)):
        total[expert] = kept * total[expert] + mean - losses[expert]
        squares[expert] = kept * kept * squares[expert] + (mean - losses[expert]) ** 2
