"""Tables as text for people, shared by the terminal and the report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from traj_agg_ros.colours import expert_colour
from traj_agg_ros.evaluation.job import AGGREGATE, HINDSIGHT, UNIFORM
from traj_agg_ros.evaluation.scoring.scores import LOSSES, METRICS
from traj_agg_ros.evaluation.tables import Row, Table


class Line(NamedTuple):
    model: str
    label: str
    cells: dict[str, str]  # the metrics, `coverage` and `count`
    best: set[str]  # the metrics in which no compared model is lower
    apart: bool  # on other agent-frames than the compared models


def number(metric: str, value: float | None) -> str:
    if value is None:
        return "–"
    if metric in ("miss_rate_6", "coverage_90", "coverage"):
        return f"{value:.1%}"
    if abs(value) >= 1e4:
        return f"{value:.1e}"
    return f"{value:.{2 if metric == 'nll' or abs(value) >= 100 else 3}f}"


def colours_of(summary: dict[str, Any]) -> dict[str, str]:
    """Each expert's colour, by its model's name."""
    experts = summary["experts"].values()
    return {expert["model"]: expert_colour(index) for index, expert in enumerate(experts)}


def label_of(model: str, summary: dict[str, Any]) -> str:
    if model == AGGREGATE and len(summary["settings"]) > 1:
        return f"{AGGREGATE} ({summary['settings'][AGGREGATE]['label']})"
    return model


def lines_of(table: Table, summary: dict[str, Any]) -> Iterator[Line]:
    """The compared models, with the aggregates last, and then each that is set apart."""
    order = [*colours_of(summary), UNIFORM, HINDSIGHT, *summary["settings"]]
    rows = {model: table[model] for model in order if model in table}
    # The hindsight mixture is a yardstick: nobody could have run it.
    rivals = [row for model, row in rows.items() if row["compared"] and model != HINDSIGHT]
    least = {m: min((r[m] for r in rivals if r[m] is not None), default=None) for m in LOSSES}
    for model, row in rows.items():
        if row["compared"]:
            cells = _cells(row)
            best = {m for m in LOSSES if row[m] is not None and cells[m] == number(m, least[m])}
            best = set() if model == HINDSIGHT else best
            yield Line(model, label_of(model, summary), cells, best, False)
    for model, row in rows.items():
        if not row["compared"]:
            yield Line(model, model, _cells(row), set(), True)
            if row["count"]:
                yield Line(AGGREGATE, f"{AGGREGATE} there", _cells(row["alongside"]), set(), True)


def scope_of(summary: dict[str, Any]) -> str:
    """What the main table is over."""
    ahead = f"{summary['horizon']:g} s ahead" if summary["horizon"] else "at each bag's own horizon"
    count = summary["models"][AGGREGATE]["count"]
    return f"{count:,} agent-frames from {summary['seconds']:,.0f} s of traffic, {ahead}"


def _cells(row: Row) -> dict[str, str]:
    cells = {metric: number(metric, row.get(metric)) for metric in (*METRICS, "coverage")}
    return {**cells, "count": f"{row['count']:,}"}
