"""nuPlan's logs: one SQLite file each, with the tables of nuplan-devkit's schema."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from traj_agg_ros.core.rigid import yaws_of
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.catalogue import StoredScene
from traj_agg_ros.recordings.classes import ClassWords, classes_of
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.rows import from_rows

_NO_ROAD_USERS = ("traffic_cone", "barrier", "czone_sign", "generic_object")
_CLASSES = dict.fromkeys(_NO_ROAD_USERS, "") | {"ego": "car"}
_CITIES = {"sg-one-north": "singapore (sg-one-north)"}  # the other places' names say their city
_EGO_FRONT, _EGO_REAR, _EGO_WIDTH = 4.049, 1.127, 2.297  # metres; a Pacifica, from its rear axle
_CHUNK = 100_000  # rows

# Outer joins, so that a box whose sweep or track is missing is noticed.
_BOXES = """
    SELECT sweep.timestamp AS stamp, track.rowid AS id, category.name AS word,
           box.x, box.y, box.yaw AS heading, box.vx, box.vy, box.length, box.width
    FROM lidar_box AS box
    LEFT JOIN lidar_pc AS sweep ON sweep.token = box.lidar_pc_token
    LEFT JOIN track ON track.token = box.track_token
    LEFT JOIN category ON category.token = track.category_token
"""
_EGO = """
    SELECT sweep.timestamp AS stamp, pose.x, pose.y, qw, qx, qy, qz, vx, vy, angular_rate_z
    FROM lidar_pc AS sweep JOIN ego_pose AS pose ON pose.token = sweep.ego_pose_token
"""


def list_scenes(path: Path, classes: ClassWords) -> list[StoredScene]:
    """A log is one scene, since its tracks run on through the 20 s pieces that nuPlan marks."""
    with _opened(path) as log:
        (city,) = log.execute("SELECT location FROM log").fetchone() or ("",)
    return [StoredScene(path.stem, partial(_read, path, classes), _CITIES.get(city, city or ""))]


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as log:
            yield log
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise UserError(f"{path} is damaged, or is not a nuPlan log: {error}") from error


def _read(path: Path, classes: ClassWords) -> Recording:
    with _opened(path) as log:
        rows = pd.concat([*_chunks(log, _BOXES), *map(_ego, _chunks(log, _EGO))], ignore_index=True)
        if rows[["stamp", "id", "word"]].isna().any(axis=None):
            raise ValueError("a box has no row in `lidar_pc`, `track` or `category`")
        rows["stamp"] = rows["stamp"].astype(np.int64) * 1000
    rows["class"] = classes_of(str(path), rows["word"], classes, _CLASSES)
    return from_rows(str(path), rows)


def _chunks(log: sqlite3.Connection, query: str) -> Iterator[pd.DataFrame]:
    """At least one table, even if it is empty."""
    cursor = log.execute(query)
    names = [column[0] for column in cursor.description]
    numbers = dict.fromkeys(set(names) - {"word"}, float)  # exact for microseconds since 1970
    yield pd.DataFrame(cursor.fetchmany(_CHUNK), columns=names).astype(numbers)
    while records := cursor.fetchmany(_CHUNK):
        yield pd.DataFrame(records, columns=names).astype(numbers)


def _ego(poses: pd.DataFrame) -> pd.DataFrame:
    """The vehicle that recorded the log. It is stored by its rear axle, and in its own frame."""
    headings = yaws_of(poses[["qx", "qy", "qz", "qw"]].to_numpy())
    forwards, lever = np.exp(1j * headings), (_EGO_FRONT - _EGO_REAR) / 2
    x, y, vx, vy, turning = poses[["x", "y", "vx", "vy", "angular_rate_z"]].to_numpy().T
    centres = x + 1j * y + lever * forwards
    velocities = (vx + 1j * (vy + lever * np.nan_to_num(turning))) * forwards
    return poses[["stamp"]].assign(
        id=0,
        word="ego",
        x=centres.real,
        y=centres.imag,
        heading=headings,
        vx=velocities.real,
        vy=velocities.imag,
        length=_EGO_FRONT + _EGO_REAR,
        width=_EGO_WIDTH,
    )
