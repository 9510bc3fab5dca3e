"""Every row of the study's tables on one run, and intervals for their differences."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.study.drive import FIRST, LIKELIEST, METRICS, NLL, Outcome
from benchmarks.study.methods import ALIKE, DEFAULT
from benchmarks.study.peers import PEERS
from benchmarks.study.sites import ALL, IN_A_ROW, SHIPPED, home_line_ups, line_ups
from benchmarks.study.table import Table
from traj_agg_ros.core.frames import Array
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.planning import Totals

BEST = "best expert"
_RESAMPLES = 1000


class Run(NamedTuple):
    """One line-up on one stretch of traffic. The fields are those of `Outcome` and its rows."""

    name: str  # the unseen site, or IN_A_ROW
    line_up: str
    experts: tuple[str, ...]
    tracks: Array
    sites: Array
    scores: dict[str, Array]
    shared: dict[str, Array]
    totals: dict[str, Totals]
    table: Table | None


class Result(NamedTuple):
    run: Run
    noisy: bool
    #: For each row, (1 + resamples, METRICS): as measured, then over resampled tracks. A track has
    #: the same weights in every run, so any difference or mean of these has a valid interval too.
    means: dict[str, Array]

    def __str__(self) -> str:
        return f"{self.run.name}, {'noisy, ' * self.noisy}{self.run.line_up}"

    def gap(self, row: str = DEFAULT, other: str = BEST) -> Array:
        """NLL in nats, and the distances in per cent, over those of `other`."""
        ours, theirs = self.means[row], self.means[other]
        distances = 100 * (ours[:, 1:-1] / theirs[:, 1:-1] - 1)
        return np.column_stack([ours[:, NLL] - theirs[:, NLL], distances])


def mean_gap(results: Iterable[Result], row: str = DEFAULT, other: str = BEST) -> Array:
    return np.mean([result.gap(row, other) for result in results], axis=0)


def runs_of(site: str, outcomes: Sequence[Outcome], at_home: bool = False) -> list[Run]:
    """A run for each line-up. The first outcome has the peers' table, if there is one."""
    first, rows = outcomes[0], [row for outcome in outcomes for row in outcome.rows]
    judged = {row.totals.errors[0].sum() for row in rows}
    if len(judged) > 1 or not all(np.array_equal(o.tracks, first.tracks) for o in outcomes):
        raise UserError(
            f"The stored stages of {site} scored different agents, so some are out of date. "
            "Delete that site's files in out/study, and run the study again with --resume"
        )
    runs = []
    for line_up, experts in (home_line_ups if at_home else line_ups)(site).items():
        experts = tuple(name for name in experts if not (at_home and name in SHIPPED))
        own = [row for row in rows if row.owner in (line_up, *experts)]
        columns = {
            field: {row.name: getattr(row, field) for row in own}
            for field in ("scores", "shared", "totals")
        }
        table = first.table if line_up == ALL else None
        runs.append(Run(site, line_up, experts, first.tracks, first.sites, table=table, **columns))
    return runs


def result_of(run: Run, noisy: bool) -> Result:
    scores = {**run.scores, BEST: best_expert(run)}
    if run.experts[0] + ALIKE in scores:
        scores[BEST + ALIKE] = best_expert(run, ALIKE)
        for name, peer in PEERS.items() if (table := run.table) else ():
            scores[name] = np.full((len(run.tracks), len(METRICS)), np.nan)
            scores[name][:, :LIKELIEST] = table.score(peer.weights(table)[table.scored])

    ids, tracks = np.unique(run.tracks, return_inverse=True)
    by_track = np.array([np.random.default_rng(one).poisson(1, 1 + _RESAMPLES) for one in ids]).T
    by_track[0] = by_track[by_track.sum(axis=1) == 0] = 1
    sizes = by_track @ np.bincount(tracks)
    means = {}
    for row, own in scores.items():
        sums = np.array([np.bincount(tracks, metric) for metric in own.T]).T
        means[row] = by_track @ sums / sizes[:, None]
    return Result(run, noisy, means)


def best_expert(run: Run, treatment: str = "") -> Array:
    """For each metric, the best in hindsight. For sites in a row, the best on each site.

    Each expert enters twice, with its first mode in our order and with its most probable first.
    """
    scores = np.array([run.scores[name + treatment] for name in run.experts] * 2)
    scores[len(run.experts) :, :, FIRST] = scores[len(run.experts) :, :, LIKELIEST]
    site = np.unique(run.sites, return_inverse=True)[1]
    totals = np.array([[np.bincount(site, metric) for metric in one.T] for one in scores])
    return np.take_along_axis(scores, totals.argmin(axis=0).T[site][None], axis=0)[0]


def seconds_to_lead(run: Run) -> list[float]:
    """After each change of site, until the expert with its least NLL has the most shared weight."""
    assert run.name == IN_A_ROW
    shared, times = run.shared[DEFAULT], []
    for site, start in list(starts_of(run).items())[1:]:
        best = np.argmin([run.scores[name][run.sites == site, NLL].mean() for name in run.experts])
        leading = shared[(shared[:, 0] >= start) & (shared[:, 1:].argmax(axis=1) == best), 0]
        times.append(leading[0] - start if len(leading) else np.inf)
    return times


def starts_of(run: Run) -> dict[int, float]:
    """The second at which each site begins."""
    assert run.table is not None
    sites, firsts = np.unique(run.table.site, return_index=True)
    return dict(zip(sites.tolist(), (run.table.frame[firsts] / 10).tolist(), strict=True))
