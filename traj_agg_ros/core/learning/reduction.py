"""The stage that lists each agent's modes best first."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.learning.stage import Draft, Stage
from traj_agg_ros.core.mixing.modes import comparison_poses, modes_of
from traj_agg_ros.core.mixing.ordering import Order, order_modes


class Reduction(Stage[None]):
    """After it, a mode's probability is its expert's weight times its own."""

    def apply(self, draft: Draft) -> Mapping[int, None]:
        settings, mixture = self.settings, draft.mixture
        by_error = settings.mode_order == "expected_error"
        order = Order(by_error, settings.max_modes, settings.mode_separation)
        middle, end = comparison_poses(mixture)
        listed, probabilities, counts = order_modes(
            modes_of(mixture), draft.weights, middle, end, order
        )
        draft.unlisted, draft.listed = mixture, listed
        taken = mixture.take(np.arange(len(counts)), listed)
        draft.mixture = replace(taken, mode_counts=counts, probabilities=probabilities)
        return {}
