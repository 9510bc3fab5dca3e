"""The aggregate's gain over the best expert, with an interval that resamples whole tracks.

One track's frames are far from independent, so resampling frames would claim too much.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.scoring.scores import LOSSES

_RESAMPLES = 2_000  # which puts 50 beyond each bound of the interval
_BLOCK = 100  # resamples at a time, to bound memory
_GROUP_BITS = 12
GROUPS = 1 << _GROUP_BITS  # tracks are hashed into this many, so each track stays whole
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the top bits of an id times this are a hash of it


def groups_of(ids: Array) -> Array:
    return (ids * GOLDEN >> np.uint64(64 - _GROUP_BITS)).astype(np.int64)


def gains(
    tracks: Mapping[str, Array], experts: Sequence[str], variants: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """For each variant and metric: the best expert, how much lower the variant is, and 95% bounds.

    `tracks` has each compared model's (tracks, keys + 1) sums, the last column being the count.
    """
    found: dict[str, dict[str, Any]] = {name: {} for name in variants if name in tracks}
    cells, differences = [], []
    for column, metric in enumerate(LOSSES):
        totals = {name: tracks[name][:, column].sum() for name in experts if name in tracks}
        totals = {name: total for name, total in totals.items() if np.isfinite(total)}
        for variant in found if totals else ():
            best = min(totals, key=totals.__getitem__)
            counts = tracks[best][:, -1]
            difference = tracks[best][:, column] - tracks[variant][:, column]
            if len(counts) and np.isfinite(difference).all():
                found[variant][metric] = {"expert": best}
                cells.append(found[variant][metric])
                differences.append(difference)
    if cells:
        for cell, gain in zip(cells, intervals(np.column_stack(differences), counts), strict=True):
            cell.update(gain)
    return found


def intervals(differences: Array, counts: Array) -> list[dict[str, float | None]]:
    """The mean and its 95% bounds for each column of (tracks, columns) sums. One track has none."""
    means = (differences.sum(axis=0) / counts.sum()).tolist()
    bounds = _bounds(differences, counts).tolist() if len(counts) > 1 else [[None] * len(means)] * 2
    return [{"gain": g, "low": a, "high": b} for g, a, b in zip(means, *bounds, strict=True)]


def _bounds(differences: Array, counts: Array) -> Array:
    random, size, means = np.random.default_rng(0), len(counts), []
    for _ in range(_RESAMPLES // _BLOCK):
        draws = random.multinomial(size, np.full(size, 1 / size), _BLOCK).astype(float)
        means.append(draws @ differences / (draws @ counts)[:, None])
    return np.quantile(np.concatenate(means), [0.025, 0.975], axis=0)
