"""Which column holds which field, and in which unit."""

import logging
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from traj_agg_ros.errors import UserError, mapping_flag
from traj_agg_ros.recordings.tables.text import Sheet

log = logging.getLogger(__name__)

REQUIRED = ("time", "id", "x", "y")

# Names are compared without case, spaces, punctuation or a unit at the end.
_NAMES = {
    "time": "timestamp stamp time t datetime",
    "id": "trackid agentid objectid objid vehicleid trackingid track agent id",
    "x": "x posx xpos positionx xposition centerx centrex xcenter easting",
    "y": "y posy ypos positiony yposition centery centrey ycenter northing",
    "heading": "heading yaw psi theta orientation yawangle",
    "vx": "vx velx xvel velocityx xvelocity",
    "vy": "vy vely yvel velocityy yvelocity",
    "length": "length",
    "width": "width",
    "class": "agenttype objecttype class classification type category label",
    "case": "caseid scenarioid sceneid recordingid",
}
_FIRST_NAME_WINS = ("time", "id", "class")  # as track_id does over id
_PAIRS = (("vx", "vy"), ("length", "width"))
# A name may start with what the agents are called. A track's length or width is something else.
_PREFIX = re.compile(r"(vehicle|veh|agent|object|obj|actor|target)[\W_]*", re.IGNORECASE)
# Words that only suggest a field.
_HINTS = {
    "heading": "angle course bearing",
    "vx": "speedx xspeed",
    "vy": "speedy yspeed",
    "length": "len",
    "class": "kind",
}

FOOT = 0.3048
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": FOOT, "feet": FOOT}
_METRES |= dict.fromkeys(("metres", "meters", "metre", "meter"), 1.0)
_SPEEDS = {"m/s": 1.0, "mps": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
DEGREE = math.pi / 180
_UNITS: dict[str, Mapping[str, float]] = {
    "time": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9},
    "heading": {"rad": 1.0, "radians": 1.0, "deg": DEGREE, "degrees": DEGREE, "°": DEGREE}
    | {"compass": -DEGREE},
    **dict.fromkeys(("x", "y", "length", "width"), _METRES),
    **dict.fromkeys(("vx", "vy"), _SPEEDS | {"ft/s": FOOT}),
}
_NO_UNIT = re.compile(r"|-+|1|none|n/?a|utc|iso ?(8601)?|date(time)?|.*yy.*")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    scale: float | None  # to SI, if the unit is stated; a negative one is for compass bearings


def columns_flag(**fields: str) -> str:
    return mapping_flag("--columns", fields)


def units_advice(columns: Mapping[str, Column], *fields: str) -> str:
    """How to state the unit that these fields share. Only the user can know which it is."""
    flag = columns_flag(**{field: f"{columns[field].name}:UNIT" for field in fields})
    units: dict[float, str] = {}
    for unit, scale in _UNITS[fields[0]].items():
        units.setdefault(scale, unit)
    rate = " or a frame rate such as 25hz" if fields == ("time",) else ""
    return f"{flag} (UNIT is one of {', '.join(units.values())}{rate})"


def is_known(name: str, chosen: Mapping[str, str]) -> bool:
    """Whether a cell looks like the name of a column that we want."""
    names = [text for text in chosen.values() if not re.fullmatch(r"#\d+(:.*)?", text)]
    wanted = {plain(part) for text in names for part in (text, text.rpartition(":")[0])}
    return plain(name) in wanted - {""} or any(_rank(field, name) is not None for field in _NAMES)


def is_unit(text: str) -> bool:
    return _bare(text) == "-" or any(_bare(text) in units for units in _UNITS.values())


