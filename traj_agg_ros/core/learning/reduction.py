"""The stage that lists each agent's modes best first, and cuts them down to a few."""

import math
from collections.abc import Mapping

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.stage import Draft, Stage
from traj_agg_ros.core.mixing.merging import merged
from traj_agg_ros.core.mixing.modes import Modes, X, Y, comparison_poses, comparison_steps, relisted
from traj_agg_ros.core.mixing.ordering import Order, list_modes
from traj_agg_ros.core.mixing.previous import Previous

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
        poses, handicaps = comparison_poses(pooled), np.zeros(len(pooled.means), np.float32)
        if most and order.by_error:
            steps = comparison_steps(pooled.steps)
            _find_handicaps(draft.modes, poses, steps, draft.previous, handicaps)
        listing = list_modes(draft.modes, draft.weights, poses[0], poses[1], order, handicaps)
        if most:
            draft.mixture = merged(pooled, listing, poses[1], move=settings.correction)
        else:
            draft.mixture = relisted(pooled, listing.modes, listing.counts, listing.probabilities)
        return {}


@kernel
def _find_handicaps(
    modes: Modes, poses: Array, steps: tuple[int, int], previous: Previous, handicaps: Array
) -> None:
    """For each mode, what it costs a planner if it takes the place of the last first mode."""
    for agent in range(len(previous.sources)):
        if previous.sources[agent] < 0:
            continue
        middle, end = previous.paths[agent, steps[0]], previous.paths[agent, steps[1]]
        for mode in range(modes.starts[agent], modes.starts[agent + 1]):
            a, b = poses[0, mode, X] - middle.real, poses[0, mode, Y] - middle.imag
            c, d = poses[1, mode, X] - end.real, poses[1, mode, Y] - end.imag
            apart = math.sqrt(a * a + b * b + c * c + d * d)
            of_another = modes.sources[mode] != previous.sources[agent]
            pull = _LOYALTY + _TO_ITS_EXPERT * of_another * apart / (apart + _ANOTHER)
            handicaps[mode] = apart * pull
