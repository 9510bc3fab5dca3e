"""Sums the ledger's scores into tables, by track and over time, in memory of a fixed size."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.evaluation.scoring.blending import blend
from traj_agg_ros.evaluation.scoring.comparison import EVERY_CLASS, Comparison
from traj_agg_ros.evaluation.scoring.gains import GOLDEN, GROUPS, groups_of
from traj_agg_ros.evaluation.scoring.ledger import Detail, Outline, Snapshot
from traj_agg_ros.evaluation.scoring.manoeuvres import NO_MANOEUVRE
from traj_agg_ros.evaluation.scoring.mode_errors import Errors
from traj_agg_ros.evaluation.scoring.reordering import Order, ordered_scores
from traj_agg_ros.evaluation.scoring.scores import (
    COVERAGE_90,
    KEYS,
    METRICS,
    MIN_ADE_1,
    NLL,
    score,
)

_BINS = 600  # of the curves over time


class Tally:
    """The models are the N experts, the V variants, uniform weights, and the hindsight mixture.

    Each sum has one more column than there are `KEYS`: the count of its agent-frames.
    """

    def __init__(
        self, comparison: Comparison, hindsight: Array, frames: int, settings: Settings
    ) -> None:
        by_error = settings.mode_order == "expected_error"
        self._order = Order(by_error, settings.max_modes, settings.mode_separation)
        self._comparison, self._hindsight, self._frames = comparison, hindsight, frames
        self._added, self._experts = 0, len(hindsight)
        tables, models = len(comparison.compared), comparison.compared.shape[1] + 2
        bins, sums = min(frames, _BINS), (models, len(KEYS) + 1)
        self.compared = np.hstack([comparison.compared, np.ones((tables, 2), bool)])
        self.sums = np.zeros((tables, *sums))
        self.alongside = np.zeros((tables, *sums))  # the aggregate, where one set apart answered
        self.answered = np.zeros((tables, models), np.int64)
        self.possible = np.zeros(tables, np.int64)
        self.digests = np.zeros(tables, np.uint64)  # tell which agent-frames the aggregate's are
        self.by_track = np.zeros((GROUPS, *sums))  # these two are of the main table
        self.by_time = np.zeros((bins, *sums))
        self.times = np.zeros(bins)
        self.weights = np.zeros((bins, 2, self._experts))  # shared and applied, summed

    def add(self, outline: Outline, detail: Detail, manoeuvres: Array) -> Array:
        """Returns the frame's (models, B, E, keys) scores."""
        at = self._added * len(self.times) // self._frames
        self._added += 1
        self.times[at], weights = detail.snapshot.elapsed, detail.snapshot.weights
        self.weights[at] += weights.shared, weights.weights.sum(0) / max(len(weights.ids), 1)

        comparison, reach = self._comparison, outline.reach
        columns = [_index(outline.horizons, seconds) for seconds in comparison.horizons.tolist()]
        scores = self._scores(outline, detail)
        furthest = reach[:, : self._experts].max(axis=1, keepdims=True)
        frame = _Frame(
            scores, outline.known, np.hstack([reach, furthest, furthest]),
            outline.classes.astype(np.int64), manoeuvres, groups_of(detail.ids), np.array(columns),
            _digests(detail.snapshot),
        )  # fmt: skip
        tables = _Tables(
            comparison.horizons, comparison.classes, comparison.manoeuvres, self.compared,
            comparison.main, self._experts,
        )  # fmt: skip
        totals = _Totals(
            self.sums, self.alongside, self.answered, self.possible, self.by_track,
            self.by_time[at], self.digests,
        )  # fmt: skip
        _add(frame, tables, totals)
        return scores

    def _scores(self, outline: Outline, detail: Detail) -> Array:
        experts, ends = self._experts, outline.ends
        mixtures = np.array([np.ones(experts), self._hindsight])
        answers = list(map(Errors, detail.modes, outline.log_densities))
        given = np.full((experts + 2, *detail.variants.shape[1:3], len(METRICS)), np.nan)
        for index, errors in zip(outline.answered, answers, strict=True):
            given[index] = score(errors, ends)
        for index, weights in enumerate(mixtures, experts):
            given[index] = score(blend(answers, weights[outline.answered]), ends)

        levelled = given.copy()
        if self._order.by_error or self._order.max_modes:
            by_expert = dict(zip(outline.answered, detail.modes, strict=True))
            ordered = ordered_scores(detail.unordered, by_expert, mixtures, self._order, ends)
            levelled[..., MIN_ADE_1:COVERAGE_90] = ordered[..., MIN_ADE_1:COVERAGE_90]
        for index in detail.spread:
            given[index, :, :, NLL] = given[index, :, :, COVERAGE_90] = np.nan
        scores = np.concatenate([given, given[..., MIN_ADE_1, None], levelled], axis=3)
        return np.concatenate([scores[:experts], detail.variants, scores[experts:]])


