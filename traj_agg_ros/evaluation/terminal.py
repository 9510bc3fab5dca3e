"""The progress bar and the table. Users' text goes in as `Text`, so it is never read as markup."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress as Bar
from rich.table import Table
from rich.text import Text

from traj_agg_ros.evaluation.display import colours_of, lines_of, scope_of
from traj_agg_ros.evaluation.document import Document
from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.replay import Progress
from traj_agg_ros.evaluation.scoring.scores import HEADINGS

_COLUMNS = {**HEADINGS, "coverage": "Answered"}
_EXPENDABLE = ("min_fde_1", "brier_min_fde_6", "coverage_90")  # in a narrow terminal, in order
_UNBOUNDED = 1_000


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
            times = f" ({problem['count']:,} times)" if problem["count"] > 1 else ""
            warn(": ".join(filter(None, places)) + times)

    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNBOUNDED
    columns = dict(_COLUMNS)
    for metric in _EXPENDABLE:
        wide = console.options.update_width(_UNBOUNDED)
        if console.measure(_table(document, columns), options=wide).maximum > console.width:
            del columns[metric]
    for bag in document["bags"] if many else ():
        console.print(_text(f"{bag['bag']}: {bag['verdict']}"))
    if document["models"][AGGREGATE]["count"]:
        console.print(_text(f"\n{scope_of(document)}. Distances are metres.", "dim"))
        console.print(_table(document, columns))
        if not all(row["compared"] for row in document["models"].values()):
            console.print(
                _text("* On its own agent-frames: it shares too few with the rest.", "dim")
            )
    weights = (f"{name} {weight:.2f}" for name, weight in document["final_weights"].items())
    console.print(_text(f"\nFinal weights: {', '.join(weights)}"))
    console.print(_text(document["verdict"], "bold"))


def _table(document: Document, columns: dict[str, str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("Model", overflow="fold")
    for heading in columns.values():
        table.add_column(_text(heading), justify="right", no_wrap=True)
    colours = colours_of(document)
    for line in lines_of(document["models"], document):
        style = colours.get(line.model, "bold" if line.model == AGGREGATE else "")
        table.add_row(
            _text(line.label + " *" * line.apart, style),
            *(_text(line.cells[key], "bold underline" * (key in line.best)) for key in columns),
        )
    return table


def _text(text: str, style: str = "") -> Text:
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.translate(str.maketrans("₁₆–", "16-"))
    return Text(_printable(text).encode(encoding, "replace").decode(encoding), style)


def _printable(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
