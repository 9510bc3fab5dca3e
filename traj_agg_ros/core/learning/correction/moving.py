"""Moves each forecast's modes by its shift, and keeps its own top mode while that is in doubt."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.stage import Draft
from traj_agg_ros.core.mixing.modes import Forecasts, relisted
from traj_agg_ros.core.mixing.shifting import Shifts, shift
from traj_agg_ros.core.plane import length

_NEAR = 0.5  # metres of travel, which keeps the ratio of two short paths defined


class _Listed(NamedTuple):
    """The new mixture's modes."""

    modes: Array  # int64: in the old mixture
    probabilities: Array  # float32
    forecasts: Array  # int64
    shares: Array  # of the forecast's shift
    counts: Array  # uint32 (A,)


def moved(draft: Draft, vectors: Array, directions: Array, doubts: Array) -> Mixture:
    """A new mixture. `vectors` (L, E) are the forecasts' shifts, and `directions` (E,) their ways.

    `doubts` (E,) are the shares of their top modes' probabilities that stay where they were.
    """
    mixture, size = draft.mixture, len(draft.mixture.means) + np.count_nonzero(doubts)
    listed = _Listed(
        modes=np.empty(size, np.int64),
        probabilities=np.empty(size, np.float32),
        forecasts=np.empty(size, np.int64),
        shares=np.zeros(size),
        counts=mixture.mode_counts.copy(),
    )
    steps, paths = np.array(draft.lead_steps), (mixture.means, mixture.probabilities)
    _list(paths, draft.forecasts, (steps, vectors), doubts, listed)
    new = relisted(mixture, listed.modes, listed.counts, listed.probabilities)
    modes = listed.shares.nonzero()[0]
    shifts = Shifts(vectors, directions, modes, listed.forecasts[modes], listed.shares[modes])
    shift(new, draft.lead_steps, shifts)
    return new


@kernel
def _list(
    paths: tuple[Array, Array], of: Forecasts, by: tuple[Array, Array], doubts: Array, out: _Listed
) -> None:
    """A mode that stays behind its forecast's centre has less of that one's error."""
    (means, probabilities), (steps, vectors), place = paths, by, 0
    for forecast in range(len(doubts)):
        last, moves = 0, False
        for lead in range(len(steps)):
            last = last if math.isnan(of.centres[lead, forecast].real) else lead
            moves |= vectors[lead, forecast] != 0
        usual = length(of.centres[last, forecast]) + _NEAR
        for mode in range(of.starts[forecast], of.starts[forecast + 1]):
            doubt = doubts[forecast] if mode == of.tops[forecast] else 0.0
            travel = length(complex(means[mode, steps[last], 0], means[mode, steps[last], 1]))
            out.shares[place] = moves * (
                (travel + _NEAR) / usual if travel + _NEAR < usual else 1.0
            )
            for copy in range(2 if doubt else 1):
                out.modes[place], out.forecasts[place] = mode, forecast
                out.probabilities[place] = probabilities[mode] * (doubt if copy else 1 - doubt)
                out.counts[of.agents[forecast]] += copy
                place += 1
