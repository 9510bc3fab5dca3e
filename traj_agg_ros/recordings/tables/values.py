"""From cells to numbers and times. A cell that could be read in two ways is refused."""

import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import SECOND, Array
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.tables.columns import Column, plain, units_advice

MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "\\n")

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}' \xa0\u202f]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_FRAME_NAME = re.compile(r"frames?(id|idx|index|no|nr|num|number)?")
_FRAME_STEPS = (0.004, 2.5)  # seconds: too narrow a range for two units to fit


def refuse(path: Path, column: Column, cells: pd.Series, text: str, cause: str) -> NoReturn:
    line = cells.index[cells == text][0]
    raise UserError(f"{path}, line {line}, column {column.name!r}: {text[:60]!r} {cause}")


def is_dates(cells: pd.Series) -> bool:
    return bool(_DATE.match(cells.iloc[0]))


def plain_numbers(path: Path, cells: pd.DataFrame, columns: Mapping[str, Column]) -> pd.DataFrame:
    """The cells as Python spells numbers, or "nan". One decimal mark holds for the whole file."""
    distinct = {field: cells[field].unique() for field in cells}
    marks = [
        mark
        for mark in ".,"
        if all(_respelt(text, mark) for texts in distinct.values() for text in texts)
    ]
    if not marks:
        readable = {m: sum(bool(_respelt(t, m)) for t in cells.head(200).values.flat) for m in ".,"}
        mark = max(readable, key=lambda m: readable[m])
        field, text = next((f, t) for f in cells for t in distinct[f] if not _respelt(t, mark))
        cause = f"is not a number with {mark!r} as its decimal mark"
        if field == "time":
            cause += ", or a time like 2024-10-07 06:00:00.1"
        refuse(path, columns[field], cells[field], text, cause)
    for field, texts in distinct.items():
        if text := _doubtful(texts, marks):
            cause = "may have a decimal mark or a thousands separator: use decimal points only"
            refuse(path, columns[field], cells[field], text, cause)
    return cells.apply(
        lambda c: c.map({text: _respelt(text, marks[0]) for text in distinct[c.name]})
    )


def _doubtful(texts: Array, marks: list[str]) -> str | None:
    """A cell like 1,234, unless its file and its column both show that it means 1234."""
    mark, group = marks[0], "," if marks[0] == "." else "."
    grouped = [text for text in texts if group in text]
    if not grouped or any(mark in text for text in grouped):
        return None
    return grouped[0] if len(marks) == 2 or any(mark in text for text in texts) else None


def _respelt(text: str, mark: str) -> str | None:
    if mark == "." and _NUMBER.fullmatch(text):
        return text
    if text.lower() in MISSING:
        return "nan"
    text, group = text.replace("\u2212", "-"), "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+{mark}-]", "", text)
    number = text.replace(mark, ".")
    return number if group not in text and _NUMBER.fullmatch(number) else None


def stamps_of_dates(path: Path, column: Column, cells: pd.Series) -> Array:
    stamps = {}
    for text in cells.unique():
        try:
            if not _DATE.match(text):
                raise ValueError
            stamps[text] = pd.Timestamp(text.replace(",", ".")).value
        except (ValueError, OverflowError):
            refuse(path, column, cells, text, "is not a time like 2024-10-07 06:00:00.1")
    return cells.map(stamps).to_numpy(np.int64)


def stamps_of_numbers(path: Path, column: Column, numbers: pd.Series, ids: Array) -> Array:
    """Nanoseconds, exactly: float64 would move a time since 1970 by a hundred of them."""
    tick = Decimal(repr(column.scale or _time_unit(path, column, numbers, ids))) * SECOND
    stamps = {text: round(Decimal(text) * tick) for text in numbers.unique()}
    for text, stamp in stamps.items():
        if not 0 <= stamp < 2**31 * SECOND:
            cause = "is negative or after 2038, which a ROS stamp cannot be. Is its unit right?"
            refuse(path, column, numbers, text, cause)
    return numbers.map(stamps).to_numpy(np.int64)


def _time_unit(path: Path, column: Column, numbers: pd.Series, ids: Array) -> float:
    times = pd.DataFrame({"id": ids, "time": numbers.to_numpy(float)}).drop_duplicates()
    steps = times.sort_values("time").groupby("id")["time"].diff().dropna()
    step = steps.median() if len(steps) else np.nan
    counts_frames = (times["time"] % 1 == 0).all() and (
        step < _FRAME_STEPS[1] or _FRAME_NAME.fullmatch(plain(column.name))
    )
    for unit in () if counts_frames else (1.0, 1e-3, 1e-6, 1e-9):
        if _FRAME_STEPS[0] <= step * unit < _FRAME_STEPS[1]:
            return unit
    raise UserError(
        f"{path}: the unit of column {column.name!r} is not clear from its step of {step:g}. Give "
        f"its frame rate or its unit with {units_advice({'time': column}, 'time')}"
    )
