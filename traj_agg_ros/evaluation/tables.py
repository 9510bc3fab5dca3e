"""Tallies as plain data: tables of a row for each model, and curves over time."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.planning.totals import FEWEST_PAIRS, Totals
from traj_agg_ros.evaluation.scoring.comparison import EVERY_CLASS, Comparison
from traj_agg_ros.evaluation.scoring.manoeuvres import MANOEUVRES, NO_MANOEUVRE
from traj_agg_ros.evaluation.scoring.scores import KEYS, SHOWN_KEYS
from traj_agg_ros.evaluation.scoring.tally import Tally

Row = dict[str, Any]
Table = dict[str, Row]

CURVES = ("nll", "min_ade_1", "min_ade_6", "min_fde_6")
#: The JSON's tables by one thing, with the order of their keys, and those by class and horizon.
BREAKDOWNS: dict[str, Any] = {
    "by_class": str,
    "by_horizon": float,
    "by_manoeuvre": MANOEUVRES.index,
}
BY_BOTH = "by_class_and_horizon"


def tables_of(tally: Tally, comparison: Comparison, models: Sequence[str]) -> dict[str, Any]:
    """The JSON's tables, and the `digests` of their agent-frames by the paths to them."""
    parts: dict[str, Any] = {part: {} for part in (*BREAKDOWNS, BY_BOTH, "digests")}
    parts["models"] = _table(tally, comparison.main, models)
    for index in np.flatnonzero(tally.sums[..., -1].any(axis=1)).tolist():
        seconds, paths = f"{comparison.horizons[index]:g}", list[tuple[str, ...]]()
        if (manoeuvre := comparison.manoeuvres[index]) != NO_MANOEUVRE:
            paths += [("by_manoeuvre", MANOEUVRES[manoeuvre])]
        elif comparison.classes[index] == EVERY_CLASS:
            paths += [("by_horizon", seconds)] + [("models",)] * (index == comparison.main)
        else:
            kind = AgentClass(comparison.classes[index]).name.lower()
            paths += [(BY_BOTH, kind, seconds)]
            paths += [("by_class", kind)] * int(comparison.horizons[index] == comparison.horizon)
        for *parents, key in paths:
            place = reduce(lambda part, name: part.setdefault(name, {}), parents, parts)
            place[key] = _table(tally, index, models)
            parts["digests"][".".join([*parents, key])] = f"{int(tally.digests[index]):016x}"
    return parts


def planner_parts(models: Table, totals: Mapping[str, Totals], headway: float) -> dict[str, Any]:
    """The main table with its planner metrics, and what its conflicts are out of."""
    rows = {name: row | totals.get(name, Totals()).metrics() for name, row in models.items()}
    real, pairs = (rows[AGGREGATE][key] for key in ("real_conflicts", "conflict_pairs"))
    conflicts = {"real": real, "pairs": pairs, "enough": pairs >= FEWEST_PAIRS, "headway": headway}
    curves = {name: own.curve() for name, own in totals.items() if rows[name]["compared"]}
    return {"models": rows, "conflicts": conflicts | {"curves": curves}}


def unpredicted_parts(count: int, tracked: int) -> dict[str, Any]:
    share = count / tracked if tracked else None
    return {"tracked": tracked, "unpredicted": count, "unpredicted_share": share}


def curves_of(tally: Tally, models: Sequence[str]) -> dict[str, Any]:
    """Sums for each stretch of time, from which the report makes its sliding windows."""
    weights = tally.weights / np.maximum(tally.weights.sum(axis=2, keepdims=True), 1e-300)
    sums: dict[str, dict[str, list[float]]] = {metric: {} for metric in CURVES}
    for metric in CURVES:
        column = KEYS.index(SHOWN_KEYS[metric])
        for model, values in zip(models, tally.by_time[..., column].T, strict=True):
            if np.isfinite(values).all() and tally.by_time[:, models.index(model), -1].any():
                sums[metric][model] = values.round(3).tolist()
    return {
        "times": tally.times.round(2).tolist(),
        "counts": tally.by_time[:, -1, -1].astype(int).tolist(),
        "shared": weights[:, 0].T.round(3).tolist(),
        "applied": weights[:, 1].T.round(3).tolist(),
        "sums": sums,
    }


def pooled(tables: Sequence[Table]) -> Table:
    """Several bags' tables as one. A model is compared only if it is in every one of them."""
    tables = [table for table in tables if table[AGGREGATE]["count"]] or tables
    merged = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        having = [table for table in tables if name in table]
        rows = [table[name] for table in having]
        possible = sum(table[AGGREGATE]["possible"] for table in tables)
        answered = sum((row["coverage"] or 0) * row["possible"] for row in rows)
        compared = len(rows) == len(tables) and all(row["compared"] for row in rows)
        alongside = [table[name].get("alongside", table[AGGREGATE]) for table in having]
        merged[name] = _row(_sums(rows), answered, possible, None if compared else _sums(alongside))
    return merged


def _table(tally: Tally, index: int, models: Sequence[str]) -> Table:
    return {
        name: _row(
            tally.sums[index, model],
            tally.answered[index, model],
            int(tally.possible[index]),
            None if tally.compared[index, model] else tally.alongside[index, model],
        )
        for model, name in enumerate(models)
    }


def _row(sums: Array, answered: float, possible: int, alongside: Array | None) -> Row:
    row = _means(sums)
    coverage = float(answered / possible) if possible else None
    row.update(coverage=coverage, possible=possible, compared=alongside is None)
    return row if alongside is None else {**row, "alongside": _means(alongside)}


def _means(sums: Array) -> Row:
    *totals, count = sums.tolist()
    means = [total / count if count and math.isfinite(total) else None for total in totals]
    return {**dict(zip(KEYS, means, strict=True)), "count": int(count)}


def _sums(rows: Sequence[Row]) -> Array:
    sums = np.zeros(len(KEYS) + 1)
    for row in rows:
        if row["count"]:
            sums += row["count"] * np.array([*(row[key] for key in KEYS), 1], float)
    return sums
