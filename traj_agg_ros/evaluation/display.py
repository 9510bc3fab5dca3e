"""Tables as text for people, shared by the terminal and the report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from traj_agg_ros.colours import expert_colour
from traj_agg_ros.evaluation.job import AGGREGATE, HINDSIGHT, UNIFORM
from traj_agg_ros.evaluation.planning.events import SPAN
from traj_agg_ros.evaluation.planning.totals import FEWEST_PAIRS
from traj_agg_ros.evaluation.scoring.scores import DECIDING, HEADINGS, SHOWN_KEYS
from traj_agg_ros.evaluation.scoring.split import STAGES
from traj_agg_ros.evaluation.tables import BREAKDOWNS, BY_BOTH, Row, Table

#: The metrics that people are shown, and their headings.
SHOWN = {"nll": HEADINGS["nll"], "likeliest_ade": "Likeliest ADE", **HEADINGS}
#: The same for the planner metrics.
PLANNER = {
    "missed_conflicts": "Missed conflicts",
    "false_conflicts": "False conflicts",
    "conflict_flips": "Decision flips",
    "jitter": "Jitter",
    "undrivable": "Undrivable",
    "tail_fde": "Worst 1%",
    "braking_warning": "Braking warning",
    "start_warning": "Start warning",
}
WORST = {
    "furthest_off": "Furthest off",
    "behind_experts": "Furthest behind its experts",
    "new_tracks": "Furthest off in a track's first second",
}
#: What each stage of the split is called, and what it does.
_STAGES = {
    "ordering": ("Reducing the modes", "That expert alone, with its modes {modes}."),
    "weights": ("Mixing the experts", "All the experts, mixed by learned weights."),
    "reaction": ("Reacting to misses", "A large miss moves an agent's weights at once."),
    "correction": ("Correcting the paths", "Paths are shifted, and the first mode is steadied."),
    "calibration": ("Scaling the spread", "Covariances are scaled to fit the real errors."),
}
NEGLIGIBLE = 0.02  # as a share of an error or, in nats, of a likelihood: less is no difference
_RANKED = (*tuple(SHOWN)[:-1], *PLANNER)
_SMALLEST_GAIN = 1e-3  # metres: less is rounding, however sure
_SMALLEST_BASE = 0.01  # metres: a share of less says little


class Line(NamedTuple):
    model: str
    label: str
    cells: dict[str, str]  # the metrics, `coverage` and `count`
    best: set[str]  # the metrics in which no compared model is better
    best_expert: set[str]  # and those in which no compared expert is
    apart: bool  # on other agent-frames than the compared models


class Cell(NamedTuple):
    figure: str
    note: str = ""  # an interval, or an expert's name
    sign: int = 0
    large: bool = False  # whether it is more than negligible, clear or not


class Step(NamedTuple):
    """A row of the split."""

    label: str
    meaning: str
    cells: list[Cell]  # one for each deciding metric


def number(metric: str, value: float | None) -> str:
    if value is None:
        return "–"
    if metric in ("miss_rate_6", "coverage_90", "coverage", "undrivable"):
        return f"{value:.1%}"
    if "conflict" in metric:
        return f"{value:,}"
    if metric.endswith("_warning"):
        return f"{value:.1f} s"
    if abs(value) >= 1e4:
        return f"{value:.1e}"
    return f"{value:.{2 if metric == 'nll' or abs(value) >= 100 else 3}f}"


def colours_of(summary: dict[str, Any]) -> dict[str, str]:
    """Each expert's colour, by its model's name."""
    experts = summary["experts"].values()
    return {expert["model"]: expert_colour(index) for index, expert in enumerate(experts)}


def rivals_of(summary: dict[str, Any]) -> list[str]:
    """The models of the experts that the aggregate is judged against, which no shadow is."""
    return [expert["model"] for expert in summary["experts"].values() if not expert.get("shadow")]


def label_of(model: str, summary: dict[str, Any]) -> str:
    if model == AGGREGATE and len(summary["settings"]) > 1:
        return f"{AGGREGATE} ({summary['settings'][AGGREGATE]['label']})"
    shadow = model in colours_of(summary) and model not in rivals_of(summary)
    return f"{model} (shadow)" if shadow else model


def lines_of(table: Table, summary: dict[str, Any]) -> Iterator[Line]:
    """The compared models, with the aggregates last, and then each that is set apart."""
    order = [*colours_of(summary), UNIFORM, HINDSIGHT, *summary["settings"]]
    rows = {model: _as_shown(table[model]) for model in order if model in table}
    # The hindsight mixture is a yardstick: nobody could have run it.
    rivals = [model for model, row in rows.items() if row["compared"] and model != HINDSIGHT]
    experts = [model for model in rivals if model in colours_of(summary)]
    for model, row in rows.items():
        if row["compared"]:
            marks = _wins(model, rivals, rows), _wins(model, experts, rows)
            yield Line(model, label_of(model, summary), _cells(row), *marks, False)
    for model, row in rows.items():
        if not row["compared"]:
            yield Line(model, label_of(model, summary), _cells(row), set(), set(), True)
            if row["count"]:
                there = _cells(_as_shown(row["alongside"]))
                yield Line(AGGREGATE, f"{AGGREGATE} there", there, set(), set(), True)


def breakdowns_of(summary: dict[str, Any]) -> dict[str, dict[str, list[Line]]]:
    return {
        part: {name: list(lines_of(table, summary)) for name, table in summary[part].items()}
        for part in BREAKDOWNS
    }


def winners_of(summary: dict[str, Any]) -> dict[str, dict[str, list[Line]]]:
    """By class and horizon, the lines of the compared experts and then the aggregate's."""
    wanted = [*rivals_of(summary), AGGREGATE]
    return {
        kind: {
            seconds: [
                own for own in lines_of(table, summary) if own.model in wanted and not own.apart
            ]
            for seconds, table in tables.items()
        }
        for kind, tables in summary[BY_BOTH].items()
    }


