"""From an agent's own frame into the map frame."""

import math

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import Array, Mixture, Tracks
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.experts.motion import Motion


def placed(
    tracks: Tracks, motion: Motion, time_step: float, probabilities: Array, modes: Array
) -> Mixture:
    """The mixture of `modes`, (A, L, K, 7), which are in each agent's own frame.

    A pose is x, y and the change of heading; the standard deviations along, across and of the
    heading; and the angle from the agent's axis to "along".
    """
    means, covariances = _place(
        np.ascontiguousarray(modes, np.float32), motion.axis, motion.heading
    )
    return Mixture.from_paths(tracks, time_step, means, probabilities, covariances)


@kernel
def _place(modes: Array, axes: Array, headings: Array) -> tuple[Array, Array]:
    agents, count, steps, _ = modes.shape
    means = np.empty((agents, count, steps, 3), np.float32)
    covariances = np.empty((agents, count, steps, 4), np.float32)
    for agent in range(agents):
        cos, sin = math.cos(axes[agent]), math.sin(axes[agent])
        for mode in range(count):
            for step in range(steps):
                x, y, turn, along, across, of_heading, tilt = modes[agent, mode, step]
                mean, covariance = means[agent, mode, step], covariances[agent, mode, step]
                mean[0], mean[1] = cos * x - sin * y, sin * x + cos * y
                mean[2] = wrap(headings[agent] + turn)
                # A thinner ellipse would not stay positive definite in float32.
                along, across = max(along, across / 300) ** 2, max(across, along / 300) ** 2
                c, s = math.cos(axes[agent] + tilt), math.sin(axes[agent] + tilt)
                covariance[0] = along * c * c + across * s * s
                covariance[1] = (along - across) * c * s
                covariance[2] = along * s * s + across * c * c
                covariance[3] = of_heading**2
    return means, covariances
