"""The results of a run as one document, and that as JSON and CSV."""

import csv
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.display import rivals_of
from traj_agg_ros.evaluation.job import AGGREGATE, Failure, Result
from traj_agg_ros.evaluation.planning.totals import PLANNER_KEYS, Totals
from traj_agg_ros.evaluation.planning.worst import LISTED
from traj_agg_ros.evaluation.scoring.gains import gains
from traj_agg_ros.evaluation.scoring.scores import KEYS, METRICS
from traj_agg_ros.evaluation.scoring.split import split
from traj_agg_ros.evaluation.tables import (
    BREAKDOWNS,
    BY_BOTH,
    Table,
    planner_parts,
    pooled,
    unpredicted_parts,
)
from traj_agg_ros.evaluation.verdict import verdict
from traj_agg_ros.files import written_whole

VERSION = 1
_COLUMNS = (*METRICS, "count", "coverage", "compared", "version", *KEYS[len(METRICS) :])
_COLUMNS += PLANNER_KEYS

Document = dict[str, Any]
Key = TypeVar("Key")


def document_of(results: Sequence[Result], failures: Sequence[Failure] = ()) -> Document:
    """The top level is all the bags together, in the form that each entry of `bags` has."""
    bags = [{"verdict": verdict(result.summary), **result.summary} for result in results]
    whole = bags[0] if len(bags) == 1 else _together(results)
    failed = [{"bag": str(failure.bag), "error": failure.error} for failure in failures]
    return {"version": VERSION, **whole, "bags": bags, "failed": failed, "requirements": []}


def write_json(document: Document, path: Path, overwrite: bool) -> None:
    with written_whole(path, overwrite) as draft:
        draft.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", "utf-8")


def write_csv(document: Document, path: Path, overwrite: bool) -> None:
    """A row for each bag, class, horizon and model. The rows of all bags together have no bag."""
    summaries = document["bags"] if len(document["bags"]) == 1 else [document, *document["bags"]]
    with (
        written_whole(path, overwrite) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(["bag", "class", "horizon", "model", *_COLUMNS])
        for summary in summaries:
            for kind, horizon, table in _tables(summary):
                for model, row in table.items():
                    labels = _as_text(summary.get("bag", "")), kind, horizon, _as_text(model)
                    values = {**row, "version": VERSION}
                    writer.writerow([*labels, *(values.get(column) for column in _COLUMNS)])


def _tables(summary: Document) -> Iterator[tuple[str, str, Table]]:
    main = f"{summary['horizon']:g}" if summary["horizon"] else ""
    yield "all", main, summary["models"]
    yield from ((kind, main, table) for kind, table in summary["by_class"].items())
    yield from (("all", h, table) for h, table in summary["by_horizon"].items() if h != main)
    for kind, tables in summary[BY_BOTH].items():
        yield from ((kind, h, table) for h, table in tables.items() if h != main)
    yield from ((f"manoeuvre:{m}", main, table) for m, table in summary["by_manoeuvre"].items())


def _as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _together(results: Sequence[Result]) -> Document:
    bags = [result.summary for result in results]
    scored = [result for result in results if result.summary["models"][AGGREGATE]["count"]]
    tracks = _joined([result.tracks for result in scored])
    experts = {name: expert for bag in bags for name, expert in bag["experts"].items()}
    settings = {model: own for bag in bags[::-1] for model, own in bag["settings"].items()}
    horizons = {result.summary["horizon"] for result in scored}
    models = pooled([bag["models"] for bag in bags])
    totals = {n: sum((r.planner[n] for r in results if n in r.planner), Totals()) for n in models}
    whole = {
        "experts": experts,
        "settings": settings,
        "start": None,
        "live": None,
        "seconds": sum(bag["seconds"] for bag in bags),
        "frames": sum(bag["frames"] for bag in bags),
        "horizon": horizons.pop() if len(horizons) == 1 else None,
        "longest_horizon": max(bag["longest_horizon"] or 0 for bag in bags) or None,
        **planner_parts(models, totals, bags[0]["conflicts"]["headway"]),
        **unpredicted_parts(*(sum(bag[key] for bag in bags) for key in ("unpredicted", "tracked"))),
        "worst": {kind: _worst(bags, kind) for kind in bags[0]["worst"]},
        "gains": gains(tracks, rivals_of({"experts": experts}), list(settings)),
        "split": split(_joined([result.rungs for result in scored])),
        "resampled": sum(bag["resampled"] for bag in bags),
        "problems": _summed([bag["problems"] for bag in bags]),
        "events": _summed([bag["events"] for bag in bags]),
        "silent": {n: max(b["silent"].get(n, 0) for b in bags) for b in bags for n in b["silent"]},
    }
    for part, order in BREAKDOWNS.items():
        whole[part] = _pooled_by([bag[part] for bag in bags], order)
    whole[BY_BOTH] = {
        kind: _pooled_by([bag[BY_BOTH].get(kind, {}) for bag in bags], float)
        for kind in sorted({kind for bag in bags for kind in bag[BY_BOTH]})
    }
    digests = _summed([{k: int(d, 16) for k, d in bag["digests"].items()} for bag in bags])
    whole["digests"] = {path: f"{total % 2**64:016x}" for path, total in digests.items()}
    for part in ("final_weights", "hindsight_weights"):
        whole[part] = {n: sum(bag[part].get(n, 0) for bag in bags) / len(bags) for n in experts}
    for part in ("final_calibration", "final_correction"):
        keys = [key for bag in bags for key in bag[part]]
        whole[part] = {key: _mean([bag[part].get(key) for bag in bags]) for key in keys}
    return {"verdict": verdict({**whole, "bags": bags}), **whole}


def _pooled_by(bags: Sequence[Mapping[str, Table]], order: Any) -> dict[str, Table]:
    keys = sorted({key for bag in bags for key in bag}, key=order)
    return {key: pooled([bag[key] for bag in bags if key in bag]) for key in keys}


def _summed(bags: Sequence[Mapping[str, int]]) -> dict[str, int]:
    return {key: sum(other.get(key, 0) for other in bags) for bag in bags for key in bag}


def _worst(bags: Sequence[Document], kind: str) -> list[dict[str, Any]]:
    moments = [{"bag": bag["bag"], **moment} for bag in bags for moment in bag["worst"][kind]]
    return sorted(moments, key=lambda moment: -moment["metres"])[:LISTED]


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


def _joined(bags: Sequence[Mapping[Key, Array]]) -> dict[Key, Array]:
    """All the bags' sums by track, of what every bag has."""
    shared = [key for key in (bags[0] if bags else ()) if all(key in bag for bag in bags)]
    return {key: np.concatenate([bag[key] for bag in bags]) for key in shared}
