"""What training minimises, and the scores that it reports."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from traj_agg_ros.core.density import wrap
from traj_agg_ros.experts.learned.features import Features, Views, features_of
from traj_agg_ros.experts.learned.samples import Samples
from traj_agg_ros.experts.motion import estimate_motion, rotated

_MIN_ADE_WEIGHT, _EXPECTED_ADE_WEIGHT = 2.0, 1.0  # per metre, beside the NLL


class Batch(NamedTuple):
    features: Features
    truth: Tensor  # (4, B, K): x, y and turn in the agent's frame, and 1 where the turn is known


class Scores(NamedTuple):
    """Each is a mean over samples."""

    nll: Tensor
    top_ade: Tensor  # of the most probable mode
    min_ade: Tensor
    expected_ade: Tensor

    @property
    def loss(self) -> Tensor:
        """The likelihood alone is as happy with a wide mode as with a well placed one."""
        return self.nll + _MIN_ADE_WEIGHT * self.min_ade + _EXPECTED_ADE_WEIGHT * self.expected_ade


def batch_of(samples: Samples, device: torch.device) -> Batch:
    motion = estimate_motion(samples.history[:, 0], samples.velocities)
    x, y = np.moveaxis(rotated(samples.future[..., :2], -motion.axis[:, None]), 2, 0)
    turn = wrap(samples.future[..., 2] - motion.heading[:, None])
    truth = np.stack([x, y, np.nan_to_num(turn), ~np.isnan(turn)]).astype(np.float32)
    features = features_of(Views(samples.history, samples.classes), motion, device)
    return Batch(features, torch.from_numpy(truth).to(device))


def score(output: tuple[Tensor, Tensor], truth: Tensor) -> Scores:
    """Of the network's output. The NLL is each step's mixture density, averaged over the steps."""
    log_probabilities, (x, y, turn, along, across, of_heading, tilt) = output
    true_x, true_y, true_turn, known = truth[:, :, None]
    dx, dy, cos, sin = true_x - x, true_y - y, tilt.cos(), tilt.sin()
    plane = ((cos * dx + sin * dy) / along).square() + ((cos * dy - sin * dx) / across).square()
    heading = ((true_turn - turn) / of_heading).square() + (math.tau * of_heading.square()).log()
    log_densities = -(plane + known * heading) / 2 - (math.tau * along * across).log()
    nll = -(log_probabilities[..., None] + log_densities).logsumexp(1).mean()

    ade = (dx.square() + dy.square() + 1e-6).sqrt().mean(2)
    top = ade.gather(1, log_probabilities.argmax(1, keepdim=True))
    return Scores(
        nll, top.mean(), ade.amin(1).mean(), (log_probabilities.exp() * ade).sum(1).mean()
    )
