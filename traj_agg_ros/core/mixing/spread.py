"""Covariances for modes that come without any. docs/method.md states the formula."""

import math
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel, read_only


def with_spread(answer: Mixture, spread: float) -> Mixture:
    """`answer`, with covariances that grow with lead time if it came with none."""
    if answer.covariances is not None:
        return answer
    leads = np.arange(1, answer.steps + 1) * answer.time_step
    # Fitted to the errors of the rule hierarchy on four sites, then rounded.
    along, across = spread * (0.2 + 0.8 * leads**1.5), spread * (0.1 + 0.26 * leads)
    covariances = np.empty((len(answer.means), answer.steps, 4), np.float32)
    variances = along**2, across**2, (0.06 + 0.03 * leads) ** 2
    _fill(read_only(answer.means), leads[-1] - leads[0], *variances, covariances)
    return replace(answer, covariances=covariances)


@kernel
def _fill(
    means: Array, span: float, along: Array, across: Array, heading: Array, covariances: Array
) -> None:
    for mode in range(len(means)):
        dx, dy = means[mode, -1, 0] - means[mode, 0, 0], means[mode, -1, 1] - means[mode, 0, 1]
        speed = math.hypot(dx, dy) / span if span else 1.0
        # A mode that stays put is far surer than one that moves, and a fast one holds its heading.
        moving = (0.1 + 0.9 * speed / (speed + 0.5)) ** 2
        turning = moving / (1 + min(speed, 60.0) / 6) ** 2
        for step in range(len(along)):
            cos, sin = math.cos(means[mode, step, 2]), math.sin(means[mode, step, 2])
            long, wide = moving * along[step], moving * across[step]
            covariances[mode, step, 0] = long * cos * cos + wide * sin * sin
            covariances[mode, step, 1] = (long - wide) * cos * sin
            covariances[mode, step, 2] = long * sin * sin + wide * cos * cos
            covariances[mode, step, 3] = turning * heading[step]
