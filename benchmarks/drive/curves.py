"""A source's collisions against what it pays for them, with a bootstrap over paired seeds."""

from collections.abc import Sequence

import numpy as np

from benchmarks.drive.runs import BLIND, KNOWING, Results

#: The range of each cost over which curves are compared: m/s in a drive, and seconds.
BUDGETS = {"needless braking": np.linspace(1, 5, 17), "lost time": np.linspace(0.5, 2, 17)}
_DRAWS = 2000


def curves(
    results: Results, scenes: Sequence[str], seeds: range, name: str, cost: str
) -> np.ndarray:
    """(draws, points, 2): the cost and the % of drives that collide, averaged over the scenes.

    The first draw has each seed once, and every source gets the same draws. The points are the
    thresholds, and last the ego that never brakes, which any source gives at a threshold over 1.
    """
    found = []
    for scene in scenes:
        random = np.random.default_rng(list(scene.encode()))
        counts = random.multinomial(len(seeds), np.full(len(seeds), 1 / len(seeds)), _DRAWS)
        counts[0] = 1
        drives = np.array([results[scene, s, name] + results[scene, s, BLIND] for s in seeds])
        hit, costs, counted = drives[..., 0] > 0, drives[..., 1], np.ones(drives.shape[:2])
        if cost == "lost time":  # against the true future, where both arrive
            best = np.array([results[scene, seed, KNOWING] for seed in seeds])
            costs, counted = drives[..., 2] - best[..., 2], 1.0 * (~hit & (best[..., 0] == 0))
        means = counts @ (costs * counted) / np.maximum(counts @ counted, 1)
        found.append(np.stack([means, 100 * (counts @ hit) / len(seeds)], axis=-1))
    return np.mean(found, axis=0)


def at_equal_cost(draws: np.ndarray, cost: str) -> np.ndarray:
    """(draws,): each curve's mean height over the budgets. No source has to spend all of one."""
    found = []
    for points in draws:
        costs, collisions = points[points[:, 0].argsort(kind="stable")].T
        found.append(np.interp(BUDGETS[cost], costs, np.minimum.accumulate(collisions)).mean())
    return np.array(found)
