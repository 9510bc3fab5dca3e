"""The shared weights as they move: bars in a terminal, and otherwise a line now and then."""

from __future__ import annotations

from collections.abc import Mapping

from rich.bar import Bar
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from traj_agg_ros.colours import expert_colour
from traj_agg_ros.core.frames import SECOND, Weights

_LINE_PERIOD = 2.5  # seconds of the recording between lines


class WeightsDisplay:
    """`schedule` gives the site of each frame that will be played, by stamp."""

    def __init__(self, schedule: Mapping[int, str], console: Console) -> None:
        self.frames = 0
        self._schedule, self._console = schedule, console
        self._start, self._length = min(schedule), (max(schedule) - min(schedule)) / SECOND
        self._line_due = 0.0
        # No refresh thread: the demo forks its nodes while this is open.
        self._live = Live(console=console, auto_refresh=False, transient=True)

    def __enter__(self) -> WeightsDisplay:
        if self._console.is_terminal:
            self._live.start()
            self._live.update(Text("Warming up. The first run compiles the kernels."), refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, weights: Weights) -> None:
        elapsed = (weights.stamp - self._start) / SECOND
        site = self._schedule.get(weights.stamp, "")
        if not self.frames:
            self._console.print(f"{'weights':20}", *weights.experts, sep="  ")
        self.frames += 1
        if elapsed >= self._line_due:
            self._line_due = (elapsed // _LINE_PERIOD + 1) * _LINE_PERIOD
            pairs = zip(weights.experts, weights.shared, strict=True)
            cells = (f"{weight:{len(name)}.2f}" for name, weight in pairs)
            self._console.print(f"{elapsed:5.1f} s {site:12}", *cells, sep="  ")
        if self._live.is_started:
            title = f"{site}: {elapsed:.1f} of {self._length:.0f} s, {len(weights.ids)} agents"
            self._live.update(_bars(title, weights), refresh=True)


def _bars(title: str, weights: Weights) -> Table:
    table = Table(title=f"\n{title}", title_justify="left", box=None, show_header=False)
    for index, (name, weight) in enumerate(zip(weights.experts, weights.shared, strict=True)):
        bar = Bar(1.0, 0.0, float(weight), width=40, color=expert_colour(index))
        table.add_row(Text(name), bar, f"{weight:.2f}")
    return table
