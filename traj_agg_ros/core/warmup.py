"""Compiles every kernel, so that none compiles while a frame is waiting."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import SECOND, Mixture, Tracks
from traj_agg_ros.core.problems import OUTPUT
from traj_agg_ros.core.settings import Settings


def warm_up() -> None:
    """Run a few tiny frames. Settings are arguments of the kernels, so two runs serve them all."""
    _run(Settings(deadline=0.0))
    _run(Settings(deadline=0.0, loss="log", max_modes=0))


def _run(settings: Settings) -> None:
    aggregator, paths = Aggregator(["gaussian", "bare"], settings), np.zeros((1, 1, 2, 3))
    for stamp in range(0, SECOND // 2, SECOND // 10):
        tracks = Tracks(stamp, np.zeros(1, np.uint64), np.zeros((1, 3)))
        # One expert needs resampling and its ids matched, and the other is carried.
        bare = replace(Mixture.from_paths(tracks, 0.15, paths), ids=tracks.ids + 1)
        aggregator.add_tracks(tracks, stamp)
        aggregator.add_predictions("bare", bare, stamp)
        gaussian = Mixture.from_paths(tracks, 0.1, paths, covariances=[1, 0, 1, 1])
        aggregator.add_predictions("gaussian", gaussian, stamp)
    if failure := aggregator.problems.details.get((OUTPUT, "stage_failed")):
        raise RuntimeError(failure)
