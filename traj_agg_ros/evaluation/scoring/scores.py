"""The metrics of one prediction against one true future. docs/evaluation.md defines them."""

import math

import numpy as np

from traj_agg_ros.core.coverage import DX, DY, PROBABILITY
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.evaluation.scoring.mode_errors import ADE, Errors
from traj_agg_ros.evaluation.scoring.region import in_regions

#: Each metric's key, and its heading for people. Lower is better in all but the last.
HEADINGS = {
    "nll": "NLL",
    "min_ade_1": "minADE₁",
    "min_ade_6": "minADE₆",
    "min_fde_1": "minFDE₁",
    "min_fde_6": "minFDE₆",
    "miss_rate_6": "Miss₆",
    "brier_min_fde_6": "Brier-FDE₆",
    "coverage_90": "In 90%",
}
METRICS = tuple(HEADINGS)
LOSSES = METRICS[:-1]
NLL, MIN_ADE_1, MIN_ADE_6, MIN_FDE_1, MIN_FDE_6, MISS_RATE_6, BRIER_6, COVERAGE_90 = range(8)
MISS_DISTANCE = 2.0  # metres, at the last step, as in Argoverse
TOP = 6

#: Each metric's key for when all models are ordered as the aggregate, and all have covariances.
LEVELLED = {m: f"{'spread' if m in ('nll', 'coverage_90') else 'ordered'}_{m}" for m in METRICS}
#: Each metric's key for what people are shown: the model as it is, with a spread if it gave none.
SHOWN_KEYS = {m: key if key.startswith("spread") else m for m, key in LEVELLED.items()}
#: The keys of a table's row: the metrics of a model as it is, and then the levelled ones.
KEYS = (*METRICS, "likeliest_ade", *LEVELLED.values())
#: What the verdict goes by.
DECIDING = ("nll", "likeliest_ade", "min_ade_1", "min_ade_6")
#: Their places among KEYS, levelled.
DECIDING_KEYS = [KEYS.index(LEVELLED.get(metric, metric)) for metric in DECIDING]


def score(errors: Errors, ends: Array, ranked: bool = False, regions: bool = True) -> Array:
    """float64 (B, E, len(METRICS)), at the `ends` that `errors` were measured at.

    Without `regions`, which take most of the time, `coverage_90` is NaN.
    """
    rows, horizons, most, columns = errors.modes.shape
    modes = errors.modes.reshape(rows * horizons, most, columns)
    scores = np.full((len(modes), len(METRICS)), np.nan)
    if regions:
        scores[:, COVERAGE_90] = in_regions(modes)
    _score(modes, errors.log_densities, ends, ranked, scores)
    return scores.reshape(rows, horizons, len(METRICS))


def score_aggregate(errors: Errors, ends: Array, regions: bool) -> Array:
    """float64 (B, E, len(KEYS)) for a mixture that is in its order already."""
    scores = score(errors, ends, True, regions)
    likeliest = score(errors, ends, False, False)[..., MIN_ADE_1, None]
    return np.concatenate([scores, likeliest, scores], axis=2)


@kernel
def _score(modes: Array, log_densities: Array, ends: Array, ranked: bool, scores: Array) -> None:
    horizons, top = len(ends), np.empty(TOP + 1, np.int64)
    for at in range(len(modes)):
        count = _top_modes(modes, at, ranked, top)
        mass, nearest, least_ade, least_fde = 0.0, 0, math.inf, math.inf
        for place in range(count):
            mode = top[place]
            dx, dy = np.float64(modes[at, mode, DX]), np.float64(modes[at, mode, DY])
            fde = math.sqrt(dx * dx + dy * dy)
            mass += modes[at, mode, PROBABILITY]
            least_ade = min(least_ade, modes[at, mode, ADE])
            if fde < least_fde:
                nearest, least_fde = mode, fde
            if place == 0:
                scores[at, MIN_ADE_1], scores[at, MIN_FDE_1] = least_ade, least_fde
        if count:
            share = modes[at, nearest, PROBABILITY] / max(mass, 1e-300)
            scores[at, MIN_ADE_6], scores[at, MIN_FDE_6] = least_ade, least_fde
            scores[at, MISS_RATE_6] = least_fde > MISS_DISTANCE
            scores[at, BRIER_6] = least_fde + (1 - share) * (1 - share)
            row, steps, total = at // horizons, ends[at % horizons], 0.0
            for step in range(steps):
                total += log_densities[row, step]
            scores[at, NLL] = -total / steps


@helper
def _top_modes(modes: Array, at: int, ranked: bool, top: Array) -> int:
    """Put the best modes that reach the horizon in `top`. Of two as probable, the first wins."""
    count = 0
    for mode in range(modes.shape[1]):
        probability = modes[at, mode, PROBABILITY]
        if not math.isnan(probability):
            place = count
            while not ranked and place and modes[at, top[place - 1], PROBABILITY] < probability:
                top[place] = top[place - 1]
                place -= 1
            top[place] = mode
            count = min(count + 1, TOP)
    return count
