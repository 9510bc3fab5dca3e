"""Covariances for modes that come without any. docs/method.md states the formula."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import Mixture


def with_spread(answer: Mixture, spread: float) -> Mixture:
    """`answer`, with covariances that grow with lead time if it came with none."""
    if answer.covariances is not None:
        return answer
    means, leads = answer.means, np.arange(1, answer.steps + 1) * answer.time_step
    speeds = np.ones((len(means), 1))
    if answer.steps > 1:
        travel = means[:, -1, :2] - means[:, 0, :2]
        speeds[:, 0] = np.hypot(*travel.T) / (leads[-1] - leads[0])

    # Fitted to the errors of the rule hierarchy on four sites, then rounded. A mode that stays put
    # is far surer than one that moves, and a fast one holds its heading.
    moving = 0.1 + 0.9 * speeds / (speeds + 0.5)
    along = (moving * (spread * (0.2 + 0.8 * leads**1.5))).astype(np.float32) ** 2
    across = (moving * (spread * (0.1 + 0.26 * leads))).astype(np.float32) ** 2
    heading = (moving / (1 + np.minimum(speeds, 60.0) / 6) * (0.06 + 0.03 * leads)) ** 2

    cos, sin = np.cos(means[..., 2]), np.sin(means[..., 2])
    covariances = np.empty((*along.shape, 4), np.float32)
    covariances[..., 0] = along * cos * cos + across * sin * sin
    covariances[..., 1] = (along - across) * cos * sin
    covariances[..., 2] = along * sin * sin + across * cos * cos
    covariances[..., 3] = heading
    return replace(answer, covariances=covariances)
