"""A predictor of your own: agents coast to a halt. coasting.yaml hosts it."""

import numpy as np

from traj_agg_ros.core import Mixture
from traj_agg_ros.experts.protocol import HISTORY_STEP, Scene


class Coasting:
    def __init__(self, seconds: float = 10.0) -> None:  # from `options` in the config
        self.seconds = seconds

    def predict(self, scene: Scene) -> Mixture:
        # History is NaN where an agent was not seen. Leave those agents to the other experts.
        velocities = (scene.history[:, -1, :2] - scene.history[:, -4, :2]) / (3 * HISTORY_STEP)
        known = np.isfinite(velocities[:, 0])
        tracks, velocities = scene.tracks.select(known), velocities[known]

        # (agents, modes, steps, 3): x and y from each agent's position, and heading.
        times = 0.1 * np.arange(1, 31)[:, None]
        reach = self.seconds * (1 - np.exp(-times / self.seconds))
        paths = np.zeros((len(velocities), 1, len(times), 3))
        paths[:, 0, :, :2] = velocities[:, None] * reach
        headings, courses = tracks.poses[:, 2], np.arctan2(velocities[:, 1], velocities[:, 0])
        paths[:, 0, :, 2] = np.where(np.isnan(headings), courses, headings)[:, None]

        # var x, cov xy, var y, var heading, in the map frame.
        covariances = (0.1 + 0.5 * times**2) ** 2 * [1, 0, 1, 0.1]
        return Mixture.from_paths(tracks, 0.1, paths, covariances=covariances)
