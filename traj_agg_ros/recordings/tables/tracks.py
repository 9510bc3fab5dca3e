"""Reading a CSV file of tracks, with the files that datasets put beside it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import Signals, SignalState
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.catalogue import StoredScene, read_each
from traj_agg_ros.recordings.classes import ClassWords, classes_of
from traj_agg_ros.recordings.headings import velocities_of
from traj_agg_ros.recordings.recording import Recording, concatenate
from traj_agg_ros.recordings.rows import NoTracks, from_rows, ids_of
from traj_agg_ros.recordings.tables import layouts, sumo, units, values
from traj_agg_ros.recordings.tables.columns import Column, find_columns, is_known, is_unit
from traj_agg_ros.recordings.tables.layouts import Layout
from traj_agg_ros.recordings.tables.text import ERROR_VALUE, Sheet, read_sheet

_MEASURES = ("x", "y", "heading", "vx", "vy", "length", "width")
_AROUND = 5  # rows each way over which motion is measured, to see through noise
_SUMMARIES = ("total", "totals", "grand total", "sum", "summe", "mean", "average", "count")
_PHASE_COLUMNS = ("signal_group_id", "timestamp_ms", "movement_state")
_PHASES = {  # SAE J2735's movement states
    "STOP_AND_REMAIN": SignalState.RED,
    "STOP_THEN_PROCEED": SignalState.RED,
    "PRE_MOVEMENT": SignalState.RED,
    "PERMISSIVE_CLEARANCE": SignalState.AMBER,
    "PROTECTED_CLEARANCE": SignalState.AMBER,
    "PERMISSIVE_MOVEMENT_ALLOWED": SignalState.GREEN,
    "PROTECTED_MOVEMENT_ALLOWED": SignalState.GREEN,
}


def list_scenes(path: Path, chosen: Mapping[str, str], classes: ClassWords) -> list[StoredScene]:
    """One scene, or one for each site that the file names. `chosen` maps fields to columns."""
    sheet, layout = _opened(path, chosen)
    read = partial(_read, sheet, layout, chosen, classes)
    if layout.place is None:
        return [StoredScene(path.stem, read)]
    places = sorted({row[layout.place].strip() for _, row in sheet.rows()})
    return [StoredScene(place, partial(read, (layout.place, place)), place) for place in places]


def _opened(path: Path, chosen: Mapping[str, str]) -> tuple[Sheet, Layout]:
    if sumo.is_xml(path):
        return layouts.recognise(sumo.sheet_of(path))
    sheet = read_sheet(path, lambda name: is_known(name, chosen) or layouts.is_known(name))
    return layouts.recognise(sheet.with_units(is_unit))


def _read(
    sheet: Sheet,
    layout: Layout,
    chosen: Mapping[str, str],
    classes: ClassWords,
    only: tuple[int, str] | None = None,
) -> Recording:
    """The file's tracks, with those of the files beside it."""
    path, tables, signals = sheet.path, [_rows(sheet, layout, chosen, classes, only)], []
    if numbered := re.fullmatch(r"vehicle_tracks_(\d+\.csv)", path.name):
        if (walkers := path.with_name(f"pedestrian_tracks_{numbered[1]}")).is_file():
            try:
                tables.append(_rows(*_opened(walkers, {}), {}, classes))
            except UserError as error:
                raise UserError(
                    f"{walkers.name} is read with {path.name}, but takes no columns from a flag. "
                    f"Mend it, or move it away and convert it by itself. {error}"
                ) from error
        if (phases := path.with_name(f"signal_phases_{numbered[1]}")).is_file():
            signals = _signals(phases)
    rows = pd.concat(tables, ignore_index=True)
    if rows.empty:
        raise NoTracks(f"{path} has a header and no rows")
    rows["id"] = ids_of(rows["label"])
    if "case" not in rows or rows["case"].nunique() == 1:
        return from_rows(str(path), rows, signals)
    cases = rows.groupby(ids_of(rows["case"]))
    named = (StoredScene("", partial(from_rows, str(path), case)) for _, case in cases)
    return replace(concatenate(read_each(list(named))), name=path.name)


