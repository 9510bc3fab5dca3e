"""Arguments that several commands share."""

import argparse
import re
from typing import Any

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.catalogue import StoredScene
from traj_agg_ros.recordings.classes import OTHERS, class_chosen
from traj_agg_ros.recordings.sources import list_scenes


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say what to read of a recording, and how. They are for `scenes_of`."""
    # fmt: off
    add = parser.add_argument_group("reading a recording").add_argument
    add("--columns", type=_columns, action=_Merge, metavar="FIELD=COLUMN[:UNIT],...",
        help="which CSV column holds which field, by name or position, as in"
        " 'id=obj,time=#1:25hz,heading=yaw:deg'. Fields: time, id, x, y, heading, vx, vy, length,"
        " width, class, case")
    add("--classes", type=_classes, action=_Merge, metavar="[WORD=]CLASS,...",
        help="the class that each of the file's words or codes means, as in veh=car,2=truck. A"
        " class alone is for all agents that have none, and WORD= leaves those agents out")
    add("--city", default="", metavar="NAME", help="only the scenes that were recorded there")
    add("--scenes", default="", metavar="SCENE,...",
        help="only these scenes: numbers from 0, ranges such as 0:100 or ::10, or names, which may"
        " hold wildcards")
    # fmt: on


def scenes_of(source: str, arguments: argparse.Namespace) -> list[StoredScene]:
    return list_scenes(
        source, arguments.columns, arguments.classes, arguments.scenes, arguments.city
    )


class _Merge(argparse.Action):
    """A repeated flag adds to the earlier ones, so a message's advice can simply be appended."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | values)


def _columns(text: str) -> dict[str, str]:
    return _mapping([item.partition("=") for item in _items(text)], "FIELD=COLUMN")


def _classes(text: str) -> dict[str, str]:
    items = (item if "=" in item or not item else f"{OTHERS}={item}" for item in _items(text))
    mapping = _mapping([item.rpartition("=") for item in items], "WORD=CLASS")
    try:
        for kind in mapping.values():
            class_chosen(kind)
    except UserError as error:
        raise argparse.ArgumentTypeError(str(error).removeprefix("--classes: ")) from None
    return mapping


def _items(text: str) -> list[str]:
    """Parted at commas. One with a backslash before it belongs to a name."""
    return [item.replace("\\,", ",").strip() for item in re.split(r"(?<!\\),", text)]


def _mapping(pairs: list[tuple[str, str, str]], form: str) -> dict[str, str]:
    mapping = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair)
        if not equals or not key:
            raise argparse.ArgumentTypeError(f"{''.join(pair)!r} is not {form}")
        if key in mapping:
            raise argparse.ArgumentTypeError(f"{key!r} is given twice")
        mapping[key] = value
    return mapping
