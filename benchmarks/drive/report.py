"""The table and the plot."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.drive.curves import BUDGETS, at_equal_cost, curves
from benchmarks.drive.runs import BLIND, KNOWING, Results
from benchmarks.drive.scenes import SCENES
from benchmarks.drive.sources import SOURCES
from traj_agg_ros.colours import expert_colour

_OURS, _ALL = "default", tuple(SCENES)
_PLACES = {**{scene.capitalize(): (scene,) for scene in SCENES}, "All": _ALL}
_UNITS = {"needless braking": "m/s in a drive", "lost time": "s"}


def table(results: Results, seeds: range) -> str:
    """The % of drives that collide, and the 95% interval of that less the default's."""
    columns = {title: (scenes, "needless braking") for title, scenes in _PLACES.items()}
    columns["All, at equal time"] = _ALL, "lost time"

    def cell(name: str, scenes: tuple[str, ...], cost: str) -> str:
        if name in (BLIND, KNOWING):
            return f"{curves(results, scenes, seeds, name, cost)[0, 0, 1]:.0f}"
        if not set(scenes) <= set(SOURCES[name].scenes):
            return ""
        own, ours = (
            at_equal_cost(curves(results, scenes, seeds, n, cost), cost) for n in (name, _OURS)
        )
        low, high = np.percentile((own - ours)[1:], [2.5, 97.5])
        text = f"{own[0]:.0f}" + (f" ({low:+.0f}, {high:+.0f})" if name != _OURS else "")
        return f"**{text}**" if low > 0 or high < 0 else text

    rows = [["Source", *columns], ["---"] * (len(columns) + 1)]
    for name in (BLIND, KNOWING, *SOURCES):
        rows.append([name, *(cell(name, *column) for column in columns.values())])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows).replace("-0", "0").replace("+0", "0")


def plot(results: Results, seeds: range, path: Path) -> None:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    panels = figure.subplots(len(BUDGETS), len(_PLACES), sharey=True)
    names = [_OURS, *(n for n, source in SOURCES.items() if source.scenes == _ALL and n != _OURS)]
    for row, cost in zip(panels, BUDGETS, strict=True):
        for axes, (title, scenes) in zip(row, _PLACES.items(), strict=True):
            axes.axvspan(*BUDGETS[cost][[0, -1]], color="0.94")
            for index, name in enumerate(names):
                draws, colour = curves(results, scenes, seeds, name, cost), expert_colour(index)
                style = {"lw": 2.5, "zorder": 3} if name == _OURS else {"lw": 1.2}
                axes.plot(
                    *draws[0].T,
                    marker="osD^vPX"[index % 7],
                    ms=4,
                    color=colour,
                    label=name,
                    **style,
                )
                if name == _OURS:
                    bounds = np.percentile(draws[1:, :, 1], [2.5, 97.5], axis=0)
                    axes.vlines(draws[0, :, 0], *bounds, colour, lw=1)
            best = curves(results, scenes, seeds, KNOWING, cost)[0, 0]
            axes.plot(*best, "k*", ms=10, label=KNOWING, clip_on=False)
            axes.set(title=title, xlabel=f"{cost.capitalize()} ({_UNITS[cost]})")
        row[0].set_ylabel("Drives with a collision (%)")
    panels[0, 0].set_ylim(bottom=0)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figure.savefig(path, dpi=90)
