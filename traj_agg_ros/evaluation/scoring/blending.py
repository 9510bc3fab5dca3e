"""The errors of a fixed mixture of experts, from each expert's own."""

from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.coverage import PROBABILITY
from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.scoring.mode_errors import Errors


def blend(experts: Sequence[Errors], weights: Array) -> Errors:
    """Positive weights are shared among the experts that are present."""
    shares = np.asarray(weights, np.float32)
    modes = np.concatenate([errors.modes for errors in experts], axis=2)
    modes[..., PROBABILITY] *= shares.repeat([errors.modes.shape[2] for errors in experts])

    logs = np.array([errors.log_densities for errors in experts])
    top, present = np.fmax.reduce(logs), ~np.isnan(logs)
    present_shares = shares[:, None, None] * present
    # The floor keeps products from being subnormal, which is slow, and turns NaN into a number.
    density = (present_shares * np.exp(np.fmax(logs - top, -60))).sum(axis=0)
    with np.errstate(invalid="ignore"):  # NaN where no expert is present
        return Errors(modes, top + np.log(density / present_shares.sum(axis=0)))
