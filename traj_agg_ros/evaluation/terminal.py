"""The progress bar and the table. Users' text goes in as `Text`, so it is never read as markup."""

import math
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress as Bar
from rich.table import Table
from rich.text import Text

from traj_agg_ros.evaluation.account import job_of, replay_of
from traj_agg_ros.evaluation.display import (
    PLANNER,
    SHOWN,
    WORST,
    calibration_of,
    colours_of,
    conflicts_of,
    correction_of,
    label_of,
    lines_of,
    number,
    scope_of,
    split_lines,
    split_note,
    time_of,
    unpredicted_of,
)
from traj_agg_ros.evaluation.document import Document
from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.replay import Progress
from traj_agg_ros.evaluation.scoring.scores import DECIDING, SHOWN_KEYS
from traj_agg_ros.evaluation.scoring.split import STAGES
from traj_agg_ros.evaluation.tables import Row
from traj_agg_ros.evaluation.verdict import answers_of, remarks_of

_COLUMNS = {**SHOWN, "likeliest_ade": "Likeliest\nADE", "coverage": "Answered"}
_EXPENDABLE = ("min_fde_1", "brier_min_fde_6", "min_fde_6", "miss_rate_6")  # if narrow, in order
_AS_THEY_ARE = "Experts are as they are, with the aggregate's spread if they gave no covariance."
_UNBOUNDED = 1_000  # columns, more than any table needs
_WORST_SHOWN = 3


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """On standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    with Bar(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def warn(text: str) -> None:
    print(_printable(f"warning: {text}"), file=sys.stderr)


def print_summary(document: Document) -> None:
    many = len(document["bags"]) > 1
    for bag in document["bags"]:
        for problem in bag["problem_details"]:
            places = [bag["bag"] if many else None, problem["topic"], problem["detail"]]
            times = f"{problem['count']:,} times" if problem["count"] > 1 else ""
            when = " ".join(filter(None, [times, time_of(problem)]))
            warn(": ".join(filter(None, places)) + (when and f" ({when})"))

    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNBOUNDED
    columns = dict(_COLUMNS)
    for metric in _EXPENDABLE:
        if not _fits(_table(document, document["models"], columns), console):
            del columns[metric]
    if many:
        console.print(_text(job_of(document)))
    for bag in document["bags"]:
        own = [f"{bag['bag']}:", *answers_of(bag)] if many else []
        console.print(_text(" ".join([*own, *replay_of(bag)])))
    if document["models"][AGGREGATE]["count"]:
        _note(console, f"\n{scope_of(document)}. Distances are metres.")
        console.print(_table(document, document["models"], columns))
        _note(console, _AS_THEY_ARE)
        if not all(row["compared"] for row in document["models"].values()):
            _note(console, "* On its own agent-frames: it shares too few with the rest.")
        for seconds, further in document["by_horizon"].items():
            if float(seconds) > (document["horizon"] or math.inf):
                count = further[AGGREGATE]["count"]
                _note(console, f"\n{count:,} agent-frames, {seconds} s ahead.")
                reaching = {model: row for model, row in further.items() if row["count"]}
                console.print(_table(document, reaching, columns))
        _print_for_a_planner(document, console)
    if document["split"]:
        table = _split_table(document, " ")
        _note(console, f"\n{split_note(document)}")
        console.print(table if _fits(table, console) else _split_table(document, "\n"))
        for step in split_lines(document)[1 : 1 + len(STAGES)]:
            _note(console, f"{step.label}: {step.meaning}")
    console.print(_text("\n".join(["", *_learned(document), unpredicted_of(document), ""])))
    for sentence in answers_of(document):
        console.print(_text(sentence, "bold"))
    for sentence in remarks_of(document):
        console.print(_text(sentence))


def print_requirements(document: Document) -> None:
    """The unmet go to standard error, where a CI log shows them last."""
    lines = document["requirements"]
    if lines and all(line["met"] for line in lines):
        print(f"Requirements met: {len(lines)} of {len(lines)}")
    sys.stdout.flush()
    for line in (line for line in lines if not line["met"]):
        what = line.get("safeguard") or f"--require {shlex.quote(line['line'])}"
        print(_printable(f"unmet: {what}: {line['detail']}"), file=sys.stderr)


def _print_for_a_planner(document: Document, console: Console) -> None:
    _note(console, f"\nFor a planner, by each model's top mode. {conflicts_of(document)}")
    columns = {key: heading.replace(" ", "\n") for key, heading in PLANNER.items()}
    if not _fits(_table(document, document["models"], columns), console):
        del columns["conflict_flips"]
    console.print(_table(document, document["models"], columns))

    _note(console, "\nBy manoeuvre: minADE₁, and under it the share in the 90% region.")
    table, tables = _blank_table("Model"), document["by_manoeuvre"]
    for name, rows in tables.items():
        heading = f"{name.replace('_', ' ')}\n{rows[AGGREGATE]['count']:,}"
        table.add_column(heading, justify="right", no_wrap=True)
    for model in (*colours_of(document), *document["settings"]):
        if document["models"].get(model, {}).get("compared"):
            cells = (
                "\n".join(
                    number(m, rows[model][SHOWN_KEYS[m]]) for m in ("min_ade_1", "coverage_90")
                )
                if model in rows
                else "–"
                for rows in tables.values()
            )
            table.add_row(_text(label_of(model, document)), *map(_text, cells))
    console.print(table)

    for kind, heading in WORST.items():
        if moments := document["worst"][kind][:_WORST_SHOWN]:
            _note(console, f"\n{heading}:")
        for moment in moments:
            place = f"{moment['time']:.1f} s" + (f" of {moment['bag']}" if "bag" in moment else "")
            agent = f"{moment['class']} {moment['agent']}"
            console.print(_text(f"  {moment['metres']:.1f} m, {agent} at {place}"))


def _note(console: Console, text: str) -> None:
    console.print(_text(text, "dim"))


def _learned(document: Document) -> Iterator[str]:
    if hosted := [name for name, expert in document["experts"].items() if expert["hosted"]]:
        yield f"Not in the bag, and run during the replay: {', '.join(hosted)}"
    weights = (f"{name} {weight:.2f}" for name, weight in document["final_weights"].items())
    yield f"Final weights: {', '.join(weights)}"
    settings = document["settings"][AGGREGATE]
    if settings["calibration"]:
        factors = (f"{name} {calibration_of(document, name)}" for name in document["experts"])
        yield f"Final calibration of the spread: {', '.join(factors)}"
    if settings["correction"]:
        yield f"Final correction: {correction_of(document)}"


def _fits(table: Table, console: Console) -> bool:
    wide = console.options.update_width(_UNBOUNDED)
    return console.measure(table, options=wide).maximum <= console.width


def _blank_table(corner: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(corner, overflow="fold")
    return table


def _split_table(document: Document, gap: str) -> Table:
    """`gap` parts a figure from its note."""
    table = _blank_table("Where the gain comes from")
    for metric in DECIDING:
        table.add_column(_text(SHOWN[metric]), overflow="fold")
    for label, _, cells in split_lines(document):
        texts = [_text(cell.figure, ("", "green", "red")[cell.sign]) for cell in cells]
        for text, cell in zip(texts, cells, strict=True):
            text.append(_text(cell.note and gap + cell.note, "dim"))
        table.add_row(label, *texts)
    return table


def _table(document: Document, rows: dict[str, Row], columns: dict[str, str]) -> Table:
    table = _blank_table("Model")
    for heading in columns.values():
        table.add_column(_text(heading), justify="right", no_wrap=True)
    colours = colours_of(document)
    for line in lines_of(rows, document):
        if line.apart and line.model == AGGREGATE and "jitter" in columns:
            continue  # its planner metrics are known only for the common agent-frames
        style = colours.get(line.model, "bold" if line.model == AGGREGATE else "")
        table.add_row(
            _text(line.label + " *" * line.apart, style),
            *(_text(line.cells[key], "bold underline" * (key in line.best)) for key in columns),
        )
    return table


def _text(text: str, style: str = "") -> Text:
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.translate(str.maketrans("₁₆–×", "16-x"))
    return Text(_printable(text).encode(encoding, "replace").decode(encoding), style)


def _printable(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
