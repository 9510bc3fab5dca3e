"""The paper's output for sample-based experts: M modes for each agent, drawn by weight."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.frames import Mixture


def draw(mixture: Mixture, samples: int) -> Mixture:
    """`samples` equally likely modes for each agent of an aggregate.

    The paper takes ⌊Mα⌋ from each expert, which falls short of M. Systematic sampling gives each
    ⌊Mα⌋ or ⌈Mα⌉, and exactly M in all. The stamp seeds it, so a replay draws the same.
    """
    assert mixture.sources is not None
    agents, starts = len(mixture.ids), mixture.starts
    affordable = limits.MAX_BUFFERED_BYTES // (max(agents, 1) * mixture.steps * limits.POSE_BYTES)
    samples = max(1, min(samples, affordable))

    by_expert = np.lexsort((mixture.sources, mixture.owners))
    edges = np.concatenate([[0.0], np.cumsum(mixture.probabilities[by_expert], dtype=float)])
    low, high = edges[starts[:-1], None], edges[starts[1:], None]
    offsets = np.random.default_rng(abs(mixture.stamp)).uniform(1e-6, 1 - 1e-6, (agents, 1))
    points = low + (high - low) * (np.arange(samples) + offsets) / samples
    drawn = np.sort(by_expert[np.searchsorted(edges, points, side="right") - 1], axis=1)

    # Best first still, with each mode's second copy after every first one.
    copy = np.arange(drawn.size) - np.searchsorted(drawn.ravel(), drawn.ravel())
    modes = np.take_along_axis(drawn, copy.reshape(drawn.shape).argsort(1, "stable"), 1).ravel()
    return replace(
        mixture.take(np.arange(agents), modes),
        mode_counts=np.full(agents, samples, np.uint32),
        probabilities=np.full(len(modes), 1 / samples, np.float32),
    )
