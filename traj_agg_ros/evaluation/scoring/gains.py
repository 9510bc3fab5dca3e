"""The aggregate's gain over the best expert, with an interval that resamples whole tracks.

One track's frames are far from independent, so resampling frames would claim too much.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.scoring.scores import LOSSES

_RESAMPLES = 2_000
_BLOCK = 100  # resamples at a time, to bound memory


def gains(
    tracks: Mapping[str, Array], experts: Sequence[str], variants: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """For each variant and metric: the best expert, how much lower the variant is, and 95% bounds.

    `tracks` has each compared model's (tracks, metrics + 1) sums, the last column being the count.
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
                gain = float(difference.sum() / counts.sum())
                found[variant][metric] = {"expert": best, "gain": gain, "low": None, "high": None}
                cells.append(found[variant][metric])
                differences.append(difference)
    if cells and len(counts) > 1:
        lows, highs = _bounds(np.column_stack(differences), counts)
        for cell, low, high in zip(cells, lows.tolist(), highs.tolist(), strict=True):
            cell.update(low=low, high=high)
    return found


def _bounds(differences: Array, counts: Array) -> Array:
    random, size, means = np.random.default_rng(0), len(counts), []
    for _ in range(_RESAMPLES // _BLOCK):
        draws = random.multinomial(size, np.full(size, 1 / size), _BLOCK).astype(float)
        means.append(draws @ differences / (draws @ counts)[:, None])
    return np.quantile(np.concatenate(means), [0.025, 0.975], axis=0)
