"""Two ways to join experts without learning. Each gives one answer, as an expert would."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from traj_agg_ros.core import Mixture
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.mixing.pooling import joined


def uniform(answers: Sequence[Mixture]) -> Mixture:
    """Every mode, with equal weights for the experts. The answers are complete, and on one grid."""
    return _together(answers)[0]


def confidence_average(answers: Sequence[Mixture]) -> Mixture:
    """The mean of the experts' top modes, weighted by their probabilities, with their spread."""
    whole, sources = _together(answers)
    assert whole.covariances is not None
    entries = whole.owners * len(answers) + sources
    by_chance = np.lexsort((-whole.probabilities, entries))
    tops = by_chance[np.unique(entries[by_chance], return_index=True)[1]]
    owners, chances = whole.owners[tops], whole.probabilities[tops]
    firsts = owners.searchsorted(np.arange(len(whole.ids)))
    shares = chances / np.add.reduceat(chances, firsts)[owners]

    def mean(values: Array) -> Array:
        return np.add.reduceat(values * shares[:, None], firsts)

    x, y, heading = np.moveaxis(whole.means[tops], 2, 0)
    centre = mean(x), mean(y), np.angle(mean(np.exp(1j * heading)))
    dx, dy = x - centre[0][owners], y - centre[1][owners]
    turn = np.angle(np.exp(1j * (heading - centre[2][owners])))
    spread = whole.covariances[tops] + np.stack([dx * dx, dx * dy, dy * dy, turn * turn], axis=2)
    return replace(
        whole,
        mode_counts=np.ones_like(whole.mode_counts),
        probabilities=np.ones(len(firsts), np.float32),
        means=np.stack(centre, axis=2),
        covariances=np.stack([mean(term) for term in np.moveaxis(spread, 2, 0)], axis=2),
    )


def _together(answers: Sequence[Mixture]) -> tuple[Mixture, Array]:
    """The uniform mixture, and each mode's expert."""
    whole = joined(dict(enumerate(answers)), lambda ids: np.zeros((len(ids), 2)))
    assert whole.sources is not None
    totals = np.add.reduceat(whole.probabilities, whole.starts[:-1])
    shares = whole.probabilities / totals[whole.owners]
    return replace(whole, probabilities=shares, sources=None), whole.sources
