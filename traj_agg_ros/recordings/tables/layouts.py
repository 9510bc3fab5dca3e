"""Datasets whose tables cannot be read by their names alone, and what each one's columns mean."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.classes import ClassWords
from traj_agg_ros.recordings.tables import sumo, values
from traj_agg_ros.recordings.tables.columns import Column, plain
from traj_agg_ros.recordings.tables.text import Sheet, read_sheet

log = logging.getLogger(__name__)

_DRONE_RATE = "25"  # Hz, unless the recording says
_NGSIM = "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length"
_NGSIM += " v_Width v_Class"
_NGSIM_WIDTHS = (18, 24, 25)  # columns on freeways, on streets, and with the place
_COURSE_ROWS, _COURSE_METRES = 10, 1.0  # the move that shows which way a vehicle faces
_UP_THE_ROAD = np.radians(10)  # from y: within this, a car's centre is off by under 0.5 m
_NGSIM_FRAME = 100  # ms


@dataclass(frozen=True)
class Layout:
    """What `--columns` and `--classes` would have to say, and what they cannot."""

    columns: Mapping[str, str] = field(default_factory=dict)
    classes: ClassWords = field(default_factory=dict)
    #: Further columns to read, and what fills in `class` or `case` from all the cells.
    extras: Mapping[str, int] = field(default_factory=dict)
    complete: Callable[[pd.DataFrame], pd.DataFrame] = lambda cells: cells
    #: Moves rows in SI units, sorted by id and stamp, to the box's centre on our axes.
    centre: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows
    place: int | None = None  # the column that names the site, in a file that joins several


def is_known(name: str) -> bool:
    """Whether a cell is the name of a column that marks a layout."""
    return plain(name) in ("frame", "frameid", "globaltime", "localx", "localy", "timesteptime")


def recognise(sheet: Sheet) -> tuple[Sheet, Layout]:
    """The sheet gets the dataset's names for its columns, if it has none."""
    if not sheet.has_header and _is_bare_ngsim(sheet):
        names = _NGSIM.split()
        sheet = replace(sheet, header=names + sheet.header[len(names) :])
    index = {plain(name): number for number, name in enumerate(sheet.header)}

    def has(names: str) -> bool:
        return all(plain(name) in index for name in names.split())

    def present(**columns: str) -> dict[str, str]:
        return {key: text for key, text in columns.items() if has(text.partition(":")[0])}

    is_reworked = has("length") or any("cent" in name for name in index)
    if has("frame id x y width height xVelocity yVelocity") and not is_reworked:
        columns = {"time": _frames(sheet.path), "length": "width", "width": "height"}
        extras = {"box_x": index["width"], "box_y": index["height"]}
        complete = _with_classes(sheet.path, "id")
        return sheet, Layout(columns, extras=extras, complete=complete, centre=_from_corner)
    if has("recordingId trackId frame xCenter yCenter"):
        columns = present(time=_frames(sheet.path), heading="heading:deg")
        complete = _with_classes(sheet.path, "trackId")
        return sheet, Layout(columns, complete=complete, centre=_without_zero_sizes)
    if has("Vehicle_ID Frame_ID Global_Time Local_X Local_Y"):
        columns = present(
            time="Global_Time:ms",
            x="Local_X:ft",
            y="Local_Y:ft",
            length="v_Length:ft",
            width="v_Width:ft",
            **{"class": "v_Class"},
        )
        classes = {"1": "motorcycle", "2": "car", "3": "truck"}
        extras = {"frame": index["frameid"], "clock": index["globaltime"]}
        complete, centre = _with_periods(sheet.path), partial(_from_front, sheet.path)
        return sheet, Layout(columns, classes, extras, complete, centre, index.get("location"))
    # SUMO's own CSV names all its columns after the first agent, which may be a person.
    marks = {"vehicle_": "timestep_time", "person_": "timestep_time", "": "time angle pos slope"}
    for tag in (tag for tag, mark in marks.items() if has(f"{mark} {tag}id {tag}x {tag}y")):
        columns = present(
            time=f"{marks[tag].split()[0]}:s",
            heading=f"{tag}angle:compass",
            **{"class": f"{tag}type"},
            **{field: tag + field for field in ("id", "x", "y")},
        )
        more = {name: tag + name for name in ("angle", "speed", "lane", "edge")}
        if tag == "vehicle_":
            more |= {f"person_{n}": f"person_{n}" for n in ("id", "x", "y", "angle", "speed")}
        extras = {key: index[plain(name)] for key, name in present(**more).items()}
        centre = partial(sumo.from_bumper, sheet.path)
        return sheet, Layout(columns, sumo.CLASSES, extras, sumo.with_persons, centre)
    return sheet, Layout()


