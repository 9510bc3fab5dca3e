"""Recognising a recording's format."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from traj_agg_ros.errors import UserError, quoted
from traj_agg_ros.recordings import argoverse, dlr
from traj_agg_ros.recordings.catalogue import StoredScene, chosen, in_city, read_in_a_row
from traj_agg_ros.recordings.classes import ClassWords, reclassified
from traj_agg_ros.recordings.commonroad import clips
from traj_agg_ros.recordings.datasets import lyft, nuplan, nuscenes
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.tables import sumo
from traj_agg_ros.recordings.tables import tracks as tables

_TABLES = (".csv", ".tsv", ".txt")
_BAGS = (".mcap", ".db3", ".bag", ".zstd")
_FORMATS = (
    "CSV, CommonRoad or SUMO FCD .xml, Argoverse 2 .parquet, Lyft .zarr, nuPlan .db, a folder of "
    "nuScenes or T4 tables, a bag, dlr:highway, dlr:intersection, generated:highway or "
    "generated:intersection"
)
# Argoverse 2, INTERACTION, highD and its kin, NGSIM and nuPlan.
_IN_A_FOLDER = re.compile(
    r"scenario_.*\.parquet|vehicle_tracks_.*\.csv|\d+_tracks\.csv|trajectories-.*\.txt"
    r"|(?!\.|Thumbs\.).*\.db"
)


def read_recording(
    source: str | Path,
    columns: Mapping[str, str] | None = None,
    classes: ClassWords | None = None,
    scenes: str = "",
    city: str = "",
) -> Recording:
    """All that `list_scenes` finds, in memory, one scene after another."""
    parts = list(read_in_a_row(list_scenes(source, columns, classes, scenes, city)))
    frames = [frame for part in parts for frame in part.frames]
    return Recording(Path(source).name, frames, [s for part in parts for s in part.signals])


def list_scenes(
    source: str | Path,
    columns: Mapping[str, str] | None = None,
    classes: ClassWords | None = None,
    scenes: str = "",
    city: str = "",
) -> list[StoredScene]:
    """The scenes of a file, a folder or a named recording. The rest are the commands' flags."""
    found = _scenes_of(source, columns or {}, classes or {})
    if not found:
        raise UserError(f"{source} holds no scenes")
    if city:
        found = in_city(str(source), found, city)
    return chosen(str(source), found, scenes) if scenes else found


@contextmanager
def advising_convert(source: str) -> Iterator[None]:
    """For a caller that has no `--columns`, which the readers' messages advise."""
    try:
        yield
    except UserError as error:
        if "--columns" not in str(error):
            raise
        command = f"traj-agg convert {quoted(source)} BAG"
        raise UserError(f"{error}. Give that flag to `{command}`, and play the bag") from error


def _scenes_of(
    source: str | Path, columns: Mapping[str, str], classes: ClassWords
) -> list[StoredScene]:
    def whole(read: Callable[[], Recording]) -> list[StoredScene]:
        return [StoredScene(Path(source).name, lambda: reclassified(read(), classes))]

    family, _, site = str(source).partition(":")
    if family == "dlr" and site in dlr.SITES:
        return whole(partial(dlr.read_site, site))
    if family == "generated" and site:
        return whole(partial(generate, site, seconds=300))
    path = Path(source).expanduser()
    if not path.exists():
        raise UserError(f"{path} does not exist. A recording is {_FORMATS}")
    if lyft.is_store(path):
        return lyft.list_scenes(path, classes)
    if folder := nuscenes.tables_in(path):
        return nuscenes.list_scenes(folder, classes)
    if _is_bag(path):
        from traj_agg_ros.recordings.bags import read_bag_recording  # slow to import

        return whole(partial(read_bag_recording, path))
    if path.is_dir() and (members := sorted(_members(path, set()))):
        return [
            replace(scene, name=(member.parent.relative_to(path) / scene.name).as_posix())
            for member in members
            for scene in _scenes_of(member, columns, classes)
        ]
    if sumo.is_xml(path):
        return tables.list_scenes(path, columns, classes)
    if clips.holds_clips(path):
        return whole(partial(clips.read_tracks, path, classes))
    if path.is_dir():
        raise UserError(f"{path} holds no recording that is known by its name: give the file")
    if path.suffix.lower() == ".db":
        return nuplan.list_scenes(path, classes)
    if path.suffix.lower() == ".parquet":
        return argoverse.list_scenes(path, classes)
    if path.suffix.lower() not in _TABLES and not columns:
        raise UserError(f"{path} is not a recording, going by its name. A recording is {_FORMATS}")
    if dlr.is_table(path) and not columns:
        return whole(partial(dlr.read_table, path))
    return tables.list_scenes(path, columns, classes)


def _is_bag(path: Path) -> bool:
    files = list(path.iterdir()) if path.is_dir() else [path]
    return any(file.suffix.lower() in _BAGS or file.name == "metadata.yaml" for file in files)


def _members(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """The recordings at any depth that are known by their names. Links are followed once."""
    if (real := folder.resolve()) in seen:
        return
    seen.add(real)
    with os.scandir(folder) as entries:
        listed = sorted((Path(entry.path), entry.is_dir()) for entry in entries)
    skipped = [folder / "lost+found", *nuscenes.superseded_in(folder)]
    for path, is_folder in listed:
        if not is_folder:
            yield from [path] if _IN_A_FOLDER.fullmatch(path.name) else []
        elif path not in skipped:
            is_dataset = lyft.is_store(path) or nuscenes.tables_in(path)
            yield from [path] if is_dataset else _members(path, seen)
