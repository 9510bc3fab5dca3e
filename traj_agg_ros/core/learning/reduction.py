"""The stage that lists each agent's modes best first, and cuts them down to a few."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.learning.stage import Draft, Stage
from traj_agg_ros.core.mixing.merging import merge
from traj_agg_ros.core.mixing.modes import X, Y, comparison_poses, comparison_steps, modes_of
from traj_agg_ros.core.mixing.ordering import Order, list_modes

_ALIKE = 1.0  # metres at the horizon: a mode this far from its pick pulls on it half as hard
_LOYALTY = 0.07  # the mass that the last first mode pulls with, so that a near tie flips nothing
# An expert that changes its mind is believed, but a drift of our weights is weak evidence. So the
# pull is this much more on another expert's mode, if that is well over so many metres away.
_TO_ITS_EXPERT, _ANOTHER = 0.38, 2.0


class Reduction(Stage[None]):
    """After it, each agent's probabilities sum to 1, over all its experts."""

    def apply(self, draft: Draft) -> Mapping[int, None]:
        settings, pooled = self.settings, draft.mixture
        most = 0 if settings.samples else settings.max_modes
        order = Order(settings.mode_order == "expected_error", most, settings.mode_separation)
        middle, end = comparison_poses(pooled)
        handicaps = _handicaps(draft, middle, end) if most and order.by_error else None
        listing = list_modes(modes_of(pooled), draft.weights, middle, end, order, handicaps)
        listed = pooled.take(np.arange(len(pooled.ids)), listing.modes)
        listed = replace(listed, mode_counts=listing.counts, probabilities=listing.probabilities)
        if most:
            x, y = (end[:, :2] - end[listing.stand_ins, :2]).T.astype(float)
            pulls = (listing.masses + 1e-20) / (1 + (x * x + y * y) / _ALIKE**2)
            merge(pooled, listing, listed, pulls if settings.correction else None)
        draft.mixture = listed
        return {}


def _handicaps(draft: Draft, middle: Array, end: Array) -> Array | None:
    """For each mode, what it costs a planner if it takes the place of the last first mode."""
    if draft.previous is None:
        return None
    pooled = draft.mixture
    last = draft.previous_at(comparison_steps(pooled.steps))[pooled.owners]
    squares = (middle[:, X] - last[:, 0].real) ** 2 + (middle[:, Y] - last[:, 0].imag) ** 2
    squares += (end[:, X] - last[:, 1].real) ** 2 + (end[:, Y] - last[:, 1].imag) ** 2
    apart = np.sqrt(np.fmax(squares, 0))  # 0 where there was none
    of_another = pooled.sources != draft.previous.sources(pooled.ids)[pooled.owners]
    return apart * (_LOYALTY + _TO_ITS_EXPERT * of_another * apart / (apart + _ANOTHER))
