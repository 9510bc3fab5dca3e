"""The study's two plots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.study.drive import LIKELIEST, METRICS, MIN_ADE, NLL
from benchmarks.study.methods import ALIKE, DEFAULT, WEIGHTS_ONLY
from benchmarks.study.results import BEST, Result, Run, mean_gap, starts_of
from benchmarks.study.sites import SITES
from traj_agg_ros.colours import expert_colour


def plot_gaps(results: Sequence[Result], path: Path) -> None:
    """Three methods against the best expert, averaged over each site's line-ups."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    places = dict.fromkeys((result.run.name, result.noisy) for result in results)
    by_place = [[r for r in results if (r.run.name, r.noisy) == place] for place in places]
    panels = figure.subplots(1, 3, sharey=True)
    for metric, axes in zip((LIKELIEST, MIN_ADE, NLL), panels, strict=True):
        for index, row in enumerate((DEFAULT, BEST + ALIKE, WEIGHTS_ONLY)):
            gaps = np.array([mean_gap(own, row)[:, metric] for own in by_place])
            heights, colour = np.arange(len(places)) + 0.25 * (index - 1), expert_colour(index)
            axes.hlines(heights, *np.percentile(gaps[:, 1:], [2.5, 97.5], axis=1), colour)
            label = row if metric == NLL else None
            axes.plot(gaps[:, 0], heights, "o", color=colour, ms=4, label=label)
        axes.axvline(0, color="black", lw=0.8)
        unit = "nats" if metric == NLL else "%"
        axes.set_xlabel(f"{METRICS[metric]}\nover the best expert's, {unit}")
        axes.set_yticks(range(len(places)), [site + ", noisy" * noisy for site, noisy in places])
        axes.set_ylim(len(places) - 0.5, -0.5)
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
        axes.stackplot(shared[:, 0], shared[:, 1:].T, colors=colours, labels=labels)
        axes.set(ylabel=method.replace("_", "_\n"), ylim=(0, 1), xlim=(0, shared[-1, 0]))
    for site, start in starts_of(run).items():
        rows[0].text(start, 1.03, SITES[site])
        for axes in rows:
            axes.axvline(start, color="black", lw=1)
    rows[1].set_xlabel("seconds")
    figure.legend(loc="outside upper center", ncols=len(run.experts), frameon=False)
    figure.savefig(path, dpi=100)