def _beside(tracks: Path, kind: str, names: list[str]) -> pd.DataFrame | None:
    """These columns of 01_tracksMeta.csv or 01_recordingMeta.csv, for 01_tracks.csv."""
    path = tracks.with_name(f"{tracks.stem.removesuffix('tracks')}{kind}.csv")
    if not path.is_file():
        return None
    wanted = [plain(name) for name in names]
    sheet = read_sheet(path, lambda name: plain(name) in wanted)
    header = [plain(name) for name in sheet.header]
    if missing := [name for name in names if plain(name) not in header]:
        raise UserError(f"{path} has no column {missing[0]!r}")
    return sheet.cells({name: header.index(plain(name)) for name in names})


def _frames(tracks: Path) -> str:
    meta = _beside(tracks, "recordingMeta", ["frameRate"])
    rate = _DRONE_RATE if meta is None or meta.empty else meta["frameRate"].iloc[0]
    return f"frame:{rate.replace(',', '.')}hz"


def _with_classes(tracks: Path, key: str) -> Callable[[pd.DataFrame], pd.DataFrame]:
    def complete(cells: pd.DataFrame) -> pd.DataFrame:
        if "class" in cells:
            return cells
        meta = _beside(tracks, "tracksMeta", [key, "class"])
        if meta is None:
            log.warning("%s has no tracksMeta.csv beside it, which would give the classes", tracks)
            return cells
        words = dict(zip(meta[key], meta["class"], strict=True))
        return cells.assign(**{"class": cells["id"].map(words).fillna("not in tracksMeta")})

    return complete


def _from_corner(rows: pd.DataFrame) -> pd.DataFrame:
    """highD gives the upper left corner, on the axes of an image: y points down."""
    rows = rows.assign(x=rows["x"] + rows["box_x"] / 2, y=-(rows["y"] + rows["box_y"] / 2))
    return rows.assign(**{name: -rows[name] for name in ("vy", "heading") if name in rows})


def _without_zero_sizes(rows: pd.DataFrame) -> pd.DataFrame:
    """inD and rounD give pedestrians and riders a size of zero, which means none."""
    sizes = [name for name in ("length", "width") if name in rows]
    return rows.assign(**{name: rows[name].where(rows[name] > 0) for name in sizes})


def _is_bare_ngsim(sheet: Sheet) -> bool:
    """NGSIM's text files have no header, but their clock goes 100 ms with each frame."""
    if len(sheet.header) not in _NGSIM_WIDTHS:
        return False
    clocks: dict[str, set[int]] = {}
    for _, (_, row) in zip(range(50), sheet.rows(), strict=False):
        agent, frame, _, clock = (cell.strip() for cell in row[:4])
        if not (frame.isdecimal() and clock.isdecimal() and int(clock) > 10**9):
            return False
        clocks.setdefault(agent, set()).add(int(clock) - _NGSIM_FRAME * int(frame))
    return all(len(starts) == 1 for starts in clocks.values())


def _with_periods(path: Path) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """NGSIM's periods overlap, and share ids. Each counts its frames from a start of its own.

    Any difference in that start, beyond rounding, parts two periods. No larger gap can be asked
    for: Peachtree's clock starts from seconds and counts milliseconds, so hours look like seconds.
    """

    def complete(cells: pd.DataFrame) -> pd.DataFrame:
        names = {"frame": Column(0, "Frame_ID", None), "clock": Column(0, "Global_Time", None)}
        numbers = values.plain_numbers(path, cells[list(names)], names).astype(float)
        starts = (numbers["clock"] - _NGSIM_FRAME * numbers["frame"]).to_numpy()
        known = np.unique(starts)
        periods = known[1:][np.diff(known) > _NGSIM_FRAME].searchsorted(starts, "right")
        cells = cells.drop(columns=list(names))
        return cells if "case" in cells else cells.assign(case=periods.astype(str))

    return complete


def _from_front(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """NGSIM gives the middle of the front bumper, and no heading. The centre is behind it."""
    if "length" not in rows:
        return rows
    places, ids = rows[["x", "y"]], rows["id"]
    tracks = places.groupby(ids)
    moves = places - tracks.shift(_COURSE_ROWS).fillna(tracks.transform("first"))
    metres = np.hypot(moves["x"], moves["y"])
    courses = moves.div(metres.where(metres > _COURSE_METRES), axis=0).groupby(ids).ffill()
    # A vehicle that has not yet moved faces up the road. Were one that then goes another way
    # treated so, its centre would jump by up to its length.
    coming = courses.groupby(ids).bfill()
    foreseen = courses["y"].isna() & (coming["y"] < np.cos(_UP_THE_ROAD))
    if foreseen.any():
        log.warning(
            "%s: the future is used for %d of %d rows. Their vehicles have not yet moved, so each "
            "centre is put behind its bumper along the way that it goes later",
            path,
            foreseen.sum(),
            len(rows),
        )
    courses = courses.fillna(coming[foreseen]).fillna({"x": 0.0, "y": 1.0})
    centres = places - courses.mul(rows["length"].fillna(0) / 2, axis=0)
    return rows.assign(x=centres["x"], y=centres["y"])