def _rows(
    sheet: Sheet,
    layout: Layout,
    chosen: Mapping[str, str],
    classes: ClassWords,
    only: tuple[int, str] | None = None,
) -> pd.DataFrame:
    path, columns = sheet.path, find_columns(sheet, chosen, layout.columns)
    columns |= {name: Column(i, sheet.header[i], None) for name, i in layout.extras.items()}
    cells = sheet.cells({field: column.index for field, column in columns.items()}, only)
    # A row with only a time is a step that had no agent.
    cells = cells[(cells.drop(columns=["time", "case"], errors="ignore") != "").any(axis=1)].copy()
    if cells.empty:
        return pd.DataFrame()
    cells = layout.complete(cells)
    for field in ("id", "time", "case"):
        for text in cells[field].unique() if field in cells else ():
            if (field != "case" and text.lower() in values.MISSING) or ERROR_VALUE.fullmatch(text):
                values.refuse(path, columns[field], cells[field], text, f"gives no {field}")
    if (last := cells["id"].iloc[-1]).lower().strip(":") in _SUMMARIES:
        values.refuse(path, columns["id"], cells["id"], last, "is no agent: remove that row")

    dated = values.is_dates(cells["time"])
    measures = [field for field in (*_MEASURES, *layout.extras) if field in cells]
    numbers = values.plain_numbers(path, cells[measures + ["time"] * (not dated)], columns)
    rows = numbers[measures].astype(float)
    for field in set(measures) - {"heading"}:
        rows[field] *= columns[field].scale or 1.0
    rows["label"] = cells["id"]
    if "case" in cells:
        rows["case"] = cells["case"]
    if "class" in cells or classes:
        words = cells["class"] if "class" in cells else pd.Series("", cells.index)
        rows["class"] = classes_of(str(path), words, classes, layout.classes)
    ids = rows["id"] = rows.groupby([c for c in ("case", "label") if c in rows]).ngroup().to_numpy()
    if dated:
        rows["stamp"] = values.stamps_of_dates(path, columns["time"], cells["time"])
    else:
        rows["stamp"] = values.stamps_of_numbers(path, columns["time"], numbers["time"], ids)

    rows = layout.centre(rows.sort_values(["id", "stamp"], kind="stable"))
    velocities = velocities_of(rows, _AROUND, _AROUND)  # only to judge the units of whole columns
    units.check_speeds(path, rows, velocities, columns)
    # A time with fractions counts no frames, and only one unit fits its step.
    if not (dated or columns["time"].scale or (numbers["time"].astype(float) % 1).any()):
        units.check_guessed_time(path, rows, velocities, columns["time"])
    if "length" in columns:
        units.check_sizes(path, rows, columns)
    if "heading" in rows:
        given = rows["heading"].to_numpy()
        rows["heading"] = units.radians_of(path, columns["heading"], given, velocities)
    return rows


def _signals(path: Path) -> list[Signals]:
    """TAF-BW's signal phases."""
    sheet = read_sheet(path, lambda name: name.lower() in _PHASE_COLUMNS)
    header = [name.lower() for name in sheet.header]
    if missing := [name for name in _PHASE_COLUMNS if name not in header]:
        raise UserError(f"{path} has no column {missing[0]!r}")
    cells = sheet.cells({name: header.index(name) for name in _PHASE_COLUMNS})
    if cells.empty:
        return []
    groups, times, phases = (cells[name] for name in _PHASE_COLUMNS)
    time = Column(header.index("timestamp_ms"), "timestamp_ms", 1e-3)
    for text in times.unique():
        if not text.isdecimal():
            values.refuse(path, time, times, text, "is not a whole number")
    rows = pd.DataFrame({"id": ids_of(groups)})
    rows["stamp"] = values.stamps_of_numbers(path, time, times, rows["id"].to_numpy())
    rows["state"] = [_PHASES.get(phase.upper(), SignalState.UNKNOWN) for phase in phases]
    return [
        Signals(int(stamp), now["id"].to_numpy(np.uint64), now["state"].to_numpy(np.uint8))
        for stamp, now in rows.drop_duplicates(["stamp", "id"], keep="last").groupby("stamp")
    ]