def find_columns(
    sheet: Sheet, chosen: Mapping[str, str], usual: Mapping[str, str]
) -> dict[str, Column]:
    """`chosen` gives a field's "COLUMN" or "COLUMN:UNIT", or "" to leave the field out.

    `usual` is the same for the file's dataset, and gives way to `chosen`.
    """
    if strange := [field for field in chosen if field not in _NAMES]:
        raise UserError(f"--columns: {strange[0]!r} is not one of the fields {', '.join(_NAMES)}")
    if not (sheet.has_header or usual) and not all(
        chosen.get(field, "").startswith("#") for field in REQUIRED
    ):
        first = " ".join(next(sheet.rows())[1][:12])
        raise UserError(
            f"{sheet.path} has no header: its first row is {first!r}. Name the columns by "
            "position, as in --columns 'time=#1:25hz,id=#2,x=#3,y=#4'"
        )
    columns = {field: _chosen(sheet, field, text) for field, text in chosen.items() if text}
    taken = {column.index for column in columns.values()}
    for field, text in usual.items():
        column = _chosen(sheet, field, text)
        if field == "time" and any(
            _rank(field, n) is not None for n in sheet.header if n != column.name
        ):
            continue  # someone has added a clock, and the frame rate may not be the dataset's
        own = columns.get(field)
        if field not in chosen and column.index not in taken:
            columns[field] = column
        elif own and own.scale is None and (field in ("x", "y") or own.index == column.index):
            columns[field] = replace(own, scale=column.scale)
    taken = {column.index for column in columns.values()}
    for field in _NAMES:
        if field not in (*chosen, *columns) and (found := _named(sheet, field, taken)):
            columns[field] = found
    columns |= _prefixed(sheet, [*chosen, *columns], {own.index for own in columns.values()})
    if missing := [field for field in REQUIRED if field not in columns]:
        example = ",".join(f"{field}=COLUMN" for field in missing)
        raise UserError(
            f"{sheet.path} has no column for {', '.join(missing)} among {sheet.header[:40]}. "
            f"Name them with --columns {example}. Positions are metres on a plane, and a frame "
            "number needs its rate, as in time=frame:25hz"
        )
    for pair in _PAIRS:
        for field, other in (pair, pair[::-1]):
            if field in columns and other not in columns:
                raise UserError(
                    f"{sheet.path} has a column for {field} and none for {other}: "
                    f"use --columns {other}=COLUMN, or {field}= to leave both out"
                )
    _name_the_unread(sheet, [*chosen, *columns], {own.index for own in columns.values()})
    return columns


def _prefixed(sheet: Sheet, settled: Collection[str], taken: set[int]) -> dict[str, Column]:
    """The other fields that one column has under a name such as Vehicle_Length."""
    found = {}
    for field in (field for field in _NAMES if field not in settled):
        indices = [
            index
            for index, name in enumerate(sheet.header)
            if (prefix := _PREFIX.match(name)) and _rank(field, name[prefix.end() :]) is not None
        ]
        if len(indices) == 1 and indices[0] not in taken:
            found[field] = indices[0]
    for pair in _PAIRS:
        if not all(field in found or field in settled for field in pair):
            found = {field: index for field, index in found.items() if field not in pair}
    return {field: _as_stated(sheet, field, index) for field, index in found.items()}


def _name_the_unread(sheet: Sheet, settled: Collection[str], taken: set[int]) -> None:
    """Warn of the columns whose names hold that of a field which the tracks will lack."""
    lacking = {f: f"{_NAMES[f]} {_HINTS.get(f, '')}".split() for f in _NAMES if f not in settled}
    advice, names = dict[str, str](), []
    for index, name in enumerate(sheet.header):
        words = re.findall(r"[^\W_]+", _spaced(name))
        runs = {"".join(words[a:b]) for a, b in combinations(range(len(words) + 1), 2)}
        fields = [field for field, known in lacking.items() if runs.intersection(known)]
        if fields and index not in taken:
            advice.setdefault(fields[0], _label(sheet, index))
            names.append(name)
    if names:
        log.warning(
            "%s: the columns %s look like fields, and are not read. Read them as in %s, or say "
            "that the file has no such field with %s",
            *(sheet.path, names, columns_flag(**advice), columns_flag(**dict.fromkeys(advice, ""))),
        )


