"""The learned expert, as the host runs it."""

import os

import numpy as np
import torch

from traj_agg_ros.core.frames import Mixture
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.learned.features import features_of, views_of
from traj_agg_ros.experts.learned.model import load_model
from traj_agg_ros.experts.learned.network import TIME_STEP
from traj_agg_ros.experts.motion import estimate_motion
from traj_agg_ros.experts.placement import placed
from traj_agg_ros.experts.protocol import Scene


class Learned:
    """Runs a file from `traj-agg train`, on all of a frame's agents in one batch."""

    def __init__(self, weights: str, device: str = "cpu") -> None:
        if not isinstance(weights, str | os.PathLike) or not weights:
            raise UserError(f"`weights` must be the path of a file, not {weights!r}")
        self._device = torch.device(device)
        self._network = load_model(weights).network.to(self._device)

    def predict(self, scene: Scene) -> Mixture:
        motion = estimate_motion(scene.history, scene.tracks.velocities)
        views = views_of(scene, np.arange(len(scene.history)))
        with torch.inference_mode():
            log_probabilities, modes = self._network(features_of(views, motion, self._device))
            probabilities = log_probabilities.exp().cpu().numpy()
            poses = modes.permute(1, 2, 3, 0).cpu().numpy()
        return placed(scene.tracks, motion, TIME_STEP, probabilities, poses)
