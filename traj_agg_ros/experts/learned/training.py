"""Trains the learned expert on recordings."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch

from traj_agg_ros.core.options import option, options_of, refuse_unknown
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.devices import choose_device
from traj_agg_ros.experts.learned.augmentation import augmented
from traj_agg_ros.experts.learned.model import Model
from traj_agg_ros.experts.learned.network import Network, Shape
from traj_agg_ros.experts.learned.objective import Batch, Scores, batch_of, score
from traj_agg_ros.experts.learned.samples import Samples, split_samples
from traj_agg_ros.experts.protocol import Log
from traj_agg_ros.recordings.recording import Recording

_BATCH = 128  # samples, few enough for quick updates on one core
_LEARNING_RATE = 4e-3  # at its peak: high, since the network is small and the updates are few
_WEIGHT_DECAY = 0.1  # AdamW's: strong, since one track's samples are much alike
_K_MEANS_ROUNDS = 30  # need not converge, since the network corrects each anchor
_CHECKS = 10  # times that the validation split is scored; the best one's weights are kept
_MAX_SCORED = 4096  # samples that anchors and validation scores are taken from, in one batch


@dataclass(frozen=True)
class Recipe(Shape):
    """The keywords of `train`, which are also the flags of `traj-agg train`."""

    seed: int = option(0, "Seeds the weights, the batches and the noise.", low=0, high=2**32 - 1)
    updates: int = option(1500, f"Gradient steps, of {_BATCH} samples each.", low=1)
    noise: float = option(0.4, "The most position noise to add, in metres.", low=0, high=5)
    device: str = option("auto", "auto, cpu or cuda:N.")
    threads: int = option(1, "CPU threads.", low=1, high=1024)


def train(
    recordings: Iterable[Recording],
    *,
    progress: Callable[[int, int], None] = lambda done, total: None,
    log: Log = lambda line: None,
    **settings: Any,
) -> Model:
    """`settings` are those of `Recipe`. On one machine's CPU, the same give the same weights.

    `recordings` are read once, and only a few are kept at a time, so they may be a generator.
    """
    refuse_unknown(settings, options_of(Recipe))
    recipe = Recipe(**settings)
    device = torch.device(choose_device(recipe.device, log))
    random = np.random.default_rng(recipe.seed)
    training, validation, names = split_samples(recordings, recipe.steps, random)
    log(f"{len(training)} samples to train on, and {len(validation)} to validate on")
    held_out = batch_of(_some(validation, random), device)

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(recipe.seed)
        network = Network(Shape(**{name: getattr(recipe, name) for name in options_of(Shape)}))
    network.to(device)

    threads = torch.get_num_threads()
    torch.set_num_threads(recipe.threads)
    try:
        examples = _departures(network, batch_of(_some(training, random), device))
        network.anchors.copy_(_anchors(examples.cpu(), recipe.modes, random))
        best = _fit(network, training, held_out, recipe, random, progress)
    finally:
        torch.set_num_threads(threads)
    scores = {
        "samples": held_out.truth.shape[1],
        "nll": float(best.nll),
        "top_ade": float(best.top_ade),
        "min_ade": float(best.min_ade),
        "constant_velocity_ade": float(_departures(network, held_out).norm(dim=2).mean()),
    }
    sources = {"recordings": names, "samples": len(training)}
    return Model(network.cpu().eval(), {**asdict(recipe), **sources, "validation": scores})


def _fit(
    network: Network,
    samples: Samples,
    held_out: Batch,
    recipe: Recipe,
    random: np.random.Generator,
    progress: Callable[[int, int], None],
) -> Scores:
    """Leave `network` with the weights that did best on `held_out`, and return their scores."""
    optimiser = torch.optim.AdamW(
        network.parameters(), _LEARNING_RATE, (0.9, 0.98), weight_decay=_WEIGHT_DECAY, foreach=True
    )
    best, weights = None, {}
    for done in range(1, recipe.updates + 1):
        share = done / (recipe.updates + 1)  # the rate rises for a twentieth, and then falls to 0
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(20 * share, 1 - share)
        drawn = samples.select(random.integers(len(samples), size=_BATCH))
        batch = batch_of(augmented(drawn, recipe.noise, random), held_out.truth.device)
        optimiser.zero_grad()
        score(network(batch.features), batch.truth).loss.backward()
        if torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True).isfinite():
            optimiser.step()

        if (recipe.updates - done) % math.ceil(recipe.updates / _CHECKS) == 0:
            with torch.no_grad():
                scores = score(network(held_out.features), held_out.truth)
            if scores.loss < (math.inf if best is None else best.loss):
                best, weights = scores, copy.deepcopy(network.state_dict())
        progress(done, recipe.updates)
    if best is None:
        raise UserError("training gave no finite score: are the recordings in metres and seconds?")
    network.load_state_dict(weights)
    return best


def _some(samples: Samples, random: np.random.Generator) -> Samples:
    return samples.select(random.permutation(len(samples))[:_MAX_SCORED])


def _departures(network: Network, batch: Batch) -> torch.Tensor:
    """(B, K, 2): how far each future is from constant velocity."""
    position, velocity = batch.features.state[:, :1], batch.features.state[:, 1:]
    return batch.truth[:2].permute(1, 2, 0) - position - velocity * network.times[:, None]


def _anchors(paths: torch.Tensor, count: int, random: np.random.Generator) -> torch.Tensor:
    """k-means. It starts from small offsets too, so that anchors differ even if no path does."""
    flat = paths.flatten(1)
    offsets = torch.from_numpy(random.normal(0, 0.01, (count, flat.shape[1])).astype(np.float32))
    centres = flat[random.integers(len(flat), size=count)] + offsets
    for _ in range(_K_MEANS_ROUNDS):
        members = torch.nn.functional.one_hot(torch.cdist(flat, centres).argmin(1), count).float()
        centres = (members.T @ flat + centres) / (members.sum(0)[:, None] + 1)
    return centres.unflatten(1, (-1, 2))
