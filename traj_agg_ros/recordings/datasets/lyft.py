"""Lyft Level 5's prediction dataset: zarr stores, laid out as l5kit's `ChunkedDataset`."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.catalogue import StoredScene
from traj_agg_ros.recordings.classes import ClassWords, classes_of
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.rows import NoTracks, from_rows

_ARRAYS = ("scenes", "frames", "agents")
_EGO_SIZE = (4.87, 1.85)  # l5kit's
# l5kit keeps only road users. Most of what the tracker reports is unlabelled clutter.
_CLASSES = dict.fromkeys(("not_set", "unknown", "dontcare"), "") | {"ego": "car"}


def is_store(path: Path) -> bool:
    return path.is_dir() and (path.suffix == ".zarr" or (path / ".zgroup").is_file())


def list_scenes(path: Path, classes: ClassWords) -> list[StoredScene]:
    try:
        import zarr
    except ImportError as error:
        raise UserError(f"reading {path} needs zarr: pip install 'zarr<3'") from error
    with _naming(path):
        try:
            store = zarr.open_group(str(path), mode="r")
            arrays = {name: store[name] for name in _ARRAYS}
        except ValueError as error:
            if zarr.__version__.startswith("2."):
                raise
            raise UserError(
                f"zarr {zarr.__version__} cannot read the arrays of {path}: pip install 'zarr<3'"
            ) from error
        words = [label.partition("_LABEL_")[2].lower() for label in store.attrs["labels"]]
        spans = arrays["scenes"][:]["frame_index_interval"]
    read = partial(_read, path, arrays, np.array(words), classes)
    return [
        StoredScene(f"{path.stem}-{number}", partial(read, number, span), "palo-alto")
        for number, span in enumerate(spans)
    ]


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except (KeyError, IndexError, ValueError, TypeError, RuntimeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise UserError(f"{path} is damaged, or is not a Lyft Level 5 store: {cause}") from error


def _read(
    path: Path, arrays: dict[str, Any], words: Any, classes: ClassWords, number: int, span: Any
) -> Recording:
    with _naming(path):
        frames = _stored(arrays["frames"], *span)
        if not len(frames):
            raise NoTracks(f"{path}, scene {number} holds no tracks")
        starts, ends = frames["agent_index_interval"].T
        if (starts[1:] != ends[:-1]).any():
            raise ValueError(f"the agents of scene {number} are not stored frame after frame")
        agents = _stored(arrays["agents"], starts[0], ends[-1])
        others = {
            "stamp": frames["timestamp"].repeat(ends - starts),
            "id": agents["track_id"],
            "x": agents["centroid"][:, 0],
            "y": agents["centroid"][:, 1],
            "heading": agents["yaw"].astype(float),
            "vx": agents["velocity"][:, 0],
            "vy": agents["velocity"][:, 1],
            "length": agents["extent"][:, 0],
            "width": agents["extent"][:, 1],
            "word": words[agents["label_probabilities"].argmax(axis=1)],
        }
        rows = pd.concat([pd.DataFrame(others), _ego(frames)], ignore_index=True)
    name = f"{path}, scene {number}"
    rows["class"] = classes_of(name, rows["word"], classes, _CLASSES)
    return from_rows(name, rows)


def _stored(array: Any, start: int, end: int) -> Any:
    """These rows. zarr itself would fill a chunk that is missing with zeros."""
    if not 0 <= start <= end <= len(array):
        raise ValueError(f"`{array.path}` has no rows {start} to {end}")
    size = array.chunks[0]
    for chunk in range(start // size, -(-end // size) if end > start else 0):
        if f"{array.path}/{chunk}" not in array.store:
            raise KeyError(f"{array.path}/{chunk}")
    return array[int(start) : int(end)]


def _ego(frames: Any) -> pd.DataFrame:
    """The vehicle that recorded the scene. The tracker numbers the others from 1."""
    places, turns = frames["ego_translation"][:, :2], frames["ego_rotation"]
    seconds = (frames["timestamp"] - frames["timestamp"][0]) / 1e9
    # From the step before, never the one after. The first frame has zeros, as new tracks have.
    moves = np.zeros_like(places)
    moves[1:] = np.diff(places, axis=0) / np.diff(seconds)[:, None]
    return pd.DataFrame(
        {
            "stamp": frames["timestamp"],
            "id": np.zeros(len(frames), np.uint64),
            "x": places[:, 0],
            "y": places[:, 1],
            "heading": np.arctan2(turns[:, 1, 0], turns[:, 0, 0]),
            "vx": moves[:, 0],
            "vy": moves[:, 1],
            "length": _EGO_SIZE[0],
            "width": _EGO_SIZE[1],
            "word": "ego",
        }
    )