def leading(lines: list[Line], metric: str) -> list[Line]:
    """Of one cell of `winners_of`: the best experts, or all if they tie, and then the aggregate."""
    experts = [line for line in lines if line.model != AGGREGATE]
    best = [line for line in experts if metric in line.best_expert] or experts
    return best + [line for line in lines if line.model == AGGREGATE]


def scope_of(summary: dict[str, Any]) -> str:
    """What the main table is over."""
    ahead = f"{summary['horizon']:g} s ahead" if summary["horizon"] else "at each bag's own horizon"
    count = summary["models"][AGGREGATE]["count"]
    return f"{count:,} agent-frames from {summary['seconds']:,.0f} s of traffic, {ahead}"


def unpredicted_of(summary: dict[str, Any]) -> str:
    share, count, tracked = (summary[k] for k in ("unpredicted_share", "unpredicted", "tracked"))
    if not tracked:
        return "No agent was tracked."
    return f"Tracked agent-frames that nobody predicted: {share:.1%} ({count:,} of {tracked:,})."


def events_of(summary: dict[str, Any]) -> str:
    """How many events the traffic had at any horizon, and how many the warnings are means over."""
    events, ours = summary["events"], summary["models"][AGGREGATE]
    had = f"{counted(events['brakings'], 'hard braking')} and {counted(events['starts'], 'start')}"
    timed = ours["braking_count"], ours["start_count"]
    if timed == (events["brakings"], events["starts"]):
        return f"The traffic had {had}."
    if (summary["horizon"] or SPAN) < SPAN:
        return f"The traffic had {had}. Timing a warning takes a horizon of {SPAN:g} s."
    return (
        f"The traffic had {had}. Warnings were timed for {timed[0]:,} and {timed[1]:,}, since a"
        " vehicle must be scored for a whole horizon before its event, and tracked for one after."
    )


def conflicts_of(summary: dict[str, Any]) -> str:
    """What the planner metrics are out of."""
    conflicts = summary["conflicts"]
    text = (
        f"{events_of(summary)} Within the horizon, it had"
        f" {counted(conflicts['real'], 'real conflict')} among"
        f" {counted(conflicts['pairs'], 'pair')} of agents"
    )
    if conflicts["headway"]:
        text += f", with a headway of {conflicts['headway']:g} s"
    if conflicts["enough"]:
        return f"{text}."
    advice = "" if conflicts["headway"] else " With --headway 1, close calls count too."
    return f"{text}. Under {FEWEST_PAIRS} pairs are too few to judge conflicts by.{advice}"


def time_of(problem: dict[str, Any]) -> str:
    """When in the bag a problem was counted. Empty for a problem of the whole bag."""
    if problem["first"] is None:
        return ""
    first, last = (f"{problem[end]:.1f}" for end in ("first", "last"))
    return f"at {first} s" if first == last else f"from {first} to {last} s"


def gain_cell(metric: str, gain: dict[str, Any], base: float) -> Cell:
    """A gain and its interval: in per cent of `base` for a distance, and else as they are.

    Its sign is 1 for a clear gain, −1 for a clear loss, and 0 if the interval allows both or
    the gain is negligible.
    """
    if gain["gain"] == 0 and not gain["low"] and not gain["high"]:
        return Cell("–")
    scale, digits, unit = (1.0, 2, "") if metric == "nll" else (1.0, 3, " m")
    if metric != "nll" and base > _SMALLEST_BASE:
        scale, digits, unit = 100 / base, 1, "%"

    def text(key: str, sign: str = "") -> str:
        value = round(scale * gain[key], digits) + 0.0  # without a negative zero
        return f"{value:{sign}.1e}" if abs(value) >= 1e4 else f"{value:{sign}.{digits}f}"

    least = NEGLIGIBLE if metric == "nll" else max(NEGLIGIBLE * base, _SMALLEST_GAIN)
    large = abs(gain["gain"]) >= least
    if gain["low"] is None:
        return Cell(text("gain", "+") + unit, large=large)
    sign = int(gain["low"] > 0) - int(gain["high"] < 0) if large else 0
    return Cell(text("gain", "+") + unit, f"[{text('low')}, {text('high')}]", sign, large)


