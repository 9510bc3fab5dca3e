"""Feeds a stretch of traffic to real aggregators, and scores what they publish.

The baselines go through the aggregator too, each as a lone expert. So they get our mode order and
our spread where they lack one and, when they are treated alike, our correction and calibration.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.study import ensembles
from benchmarks.study.methods import DEFAULT, OURS, WEIGHTS_ONLY
from benchmarks.study.rows import TableRows
from benchmarks.study.sites import ALL, PUBLISHED, SITES
from benchmarks.study.table import Table
from benchmarks.study.traffic import Moment, grid_of
from traj_agg_ros.core import SECOND, Aggregator, Mixture, Settings
from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.scoring import scores
from traj_agg_ros.evaluation.scoring.mode_errors import measure

IN_A_ROW, ALIKE = "in a row", ", treated alike"
UNIFORM, AVERAGE = "uniform", "confidence-weighted average"
METRICS = ("NLL", "Top-mode ADE", "minADE₆", "Likeliest mode's ADE", "In 90%")
NLL, TOP_MODE, MIN_ADE, LIKELIEST, COVERAGE = range(len(METRICS))

_ENSEMBLES = {UNIFORM: ensembles.uniform, AVERAGE: ensembles.confidence_average}


@dataclass
class Run:
    """One line-up on one stretch of traffic, with S scored agent-frames."""

    name: str  # the unseen site, or IN_A_ROW
    line_up: str
    experts: tuple[str, ...]
    tracks: Array  # (S,): the true ids
    sites: Array  # (S,): indices into SITES
    scores: dict[str, Array]  # (S, METRICS) for each row of the tables
    shared: dict[str, Array]  # (frames, 1 + N) for each method: the time, then its shared weights
    table: Table | None  # for the peers, where all our own experts run


class _Entrant:
    def __init__(self, experts: Sequence[str], settings: Settings, regions: bool = False) -> None:
        self._aggregator, self._regions = Aggregator(experts, settings), regions
        self.scores: list[Array] = []
        self.shared: list[Array] = []

    def feed(self, moment: Moment, answers: Mapping[str, Mixture]) -> Mixture | None:
        """What is published, which is nothing if no expert predicted any agent."""
        aggregator, now = self._aggregator, moment.tracks.stamp
        out = aggregator.add_tracks(moment.tracks, now)
        for name in aggregator.experts:
            out += aggregator.add_predictions(name, answers[name], now)
        if not any(len(answers[name].ids) for name in aggregator.experts):
            return None
        if [aggregate.mixture.stamp for aggregate in out] != [now]:
            raise RuntimeError(
                f"{aggregator.experts} gave {len(out)} frames for {moment.site} at {now}: "
                f"{aggregator.problems.details}"
            )
        self.shared.append(np.append(now / SECOND, out[0].weights.shared))
        if moment.scored.any():
            self.scores.append(self._score(out[0].mixture, moment))
        return out[0].mixture

    def _score(self, mixture: Mixture, moment: Moment) -> Array:
        ids, ends = moment.tracks.ids[moment.scored], np.array([moment.future.shape[1]])
        rows = mixture.ids.searchsorted(ids)
        assert (mixture.ids[rows] == ids).all(), self._aggregator.problems.details
        errors = measure(mixture, rows, moment.future, ends)
        listed = scores.score(errors, ends, True, self._regions)[:, 0]
        likeliest = scores.score(errors, ends, False, False)[:, 0, scores.MIN_ADE_1]
        first = listed[:, [scores.NLL, scores.MIN_ADE_1, scores.MIN_ADE_6]]
        return np.column_stack([first, likeliest, listed[:, scores.COVERAGE_90]]).astype(np.float32)


class _Baseline:
    def __init__(self, time_step: float) -> None:
        self.plain = _Entrant(["lone"], replace(OURS[WEIGHTS_ONLY], time_step=time_step))
        self.alike = _Entrant(["lone"], replace(OURS[DEFAULT], time_step=time_step))

    def feed(self, moment: Moment, answer: Mixture) -> Mixture:
        """Returns the answer on the site's time step, with all that it lacked filled in."""
        self.alike.feed(moment, {"lone": answer})
        return self.plain.feed(moment, {"lone": answer}) or answer


def drive(
    name: str,
    traffic: Iterable[Moment],
    line_ups: Mapping[str, tuple[str, ...]],
    further: Mapping[str, Settings],
) -> list[Run]:
    """A run for each line-up. The `further` methods are tried only with all the experts."""
    time_step, _ = grid_of(name)
    lone = {expert: _Baseline(time_step) for expert in line_ups[ALL]}
    joined = {key: {row: _Baseline(time_step) for row in _ENSEMBLES} for key in line_ups}
    ours = {
        key: {
            row: _Entrant(experts, settings, regions=row in OURS)
            for row, settings in {**OURS, **(further if key == ALL else {})}.items()
        }
        for key, experts in line_ups.items()
    }
    table = None if name in PUBLISHED else TableRows(line_ups[ALL])
    labels = defaultdict(list)
    for moment in traffic:
        whole = {expert: own.feed(moment, moment.answers[expert]) for expert, own in lone.items()}
        for key, experts in line_ups.items():
            answers = [whole[expert] for expert in experts if len(whole[expert].ids)]
            for row, join in _ENSEMBLES.items():
                joined[key][row].feed(moment, join(answers) if answers else whole[experts[0]])
            for entrant in ours[key].values():
                entrant.feed(moment, moment.answers)
        if table:
            table.add(moment)
        labels["tracks"].append(moment.true_ids)
        labels["sites"].append(np.full(len(moment.true_ids), SITES.index(moment.site)))

    runs = []
    for key, experts in line_ups.items():
        entrants = dict(ours[key])
        for row, baseline in {**{f"expert: {e}": lone[e] for e in experts}, **joined[key]}.items():
            entrants |= {row: baseline.plain, row + ALIKE: baseline.alike}
        runs.append(
            Run(
                name, key, experts, *(np.concatenate(labels[k]) for k in ("tracks", "sites")),
                {row: np.concatenate(entrant.scores) for row, entrant in entrants.items()},
                {row: np.array(entrant.shared) for row, entrant in ours[key].items()},
                table.table() if table and key == ALL else None,
            )
        )  # fmt: skip
    return runs
