"""The study's two plots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.study.drive import IN_A_ROW, Run
from benchmarks.study.methods import DEFAULT
from benchmarks.study.results import UNIFORM
from benchmarks.study.sites import SITES
from benchmarks.study.table import METRICS
from benchmarks.study.tables import Result
from traj_agg_ros.colours import expert_colour


def plot_gaps(results: Sequence[Result], path: Path) -> None:
    """Three methods against the best expert, averaged over the conditions."""
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    names = [*SITES, IN_A_ROW]
    for metric, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        for index, row in enumerate((DEFAULT, "paper_nonstationary", UNIFORM)):
            gaps = np.array([
                np.mean([r.gap(row)[:, metric] for r in results if r.name == name], axis=0)
                for name in names
            ])  # fmt: skip
            places, colour = np.arange(len(names)) + 0.2 * (index - 1), expert_colour(index)
            axes.hlines(places, *np.percentile(gaps[:, 1:], [2.5, 97.5], axis=1), colour)
            axes.plot(gaps[:, 0], places, "o", color=colour, ms=4, label=None if metric else row)
        axes.axvline(0, color="black", lw=0.8)
        axes.set_xlabel(f"{METRICS[metric]} over the best expert's, {'%' if metric else 'nats'}")
        axes.set_yticks(
            range(len(names)), [f"unseen {site}" for site in SITES] + ["sites in a row"]
        )
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def plot_weights(run: Run, path: Path) -> None:
    """The shared weights while the sites follow each other."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    rows = figure.subplots(2, sharex=True)
    colours = [expert_colour(index) for index in range(len(run.experts))]
    for axes, method in zip(rows, (DEFAULT, "paper_nonstationary"), strict=True):
        shared = run.shared[method]
        labels = [f"{name} expert" for name in run.experts] if method == DEFAULT else ()
        axes.stackplot(shared[:, 0] / 10, shared[:, 1:].T, colors=colours, labels=labels)
        axes.set(ylabel=method.replace("_", "_\n"), ylim=(0, 1), xlim=(0, shared[-1, 0] / 10))
    for site in np.unique(run.table.site):
        start = run.table.frame[run.table.site == site][0] / 10
        rows[0].text(start, 1.03, SITES[site])
        for axes in rows:
            axes.axvline(start, color="black", lw=1)
    rows[1].set_xlabel("seconds")
    figure.legend(loc="outside upper center", ncols=len(run.experts), frameon=False)
    figure.savefig(path, dpi=100)
