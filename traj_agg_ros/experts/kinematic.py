"""Predictors that need no training and no map."""

from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import Mixture
from traj_agg_ros.core.options import Table, option
from traj_agg_ros.experts.motion import estimate_motion
from traj_agg_ros.experts.placement import placed
from traj_agg_ros.experts.protocol import Scene


@dataclass(frozen=True)
class ConstantVelocity(Table):
    horizon: float = option(3.0, "Seconds to predict.", low=0.1, high=30)
    time_step: float = option(0.1, "Seconds between poses.", low=0.03, high=5)
    accelerations = ((0, 0),)

    def predict(self, scene: Scene) -> Mixture:
        motion = estimate_motion(scene.history, scene.tracks.velocities)
        t = np.arange(1, round(self.horizon / self.time_step) + 1) * self.time_step
        modes = np.zeros((len(motion.axis), len(self.accelerations), len(t), 7))
        s = motion.state[:, None, None]
        modes[..., :2] = s[..., 0, :] + s[..., 1, :] * t[:, None]
        modes[..., :2] += np.array(self.accelerations)[:, None] * t[:, None] ** 2 / 2
        modes[..., 3:6] = 0.05 + np.array([0.35, 0.15, 0.03]) * t[:, None] ** 1.7
        return placed(scene.tracks, motion, self.time_step, np.array(1 / modes.shape[1]), modes)


class Manoeuvres(ConstantVelocity):
    accelerations = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
