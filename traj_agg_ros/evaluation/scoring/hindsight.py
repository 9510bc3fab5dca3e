"""The fixed weights that would have given the least NLL over the main table's agent-frames."""

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.scoring.comparison import Comparison
from traj_agg_ros.evaluation.scoring.ledger import Ledger

_SAMPLE = 100_000  # steps of agent-frames, to fit to
_LEAST_WEIGHT = 1e-6  # keeps the mixture defined where only unwanted experts answered
_ROUNDS, _TOLERANCE = 500, 1e-6  # the fit ends after so many, or once no weight moves by more


def hindsight_weights(ledger: Ledger, comparison: Comparison, experts: int) -> Array:
    return best_weights(_log_densities(ledger, comparison, experts))


def best_weights(log_densities: Array) -> Array:
    """The weights of greatest likelihood for (samples, N) values, NaN where an expert slept.

    It is expectation maximisation, with each sample's weights shared among those who are awake.
    """
    experts = log_densities.shape[1]
    weights = np.full(experts, 1 / experts)
    if not len(log_densities):
        return weights
    awake = ~np.isnan(log_densities)
    some_awake = awake[~awake.all(axis=1)].astype(float)
    all_awake = len(awake) - len(some_awake)
    peaks = np.nanmax(log_densities, axis=1, keepdims=True)
    densities = np.nan_to_num(np.exp(log_densities - peaks, dtype=float), copy=False)
    for _ in range(_ROUNDS):
        earned = (1 / (densities @ weights)) @ densities
        offered = all_awake / weights.sum() + (1 / (some_awake @ weights)) @ some_awake
        before, weights = weights, weights * earned / np.maximum(offered, 1e-300)
        weights = np.maximum(weights / weights.sum(), _LEAST_WEIGHT)
        if np.abs(weights - before).max() < _TOLERANCE:
            break
    return weights / weights.sum()


def _log_densities(ledger: Ledger, comparison: Comparison, experts: int) -> Array:
    """An even sample, made by halving what is kept whenever there is too much."""
    random, share = np.random.default_rng(0), 1.0
    sample, size = np.empty((_SAMPLE, experts), np.float32), 0
    for frame in ledger.outlines():
        if comparison.horizon not in frame.horizons:
            continue
        steps = frame.ends[frame.horizons.index(comparison.horizon)]
        reach = frame.reach[:, comparison.compared[comparison.main]]
        rows = np.flatnonzero((reach >= comparison.horizon).all(axis=1))
        while size + min(len(rows) * steps, _SAMPLE // 4) > _SAMPLE:
            kept = sample[:size][random.random(size) < 0.5]
            sample[: len(kept)], size, share = kept, len(kept), share / 2
        picks = np.flatnonzero(random.random(len(rows) * steps) < share)[: _SAMPLE // 4]
        new = sample[size : size + len(picks)]
        new[:] = np.nan
        new[:, frame.answered] = frame.log_densities[:, rows[picks // steps], picks % steps].T
        size += len(picks)
    return sample[:size][~np.isnan(sample[:size]).all(axis=1)]
