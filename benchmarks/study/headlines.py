"""The tables of the study's page."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.study.drive import (
    ALIKE,
    AVERAGE,
    COVERAGE,
    IN_A_ROW,
    LIKELIEST,
    METRICS,
    MIN_ADE,
    NLL,
    TOP_MODE,
    UNIFORM,
)
from benchmarks.study.markdown import bold, markdown, with_interval
from benchmarks.study.methods import DEFAULT, PAPERS, WEIGHTS_ONLY
from benchmarks.study.results import BEST, Result
from benchmarks.study.sites import ALL, PEDESTRIANS, REAL_TRACKERS, SMOOTHED, VEHICLE_MODELS
from traj_agg_ros.core.frames import Array

#: The sites, whether noise is added, and the target for the top mode.
GROUPS = {
    "Clean vehicle sites": (SMOOTHED, False, -20),
    "The same with noise": (SMOOTHED, True, -10),
    "Real trackers": (REAL_TRACKERS, False, -10),
    "Published vehicle models": (VEHICLE_MODELS, False, -10),
    "Pedestrians": (PEDESTRIANS, False, -10),
}
SHOWN = (TOP_MODE, LIKELIEST, MIN_ADE, NLL)
MOST_WORSE, REGION, ENOUGH = 1.0, (0.87, 0.93), 5000  # per cent; the share inside; agent-frames


def unseen(results: Sequence[Result]) -> list[Result]:
    return [result for result in results if result.run.name != IN_A_ROW]


def mean_gap(results: Iterable[Result], row: str = DEFAULT, other: str = BEST) -> Array:
    return np.mean([result.gap(row, other) for result in results], axis=0)


def gap_to_either(result: Result) -> Array:
    """To the best expert, but in NLL to the better of that and uniform weights."""
    gap = result.gap()
    gap[:, NLL] = np.maximum(gap[:, NLL], result.gap(DEFAULT, UNIFORM)[:, NLL])
    return gap


def misses_region(result: Result) -> bool:
    inside = result.means[DEFAULT][0, COVERAGE]
    return len(result.run.tracks) >= ENOUGH and not REGION[0] <= inside <= REGION[1]


def groups(results: Sequence[Result], other: str = BEST) -> str:
    """The default against one baseline. Only the gaps to the best expert have targets."""
    rows = []
    for name, (sites, noisy, target) in GROUPS.items():
        gap = mean_gap(
            (r for r in results if r.run.name in sites and r.noisy == noisy), other=other
        )
        bounds = {TOP_MODE: target} if other == BEST else {}
        rows.append([name, *(with_interval(gap, m, bounds.get(m, np.inf)) for m in SHOWN)])
    gap, bounds = mean_gap(unseen(results), other=other), {MIN_ADE: -10} if other == BEST else {}
    rows.append(["*All runs*", *(with_interval(gap, m, bounds.get(m, np.inf)) for m in SHOWN)])
    return markdown(["", *(METRICS[metric] for metric in SHOWN)], rows)


def worst_runs(results: Sequence[Result]) -> str:
    runs, rows = unseen(results), []
    for metric, bound, target in (
        (TOP_MODE, MOST_WORSE, "Top-mode ADE at most 1% over the best expert's"),
        (NLL, 0.0, "NLL no worse than the best expert's, or than uniform weights'"),
    ):
        gaps = [gap_to_either(result) for result in runs]
        values = np.array([gap[0, metric] for gap in gaps])
        worst = f"{with_interval(gaps[values.argmax()], metric, bound)}: {runs[values.argmax()]}"
        rows.append([target, _met(values <= bound), worst])
    long = [result for result in runs if len(result.run.tracks) >= ENOUGH]
    shares = np.array([result.means[DEFAULT][0, COVERAGE] for result in long])
    worst = f"{shares[(at := abs(shares - 0.9).argmax())]:.1%}: {long[at]}"
    target = f"The 90% region holds 87 to 93%, with {ENOUGH:,} agent-frames or more"
    rows.append([target, _met(np.array([not misses_region(result) for result in long])), worst])
    return markdown(["Target for every run", "Met in", "The worst run"], rows)


def against(results: Sequence[Result], pairs: Iterable[tuple[str, str]], header: str) -> str:
    """Mean gaps over the runs with all the experts that have both rows."""
    rows = []
    for ours, other in pairs:
        runs = [r for r in unseen(results) if r.run.line_up == ALL and other in r.means]
        gap = mean_gap(runs, ours, other)
        name = other if ours == DEFAULT else f"{other} (against `{ours}`)"
        rows.append([name, *(with_interval(gap, metric, 0) for metric in SHOWN)])
    return markdown([header, *(METRICS[metric] for metric in SHOWN)], rows)


def methods(results: Sequence[Result], peers: Iterable[str]) -> str:
    others = [*PAPERS, AVERAGE, AVERAGE + ALIKE, UNIFORM, UNIFORM + ALIKE, WEIGHTS_ONLY]
    pairs = [(DEFAULT, other) for other in others] + [(WEIGHTS_ONLY, peer) for peer in peers]
    return against(results, pairs, "The default against")


def _met(met: Array) -> str:
    return bold(f"{met.sum()} of {len(met)}", not met.all())
