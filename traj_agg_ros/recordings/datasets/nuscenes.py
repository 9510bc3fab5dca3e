"""nuScenes' JSON tables, which TIER IV's T4 datasets share."""

import json
import logging
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from traj_agg_ros.core.rigid import yaws_of
from traj_agg_ros.errors import UserError, quoted
from traj_agg_ros.recordings.catalogue import StoredScene
from traj_agg_ros.recordings.classes import ClassWords, classes_of
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.rows import from_rows

log = logging.getLogger(__name__)

_BOXES = "sample_annotation"
_FIELDS = ["stamp", "id", "x", "y", "width", "length", "qw", "qx", "qy", "qz"]
# T4's names are those of tier4_perception_dataset, with the classes that TIER IV's autoware-ml
# trains them as. Its current names for road users are plain words, which need no entry.
_NO_ROAD_USERS = (
    "movable_object,static_object,traffic_cone,trafficcone,cone,barrier,bollard,debris,road_debris,"
    "pushable_pullable,bicycle_rack,bicycle rack,curb,gate,guide_post,pole,construction,"
    "constructions,traffic_sign,traffic_light,other_obstacle,obstacle_others,false_positive"
)
_VEHICLES = {
    "car": ("car", "emergency", "emergency (ambulance & police)", "ambulance", "police"),
    "truck": ("truck", "construction", "fire"),
    "bus": ("bus", "bus (bendy & rigid)"),
    "trailer": ("trailer",),
    "motorcycle": ("motorcycle", "motorbike"),
    "bicycle": ("bicycle",),
}
_CLASSES = {
    **dict.fromkeys(_NO_ROAD_USERS.split(","), ""),
    **dict.fromkeys(("human", "pedestrian"), "pedestrian"),
    **{f"vehicle.{word}": kind for kind, words in _VEHICLES.items() for word in words},
    "cars": "car",
}
_REVISION = re.compile(r"0|[1-9][0-9]*")
_BLOCK = 2**22  # characters; far more than a record has
_BETWEEN = re.compile(r"[\s,]*")


def tables_in(path: Path) -> Path | None:
    """The folder of tables, if `path` is that folder, one of them, or the dataset's root."""
    if not path.is_dir():
        return path.parent if path.suffix == ".json" and _holds_tables(path.parent) else None
    if _holds_tables(path):
        return path
    if _revisions(path):  # they take the place of any tables beside them
        return None
    found = list(filter(_holds_tables, [path / "annotation", *sorted(path.glob("v1.0*"))]))
    if len(found) > 1:  # they would share scenes
        raise UserError(f"{path} holds several versions: give {' or '.join(map(quoted, found))}")
    return found[0] if found else None


def superseded_in(folder: Path) -> list[Path]:
    """Of a T4 dataset's revisions, only the one with the highest number counts, as in t4-devkit."""
    revisions = _revisions(folder)
    if len(revisions) > 1:
        log.warning(
            "%s has %d revisions, and only the latest, %s, is read. For another, give its folder",
            *(folder, len(revisions), revisions[-1].name),
        )
    return [folder / "annotation", *revisions[:-1]] if revisions else []


def _revisions(folder: Path) -> list[Path]:
    numbered = (path for path in folder.iterdir() if _REVISION.fullmatch(path.name))
    found = (path for path in numbered if _holds_tables(path / "annotation"))
    return sorted(found, key=lambda path: int(path.name))


def list_scenes(folder: Path, classes: ClassWords) -> list[StoredScene]:
    with _table(folder, "log") as logs:
        cities = {each["token"]: str(each.get("location") or "") for each in logs}
    boxes = _Boxes(folder)
    with _table(folder, "scene") as scenes:
        return [
            StoredScene(
                str(scene["name"]),
                partial(boxes.read, scene["token"], scene["name"], classes),
                cities[scene["log_token"]],
            )
            for scene in scenes
        ]


class _Boxes:
    """All scenes' boxes are in one file. It is read once, and only their numbers are kept."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, token: str, name: str, classes: ClassWords) -> Recording:
        words, boxes = self._stored
        source = f"{self._folder}, scene {name}"
        rows = pd.DataFrame(np.array(boxes[token]).reshape(-1, len(_FIELDS)), columns=_FIELDS)
        rows = rows.astype({"stamp": np.int64, "id": np.int64})
        rows["stamp"] *= 1000
        rows["heading"] = yaws_of(rows[["qx", "qy", "qz", "qw"]].to_numpy())
        labels = pd.Series([words[agent - 1] for agent in rows["id"]], dtype=object)
        rows["class"] = classes_of(source, labels, classes, _CLASSES)
        return from_rows(source, rows)

    @cached_property
    def _stored(self) -> tuple[list[str], dict[str, "array[float]"]]:
        """Each instance's category, and each scene's `_FIELDS`, end to end."""
        with _table(self._folder, "category") as categories:
            names = {category["token"]: category["name"] for category in categories}
        with _table(self._folder, "instance") as instances:
            words = {each["token"]: names[each["category_token"]] for each in instances}
        with _table(self._folder, "sample") as records:
            samples = {r["token"]: (r["scene_token"], int(r["timestamp"])) for r in records}
        ids = {token: number for number, token in enumerate(words, 1)}
        boxes: dict[str, array[float]] = defaultdict(lambda: array("d"))
        with _table(self._folder, _BOXES) as records:
            for box in records:
                scene, stamp = samples[box["sample_token"]]
                (x, y, _), (width, length, _) = box["translation"], box["size"]
                qw, qx, qy, qz = box["rotation"]
                agent = ids[box["instance_token"]]
                boxes[scene].extend((stamp, agent, x, y, width, length, qw, qx, qy, qz))
        return list(words.values()), boxes


def _holds_tables(folder: Path) -> bool:
    return (folder / f"{_BOXES}.json").is_file()


@contextmanager
def _table(folder: Path, name: str) -> Iterator[Iterator[Any]]:
    """Its records. Whatever goes wrong with them is put down to the file."""
    path = folder / f"{name}.json"
    try:
        yield _records(path)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    except KeyError as error:
        raise UserError(f"{path}: the field or token {error} is missing") from error
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise UserError(f"{path} is damaged, or is not a nuScenes table: {error}") from error


def _records(path: Path) -> Iterator[Any]:
    """The items of a JSON list, one at a time: `json.load` needs gigabytes for the full set."""
    decoder = json.JSONDecoder()
    with path.open("rb") as start:
        encoding = json.detect_encoding(start.read(4))
    with path.open(encoding=encoding, errors="replace") as file:
        text, place = file.read(_BLOCK).lstrip(), 1
        if not text.startswith("["):
            raise ValueError("it is not a list")
        while True:
            if len(text) - place < _BLOCK // 2 and (more := file.read(_BLOCK)):
                text, place = text[place:] + more, 0
            place = gap.end() if (gap := _BETWEEN.match(text, place)) else place
            if text.startswith("]", place):
                if text[place + 1 :].strip():
                    raise ValueError("more follows the list")
                return
            try:
                record, place = decoder.raw_decode(text, place)
            except json.JSONDecodeError as error:  # its line would be counted from the block
                near = text[max(error.pos - 30, 0) : error.pos + 30]
                raise ValueError(f"{error.msg}, near {near!r}") from None
            yield record