def _named(sheet: Sheet, field: str, taken: set[int]) -> Column | None:
    ranks = {index: _rank(field, name) for index, name in enumerate(sheet.header)}
    found = sorted((rank, i) for i, rank in ranks.items() if rank is not None and i not in taken)
    if not found:
        return None
    if len(found) > 1 and (field not in _FIRST_NAME_WINS or found[0][0] == found[1][0]):
        raise UserError(
            f"{sheet.path}: any of {[sheet.header[index] for _, index in found]} could be "
            f"{field}. Choose by name or position, as in "
            + columns_flag(**{field: _label(sheet, found[0][1])})
        )
    return _as_stated(sheet, field, found[0][1])


def _as_stated(sheet: Sheet, field: str, index: int) -> Column:
    """With the unit that the file gives it, in its name or on the line below."""
    name, scale = _label(sheet, index), _split_unit(field, sheet.header[index])[1]
    unit = _bare(sheet.units[index]) if index < len(sheet.units or ()) and sheet.units else ""
    if field not in _UNITS or _NO_UNIT.fullmatch(unit):
        return Column(index, name, scale)
    if unit not in _UNITS[field] or scale not in (None, _UNITS[field][unit]):
        raise UserError(
            f"{sheet.path}, line {sheet.skipped}: {unit!r} cannot be the unit of column {name!r}. "
            f"State it with {units_advice({field: Column(index, name, None)}, field)}"
        )
    return Column(index, name, _UNITS[field][unit])


def _label(sheet: Sheet, index: int) -> str:
    """What `--columns` can call this column: its name, unless that is empty or shared."""
    name = sheet.header[index]
    return name if name and sheet.header.count(name) == 1 else f"#{index + 1}"


def _index_of(sheet: Sheet, name: str) -> int:
    found = [i for i, other in enumerate(sheet.header) if other == name]
    if not found and re.fullmatch(r"#[0-9]{1,9}", name):
        if not 1 <= int(name[1:]) <= len(sheet.header):
            raise UserError(
                f"--columns: {sheet.path} has the columns #1 to #{len(sheet.header)}, not {name}"
            )
        return int(name[1:]) - 1
    if sheet.has_header or not name.isdecimal():
        found = found or [i for i, other in enumerate(sheet.header) if plain(other) == plain(name)]
    if len(found) != 1:
        raise UserError(
            f"--columns: {sheet.path} has {len(found)} columns named {name!r}: {sheet.header[:40]}"
        )
    return found[0]


def _chosen(sheet: Sheet, field: str, text: str) -> Column:
    name, unit = (text, "") if text in sheet.header or ":" not in text else text.rsplit(":", 1)
    index = _index_of(sheet, name)
    if not unit:
        return _as_stated(sheet, field, index)
    units = _UNITS.get(field, {})
    rate = re.fullmatch(r"(\d+\.?\d*) ?hz", unit.lower())
    if field == "time" and rate and float(rate[1]):
        return Column(index, name, 1 / float(rate[1]))
    if unit.lower() not in units:
        raise UserError(
            f"--columns: {unit!r} is not a unit of {field} in {sheet.path}: "
            + (", ".join(units) or "it has none")
        )
    return Column(index, name, units[unit.lower()])


def _rank(field: str, name: str) -> int | None:
    names = _NAMES[field].split()
    stem = plain(_split_unit(field, name)[0])
    return names.index(stem) if stem in names else None


def _split_unit(field: str, name: str) -> tuple[str, float | None]:
    """Part time_ms, "time (ms)", "time [ms]" or timeMs into the name and the unit's scale."""
    spaced = _spaced(name)
    for unit, scale in sorted(_UNITS.get(field, {}).items(), key=lambda item: -len(item[0])):
        if match := re.fullmatch(rf"(.+?)[\s_.(\[/-]+{re.escape(unit)}[)\]]?", spaced):
            return match[1], scale
    return name, None


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()


def plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _bare(unit: str) -> str:
    return unit.strip("[]() ").lower().replace("\u03bc", "µ")
