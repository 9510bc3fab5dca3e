"""Every row of the study's tables, scored on one run, and intervals for their differences."""

from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks.study.drive import IN_A_ROW, Run
from benchmarks.study.methods import ABLATIONS, DEFAULT, PUBLISHED
from benchmarks.study.peers import Peer
from benchmarks.study.sites import RULES
from traj_agg_ros.core.frames import Array

BEST, UNIFORM = "oracle: best expert", "uniform"
FIXED, TRACK = "oracle: best fixed mixture", "oracle: best expert for each track"
ORDERED, UNORDERED = ", our mode order", "`mode_order: probability`"
_RESAMPLES = 1000

Scores = dict[str, Array]  # (S, METRICS) for each row


def scores_of(run: Run, peers: Mapping[str, Peer]) -> Scores:
    table = run.table
    scores = {
        f"expert: {name}": alone for name, alone in zip(run.experts, _alone(run), strict=True)
    }
    scores[UNIFORM] = uniform(run)
    for name, settings in {**PUBLISHED, **ABLATIONS}.items():
        scores[name] = table.score(run.weights[name], settings.mode_order == "expected_error")
    scores[UNORDERED] = table.score(run.weights[DEFAULT])
    scores[UNIFORM + ORDERED] = table.score(
        np.full_like(run.weights[DEFAULT], 1 / table.experts), True
    )
    for name, peer in peers.items():
        scores[name] = table.score(peer.weights(table)[table.scored], name.endswith(ORDERED))
    scores[BEST] = best_expert(run)
    scores[FIXED] = table.score(table.best_fixed_weights())
    scores[TRACK] = _best_in_each(_alone(run), table.track)
    return scores


def uniform(run: Run) -> Array:
    return run.table.score(np.full((len(run.table.track), len(run.experts)), 1 / len(run.experts)))


def best_expert(run: Run) -> Array:
    """For each metric, the best expert in hindsight. For sites in a row, the best on each site."""
    return _best_in_each(_alone(run), run.table.site[run.table.scored])


def resampled(seeds: Sequence[Run], peers: Mapping[str, Peer]) -> Scores:
    """Each row's mean scores, (1 + resamples, METRICS): as measured, then over resampled data.

    Whole tracks and training seeds are resampled. A track has the same weights in every run, so
    any difference or average of these arrays has a valid interval too.
    """
    ids, tracks = np.unique(seeds[0].table.track, return_inverse=True)
    by_track = np.array([np.random.default_rng(one).poisson(1, 1 + _RESAMPLES) for one in ids]).T
    count = len(seeds)
    by_seed = np.random.default_rng(0).multinomial(count, [1 / count] * count, 1 + _RESAMPLES)
    by_track[0], by_seed[0] = 1, 1
    sizes = count * by_track @ np.bincount(tracks)
    means: Scores = {}
    for seed, run in enumerate(seeds):
        for row, scores in scores_of(run, peers).items():
            sums = np.array([np.bincount(tracks, metric) for metric in scores.T]).T
            means[row] = means.get(row, 0) + by_track @ sums * (by_seed[:, seed] / sizes)[:, None]
    return means


def seconds_to_lead(run: Run) -> list[float]:
    """After each change of site, until the expert with its least NLL has the most shared weight."""
    assert run.name == IN_A_ROW
    table, shared, times = run.table, run.shared[DEFAULT], []
    for site in np.unique(table.site)[1:]:
        here = table.site[table.scored] == site
        best = np.nanargmin([alone[here, 0].mean() for alone in _alone(run)])
        first = table.frame[table.site == site][0]
        leading = shared[(shared[:, 0] >= first) & (shared[:, 1:].argmax(axis=1) == best), 0]
        times.append((leading[0] - first) / 10 if len(leading) else np.inf)
    return times


def _alone(run: Run) -> list[Array]:
    scores = [run.table.alone(expert) for expert in range(len(run.experts))]
    if RULES in run.experts:
        scores[run.experts.index(RULES)][:, 0] = np.nan  # it has no covariance of its own
    return scores


def _best_in_each(experts: Sequence[Array], groups: Array) -> Array:
    scores, group = np.array(experts), np.unique(groups, return_inverse=True)[1]
    totals = np.array([[np.bincount(group, metric) for metric in one.T] for one in scores])
    winners = np.nanargmin(totals, axis=0).T[group]
    return np.take_along_axis(scores, winners[None], axis=0)[0]