def split_lines(summary: dict[str, Any]) -> list[Step]:
    split, most = summary["split"], summary["settings"][AGGREGATE]["max_modes"]
    modes = f"reduced to at most {most}" if most else "all kept, in the aggregate's order"

    def values(part: str) -> list[Cell]:
        cells = {metric: split[metric][part] for metric in DECIDING}
        return [Cell(number(m, cell["value"]), cell.get("expert", "")) for m, cell in cells.items()]

    def gains(part: str, base: str = "whole") -> list[Cell]:
        return [gain_cell(m, split[m][part], split[m][base]["value"]) for m in DECIDING]

    lines = [Step("Best expert, as it is", "Its own modes and probabilities.", values("whole"))]
    for stage in STAGES:
        label, meaning = _STAGES[stage]
        lines.append(Step(label, meaning.format(modes=modes), gains(stage)))
    lines.append(Step("Whole gain", "The sum of the steps above.", gains("whole")))
    lines.append(Step("Aggregate", "What the planner gets.", values(STAGES[-1])))
    if has_several_experts(summary):
        alone = "One expert alone in an aggregator with these settings."
        alike = [cell._replace(note=alone_of(cell.note)) for cell in values("aggregating")]
        lines.append(Step("Best expert, treated alike", alone, alike))
        gain = gains("aggregating", "aggregating")
        lines.append(Step("Gain from aggregating", "What the other experts add to that.", gain))
    return lines


def alone_of(expert: str) -> str:
    """An expert that has been through the aggregator is another model, and has another name."""
    return f"{expert} treated alike"


def split_note(summary: dict[str, Any]) -> str:
    note = (
        "Plus is good: a gain is error that a step removes, in nats of NLL or per cent of a"
        " distance, with its 95% interval."
    )
    return f"{note} These are {frames}." if (frames := split_frames(summary)) else note


def split_frames(summary: dict[str, Any]) -> str:
    """What to say beside the split's figures, if their agent-frames are not the main table's."""
    count, main = summary["split"]["count"], summary["models"][AGGREGATE]["count"]
    return "" if count == main else f"on {count:,} of the main table's {main:,} agent-frames"


def correction_of(summary: dict[str, Any]) -> str:
    """What the correction was doing at the end."""
    size, gain = (summary["final_correction"][key] for key in ("size", "gain"))
    if not summary["settings"][AGGREGATE]["correction"]:
        return "it was switched off"
    if size is None or gain is None:
        return "it had not been scored yet"
    change = "lowered" if gain >= 0 else "raised"
    return f"it moved the first mode by {size:.2f} m, and {change} its error by {abs(gain):.1%}"


def calibration_of(summary: dict[str, Any], expert: str) -> str:
    """The factor on an expert's standard deviations at the end."""
    factor = summary["final_calibration"][expert]
    used = summary["settings"][AGGREGATE]["calibration"] and summary["experts"][expert]["topic"]
    return f"×{factor:.2f}" if used and factor is not None else "–"


def has_several_experts(summary: dict[str, Any]) -> bool:
    """Whether more than one predicted anything that could be scored."""
    return sum(bool(summary["models"].get(m, {}).get("coverage")) for m in rivals_of(summary)) > 1


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _wins(model: str, rivals: list[str], rows: Table) -> set[str]:
    """The metrics in which `model` is the best of `rivals`, as printed, unless all are."""
    won = set()
    for metric in _RANKED if model in rivals else ():
        values = [rows[rival][metric] for rival in rivals if rows[rival].get(metric) is not None]
        best = (max if metric.endswith("_warning") else min)(values, default=None)
        differ = len({number(metric, value) for value in values}) > 1
        if differ and number(metric, rows[model].get(metric)) == number(metric, best):
            won.add(metric)
    return won


def _as_shown(row: Row) -> Row:
    return {**row, **{metric: row[key] for metric, key in SHOWN_KEYS.items()}}


def _cells(row: Row) -> dict[str, str]:
    cells = {metric: number(metric, row.get(metric)) for metric in (*SHOWN, *PLANNER, "coverage")}
    return {**cells, "count": f"{row['count']:,}"}
