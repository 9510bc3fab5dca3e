"""SUMO's floating car data: its XML as a table, and what the columns of its tables mean."""

import gzip
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO
from xml.parsers import expat

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.tables.text import Sheet

log = logging.getLogger(__name__)

#: SUMO's built-in types, and those of its OSM Web Wizard. Others are the scenario's own names.
CLASSES = {
    **dict.fromkeys(("DEFAULT_VEHTYPE", "DEFAULT_TAXITYPE", "passenger", "veh_passenger"), "car"),
    **dict.fromkeys(("DEFAULT_BIKETYPE", "bike_bicycle"), "bicycle"),
    **dict.fromkeys(("bus_bus", "pt_bus"), "bus"),
    "truck_truck": "truck",
    "motorcycle_motorcycle": "motorcycle",
    "DEFAULT_CONTAINERTYPE": "",
}
_CAR = (5.0, 1.8)  # metres. These are SUMO's defaults, since the output has no sizes
_SIZES = {
    AgentClass.TRUCK: (7.1, 2.4),
    AgentClass.BUS: (12.0, 2.5),
    AgentClass.TRAILER: (16.5, 2.55),
    AgentClass.MOTORCYCLE: (2.2, 0.9),
    AgentClass.BICYCLE: (1.6, 0.65),
    AgentClass.PEDESTRIAN: (0.215, 0.478),
}
_ATTRIBUTES = ("id", "x", "y", "angle", "type", "speed")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d)(\.\d+)?")  # of --human-readable-time
_CHUNK = 2**16  # bytes
_DAMAGE = expat.ExpatError, LookupError, ValueError, EOFError, gzip.BadGzipFile, zlib.error


class _Xml(Sheet):
    """As xml2csv writes it, with columns for vehicles and for persons. Lines are the XML's."""

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        parser, time, blank = expat.ParserCreate(), "", [""] * len(_ATTRIBUTES)
        found: list[tuple[int, list[str]]] = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal time
            own = [attributes.get(name, "") for name in _ATTRIBUTES]
            if tag == "timestep":
                time = attributes.get("time", "")
            elif tag in ("vehicle", "person"):
                row = [time, *own, *blank] if tag == "vehicle" else [time, *blank, *own]
                found.append((parser.CurrentLineNumber, row))

        parser.StartElementHandler = start
        try:
            with _opened(self.path) as file:
                while data := file.read(_CHUNK):
                    parser.Parse(data)
                    yield from found
                    found.clear()
                parser.Parse(b"", True)
        except _DAMAGE as error:
            raise UserError(f"{self.path} is cut short or damaged: {error}") from error


def is_xml(path: Path) -> bool:
    """Whether it is such XML, gzipped or not. SUMO's settings come first, in a comment."""
    if not (path.is_file() and path.name.lower().endswith((".xml", ".xml.gz"))):
        return False
    parser, tags = expat.ParserCreate(), list[str]()
    parser.StartElementHandler = lambda tag, _: tags.append(tag)
    with suppress(*_DAMAGE), _opened(path) as file:
        parser.Parse(file.read(_CHUNK))
    return tags[:1] == ["fcd-export"]


def sheet_of(path: Path) -> Sheet:
    names = [f"{tag}_{name}" for tag in ("vehicle", "person") for name in _ATTRIBUTES]
    return _Xml(path, "", "", ["timestep_time", *names], 0)


def with_persons(cells: pd.DataFrame) -> pd.DataFrame:
    """Persons become pedestrians with ids of their own, and those in a vehicle are left out.

    xml2csv gives them the columns `person_*`. SUMO's own CSV gives them an edge and no lane.
    """
    walks = pd.Series(False, cells.index)
    if "person_id" in cells:
        walks = cells["person_id"] != ""
        for field in cells.columns.intersection(["id", "x", "y", "heading", "angle", "speed"]):
            theirs = cells.get(f"person_{'angle' if field == 'heading' else field}", "")
            cells[field] = cells[field].mask(walks, theirs)
    elif "lane" in cells and "edge" in cells:
        walks = (cells["lane"] == "") & (cells["edge"] != "")
    words = cells.get("class", pd.Series("", cells.index))
    walks |= words == "DEFAULT_PEDTYPE"
    cells["class"] = words.mask(walks, "pedestrian")
    cells["id"] = cells["id"].mask(walks, "person " + cells["id"])
    places = pd.MultiIndex.from_frame(cells[["time", "x", "y"]])
    cells = cells[~(walks & places.isin(places[~walks.to_numpy()]))]
    cells = cells.assign(time=cells["time"].map({t: _seconds(t) for t in cells["time"].unique()}))
    return cells.loc[:, ~cells.columns.str.match("person_|lane|edge")]


def from_bumper(path: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """SUMO gives the middle of the front bumper, and degrees clockwise from north."""
    if "length" not in rows:
        sizes = np.array([_SIZES.get(kind, _CAR) for kind in AgentClass])
        rows[["length", "width"]] = sizes[rows["class"].clip(upper=len(sizes) - 1)]
        log.warning(
            "%s has no sizes, so each vehicle gets SUMO's default for its class, and its centre is "
            "put half that length behind its bumper",
            path,
        )
    if "angle" not in rows:
        log.warning("%s has no angles, so its positions stay at the front bumper", path)
        return rows
    east, north = np.sin(np.radians(rows["angle"])), np.cos(np.radians(rows["angle"]))
    if "speed" in rows and "vx" not in rows:
        rows = rows.assign(vx=rows["speed"] * east, vy=rows["speed"] * north)
    back = (rows["length"].fillna(0) / 2).mask(rows["class"] == AgentClass.PEDESTRIAN, 0)
    return rows.assign(
        x=rows["x"] - (back * east).fillna(0), y=rows["y"] - (back * north).fillna(0)
    )


def _seconds(time: str) -> str:
    if not (clock := _CLOCK.fullmatch(time)):
        return time
    days, hours, minutes, seconds = (int(part or 0) for part in clock.groups()[:4])
    return f"{((days * 24 + hours) * 60 + minutes) * 60 + seconds}{clock[5] or ''}"


def _opened(path: Path) -> IO[bytes] | gzip.GzipFile:
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")
