"""Feeds a stretch of traffic to real aggregators, and scores what they publish."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from benchmarks.study import ensembles, methods
from benchmarks.study.methods import AVERAGE, UNIFORM, Entry
from benchmarks.study.rows import TableRows
from benchmarks.study.sites import ALL, IN_A_ROW, SITES, line_ups
from benchmarks.study.table import Table
from benchmarks.study.traffic import Moment, grid_of
from traj_agg_ros.core import SECOND, Aggregator, Mixture, Settings
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.evaluation.planning import PlannerMetrics, Totals
from traj_agg_ros.evaluation.scoring import scores
from traj_agg_ros.evaluation.scoring.mode_errors import measure

METRICS = (
    "NLL", "First mode's ADE", "minADE₆", "Most probable mode's ADE", "Brier-FDE₆", "In 90%",
)  # fmt: skip
NLL, FIRST, MIN_ADE, LIKELIEST, BRIER, COVERAGE = range(len(METRICS))


class Row(NamedTuple):
    """What became of one `Entry`."""

    name: str
    owner: str
    scores: Array  # (S, METRICS)
    shared: Array  # (frames, 1 + N): the time, then its shared weights
    totals: Totals  # the planner metrics, over every frame. Empty for the sites in a row


class Outcome(NamedTuple):
    """Of one stretch of traffic, with S scored agent-frames."""

    tracks: Array  # (S,): the true ids
    sites: Array  # (S,): indices into SITES
    rows: list[Row]
    table: Table | None  # for the peers


class _Entrant:
    def __init__(self, entry: Entry, time_step: float) -> None:
        lone = {"time_step": time_step} if len(entry.experts) == 1 else {}
        settings = Settings.from_mapping({**entry.settings, **lone})
        tuned = type("Tuned", (Aggregator,), {"tuning": Aggregator.tuning._replace(**entry.tuning)})
        self._aggregator: Aggregator = tuned(entry.experts, settings)
        self.shared: list[Array] = []

    def feed(self, moment: Moment) -> Mixture | None:
        """What is published, which is nothing if no expert predicted any agent."""
        aggregator, now = self._aggregator, moment.tracks.stamp
        out = aggregator.add_tracks(moment.tracks, now)
        for name in aggregator.experts:
            out += aggregator.add_predictions(name, moment.answers[name], now)
        if not any(len(moment.answers[name].ids) for name in aggregator.experts):
            return None
        if [aggregate.mixture.stamp for aggregate in out] != [now]:
            raise RuntimeError(
                f"{aggregator.experts} gave {len(out)} frames for {moment.site} at {now}: "
                f"{aggregator.problems.details}"
            )
        self.shared.append(np.append(now / SECOND, out[0].weights.shared))
        return out[0].mixture


def drive(
    site: str, traffic: Iterable[Moment], entries: Sequence[Entry], tabled: bool = False
) -> Outcome:
    """Whatever the entries, they are scored on the same agent-frames, so outcomes can be joined."""
    time_step, steps = grid_of(site)
    by_key = {f"{entry.name} of {entry.owner}": entry for entry in entries}
    entrants = {key: _Entrant(entry, time_step) for key, entry in by_key.items()}
    ranked = [key for key, entry in by_key.items() if entry.ranked]
    planner = PlannerMetrics(list(by_key), steps * time_step, ranked)
    table = TableRows(line_ups(site)[ALL]) if tabled else None
    tracks, sites, scored = [], [], {key: [] for key in by_key}
    for moment in traffic:
        published = {key: entrant.feed(moment) for key, entrant in entrants.items()}
        for key, mixture in published.items() if moment.scored.any() else ():
            scored[key].append(_score(mixture, moment))
        if site != IN_A_ROW:
            _plan(planner, moment, published)
        if table:
            table.add(moment)
        tracks.append(moment.true_ids)
        sites.append(np.full(len(moment.true_ids), SITES.index(moment.site)))

    totals = planner.finish()
    rows = [
        Row(e.name, e.owner, np.concatenate(scored[k]), np.array(entrants[k].shared), totals[k])
        for k, e in by_key.items()
    ]
    return Outcome(np.concatenate(tracks), np.concatenate(sites), rows, table and table.table())


def with_ensembles(site: str, traffic: Iterable[Moment]) -> Iterator[Moment]:
    """The traffic with two more answers, which join all the experts' without learning."""
    experts = line_ups(site)[ALL]
    completing = [_Entrant(methods.plain(name), grid_of(site)[0]) for name in experts]
    for moment in traffic:
        whole = [own for entrant in completing if (own := entrant.feed(moment)) and len(own.ids)]
        joined = {
            name: join(whole) if whole else moment.answers[experts[0]]
            for name, join in (
                (UNIFORM, ensembles.uniform),
                (AVERAGE, ensembles.confidence_average),
            )
        }
        yield moment._replace(answers={**moment.answers, **joined})


def _score(mixture: Mixture, moment: Moment) -> Array:
    rows = find_unsorted(mixture.ids, moment.tracks.ids[moment.scored])
    if (rows < 0).any():
        raise RuntimeError(f"an agent was not published for {moment.site} at {mixture.stamp}")
    ends = np.array([moment.future.shape[1]])
    errors = measure(mixture, rows, moment.future, ends)
    listed = scores.score(errors, ends, ranked=True)[:, 0]
    likeliest = scores.score(errors, ends, ranked=False, regions=False)[:, 0, scores.MIN_ADE_1]
    before = listed[:, [scores.NLL, scores.MIN_ADE_1, scores.MIN_ADE_6]]
    after = listed[:, [scores.BRIER_6, scores.COVERAGE_90]]
    return np.column_stack([before, likeliest, after]).astype(np.float32)


def _plan(planner: PlannerMetrics, moment: Moment, published: Mapping[str, Mixture]) -> None:
    """The planner is judged by the true tracks, so a tracker's traded ids are traded back."""
    for frame in moment.truth:
        planner.add_tracks(frame)

    def true_ids(ids: Array) -> Array:
        return moment.truth[-1].ids[find_unsorted(moment.tracks.ids, ids)]

    common = reduce(np.intersect1d, (answer.ids for answer in moment.answers.values()))
    if len(common):
        renamed = {key: replace(own, ids=true_ids(own.ids)) for key, own in published.items()}
        planner.add_predictions(renamed, only=true_ids(common))