def _digests(snapshot: Snapshot) -> Array:
    """A hash of each agent's time, id and place to the metre. Their sum has no order."""
    places = np.floor(snapshot.futures.present[:, :2]).astype(np.int64).view(np.uint64)
    hashes = np.full(len(places), snapshot.stamp).view(np.uint64)
    for part in (snapshot.futures.ids, *places.T):
        hashes = (hashes ^ hashes >> np.uint64(29) ^ part) * GOLDEN
    return hashes


def _index(horizons: tuple[float, ...], horizon: float) -> int:
    """−1 in frames from before the first answer of the expert that has this horizon."""
    return horizons.index(horizon) if horizon in horizons else -1


class _Frame(NamedTuple):
    scores: Array  # (models, B, E, keys)
    known: Array  # (B,) seconds
    reach: Array  # (B, models) seconds
    classes: Array  # (B,)
    manoeuvres: Array  # (B,)
    tracks: Array  # (B,): each agent's group of tracks
    columns: Array  # each table's horizon among the E, or −1
    digests: Array  # uint64 (B,)


class _Tables(NamedTuple):
    horizons: Array
    classes: Array
    manoeuvres: Array
    compared: Array
    main: int
    aggregate: int  # its place among the models


class _Totals(NamedTuple):
    sums: Array
    alongside: Array
    answered: Array
    possible: Array
    by_track: Array
    by_time: Array
    digests: Array


@kernel
def _add(frame: _Frame, tables: _Tables, totals: _Totals) -> None:
    scores, known, reach, classes, manoeuvres, tracks, columns, own_digests = frame
    horizons, kinds, wanted, compared, main, aggregate = tables
    sums, alongside, answered, possible, by_track, by_time, digests = totals
    count = scores.shape[3]
    for table in range(len(horizons)):
        column = columns[table]
        for row in range(len(known)):
            if known[row] < horizons[table] or kinds[table] not in (EVERY_CLASS, classes[row]):
                continue
            if wanted[table] not in (NO_MANOEUVRE, manoeuvres[row]):
                continue
            possible[table] += 1
            common = True
            for model in range(len(scores)):
                answered[table, model] += reach[row, model] >= horizons[table]
                if compared[table, model] and math.isnan(scores[model, row, column, MIN_ADE_1]):
                    common = False
            if column < 0 or math.isnan(scores[aggregate, row, column, MIN_ADE_1]):
                continue
            if common:
                digests[table] += own_digests[row]
            # A NaN stays in its sum: an NLL over some of the agent-frames would not be comparable.
            for model in range(len(scores)):
                apart = not compared[table, model]
                if math.isnan(scores[model, row, column, MIN_ADE_1]) or not (apart or common):
                    continue
                for metric in range(count + 1):
                    value = scores[model, row, column, metric] if metric < count else 1.0
                    sums[table, model, metric] += value
                    if apart:
                        ours = scores[aggregate, row, column, metric] if metric < count else 1.0
                        alongside[table, model, metric] += ours
                    elif table == main:
                        by_track[tracks[row], model, metric] += value
                        by_time[model, metric] += value
