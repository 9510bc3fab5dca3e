"""The study's tables, in Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.study.convergence import updates_to_settle
from benchmarks.study.drive import IN_A_ROW, Run
from benchmarks.study.methods import ABLATIONS, DEFAULT, PUBLISHED, TEMPERATURES
from benchmarks.study.peers import ML_POLY, Peer
from benchmarks.study.results import (
    BEST,
    FIXED,
    ORDERED,
    TRACK,
    UNIFORM,
    UNORDERED,
    Scores,
    best_expert,
    seconds_to_lead,
)
from benchmarks.study.sites import EXPERTS, RULES, TRAINED
from traj_agg_ros.core.frames import Array


class Result(NamedTuple):
    """One run under all seeds."""

    noisy: bool
    seeds: Sequence[Run]
    means: Scores

    @property
    def name(self) -> str:
        return self.seeds[0].name

    @property
    def condition(self) -> str:
        rules = "with" if RULES in self.seeds[0].experts else "without"
        return f"{'noisy' if self.noisy else 'clean'}, {rules} rules"

    def gap(self, row: str, other: str = BEST) -> Array:
        """NLL in nats, and displacements in per cent, over those of `other`."""
        ours, theirs = self.means[row], self.means[other]
        return np.column_stack([ours[:, 0] - theirs[:, 0], 100 * (ours / theirs - 1)[:, 1:]])


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def with_intervals(gap: Array, bounds: Sequence[float] = (np.inf,) * 3) -> list[str]:
    """A cell for each metric. A figure over its bound is bold."""
    cells, (lows, highs) = [], np.percentile(gap[1:], [2.5, 97.5], axis=0)
    for metric, (value, low, high) in enumerate(zip(gap[0], lows, highs, strict=True)):
        digits, unit = (1, "%") if metric else (3, "")
        figure = f"{value:+.{digits}f}{unit}"
        figure = f"**{figure}**" if value > bounds[metric] else figure
        cells.append(f"{figure} ({low:+.{digits}f}, {high:+.{digits}f})")
    return cells


def targets(results: Sequence[Result]) -> str:
    rows = []
    for condition in dict.fromkeys(result.condition for result in results):
        gaps = []
        for result in results:
            if result.condition == condition and result.name != IN_A_ROW:
                gap = result.gap(DEFAULT)
                gap[:, 0] = np.maximum(gap[:, 0], result.gap(DEFAULT, UNIFORM)[:, 0])
                gaps.append(gap)
                rows.append([condition, result.name, *with_intervals(gap, (0, 2, 0))])
        rows.append([condition, "*mean*", *with_intervals(np.mean(gaps, axis=0), (0, 2, -10))])
    return markdown(["Condition", "Unseen site", "NLL", "Top-mode ADE", "minADE₆"], rows)


def in_a_row(results: Sequence[Result]) -> str:
    rows = []
    for result in results:
        if result.name == IN_A_ROW:
            times = np.array([seconds_to_lead(run) for run in result.seeds]).T
            spans = [f"{min(t):.1f} to {max(t):.1f}" for t in times]
            spans = [f"**{s}**" if max(t) > 2 else s for s, t in zip(spans, times, strict=True)]
            gap = with_intervals(result.gap(DEFAULT), (np.inf, np.inf, 2))
            rows.append([result.condition, *gap, *spans])
    changes = [f"Seconds, to {site}" for site in TRAINED[1:]]
    return markdown(["Condition", "NLL", "Top-mode ADE", "minADE₆", *changes], rows)


def against(results: Sequence[Result], others: Iterable[str]) -> str:
    """The default's mean gap to each other method, over every run and condition."""
    gaps = {row: np.mean([result.gap(DEFAULT, row) for result in results], 0) for row in others}
    rows = [[row, *with_intervals(gap, (0, 0, 0))] for row, gap in gaps.items()]
    return markdown(["The default against", "NLL", "Top-mode ADE", "minADE₆"], rows)


def methods(results: Sequence[Result], peers: Iterable[str]) -> str:
    paper = [name for name in PUBLISHED if name != DEFAULT]
    return against(results, [BEST, UNIFORM, UNIFORM + ORDERED, *paper, *peers])


def ablations(results: Sequence[Result]) -> str:
    return against(results, [UNORDERED, *ABLATIONS])


def every_figure(results: Sequence[Result], peers: Iterable[str]) -> str:
    names = [f"expert: {name}" for name in EXPERTS]
    names += [UNIFORM, *PUBLISHED, *peers, BEST, FIXED, TRACK]
    parts = []
    for condition in dict.fromkeys(result.condition for result in results):
        own = [result for result in results if result.condition == condition]
        rows = [
            [name, *(_triple(r.means[name][0]) if name in r.means else "" for r in own)]
            for name in names
            if any(name in result.means for result in own)
        ]
        table = markdown(["", *(result.name for result in own)], rows)
        parts.append(
            f"<details><summary>{condition.capitalize()}</summary>\n\n{table}\n\n</details>"
        )
    return "\n".join(parts)


def convergence(results: Sequence[Result]) -> str:
    result = next(
        r for r in results if r.name == IN_A_ROW and r.condition == "clean, without rules"
    )
    rows = []
    for index, site in enumerate(TRAINED):
        everyone = list(range(len(TRAINED)))
        tables = [run.table.part(run.table.site == index, everyone) for run in result.seeds]
        squint, eg = (
            np.array([updates_to_settle(t, use) for t in tables]) for use in (False, True)
        )
        with np.errstate(invalid="ignore"):
            columns = squint[:, 0], eg[:, 0], eg[:, 0] / squint[:, 0]
        cells = [
            ", ".join(f"{value:{form}}" if np.isfinite(value) else "–" for value in column)
            for column, form in zip(columns, (".0f", ".0f", ".1f"), strict=True)
        ]
        rows.append([site, f"{eg[0, 1]:.0f}", *cells])
    return markdown(["Site", "Updates in all", "Squint", "EG", "EG / Squint"], rows)


def temperatures(runs: Sequence[Run]) -> str:
    rows = []
    for tau in TEMPERATURES:
        means = np.array([run.table.score(run.weights[tau]).mean(0) for run in runs])
        gaps = 100 * (means / [best_expert(run).mean(0) for run in runs] - 1)
        rows.append([tau, *(f"{gap:+.1f}%" for gap in gaps.mean(axis=0)[1:])])
    return markdown(["τ", "Top-mode ADE", "minADE₆"], rows)


def peer_settings(peers: Mapping[str, Peer]) -> str:
    header = [
        "Peer",
        "Learner for each",
        "Leads, s",
        "Rate",
        "Forgetting",
        "Distance share",
        "Floor",
    ]
    rows = [
        [
            name,
            peer.pooling + ", standing apart" * peer.by_motion,
            ", ".join(f"{lead / 10:g}" for lead in peer.leads),
            "" if peer.method == ML_POLY else f"{peer.rate:g}",
            *(f"{value:g}" for value in (peer.forgetting, peer.distance_share, peer.floor)),
        ]
        for name, peer in peers.items()
    ]
    return markdown(header, rows)


def _triple(means: Array) -> str:
    nll = "–" if np.isnan(means[0]) else f"{means[0]:.2f}"
    return f"{nll} / {means[1]:.2f} / {means[2]:.3f}"
