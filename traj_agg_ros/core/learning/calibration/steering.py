"""Steers one factor on the published variances, until the 90% region holds 90% of the truths.

Real errors are not Gaussian, so the most likely scales need not give a true region.
"""

import math

import numpy as np

from traj_agg_ros.core import coverage
from traj_agg_ros.core.density import whitening
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.calibration.scales import Sample
from traj_agg_ros.core.learning.stage import LEADS
from traj_agg_ros.core.mixing.modes import COV_XY, VAR_X, VAR_Y, X, Y

# A truth outside the region raises the factor's logarithm by the first. Truth comes a lead time
# late, so more than the second in all, within one lead time, would swing about.
_STEERING, _MOST_STEERING = 0.1, 3.0
MOST_STEERED = math.log(5.0)  # a larger error of scale is for the likelihood to mend


def steer(widening: Array, sample: Sample, truth: Array, elapsed: float, kinds: Array) -> None:
    """Change `widening` (G, L), which are the factor's logarithms, under the mask `kinds`."""
    excess = np.zeros(len(widening))
    modes = np.empty((len(sample.groups), coverage.COLUMNS))
    _count_outside(sample, truth, excess, modes, np.empty((3, coverage.BLOCK + 1)))
    rate = min(_STEERING, _MOST_STEERING * elapsed / (len(sample.agents) * LEADS[sample.lead]))
    steered = widening[:, sample.lead] + rate * excess * kinds
    widening[:, sample.lead] = np.clip(steered, -MOST_STEERED, MOST_STEERED)


@kernel
def _count_outside(
    sample: Sample, truth: Array, excess: Array, modes: Array, points: Array
) -> None:
    """For each kind of agent, how many more were outside their regions than should have been."""
    poses = sample.poses
    for index in range(len(sample.agents)):
        start, stop, agent = sample.starts[index], sample.starts[index + 1], sample.agents[index]
        mass = 0.0
        for mode in range(start, stop):
            own = modes[mode]
            own[coverage.DX] = truth[agent, X] - poses[mode, X]
            own[coverage.DY] = truth[agent, Y] - poses[mode, Y]
            own[coverage.OVER_X], own[coverage.SLOPE], own[coverage.OVER_Y] = whitening(
                poses[mode, VAR_X], poses[mode, COV_XY], poses[mode, VAR_Y]
            )
            own[coverage.PROBABILITY] = sample.probabilities[mode]
            mass += sample.probabilities[mode]
        if mass > 0 and not math.isnan(truth[agent, X]):
            outside = 1 - coverage.is_inside(modes[start:stop], mass, points)
            excess[sample.kinds[index]] += outside - coverage.OUTSIDE
