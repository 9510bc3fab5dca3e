"""Joining clips into one recording and one map.

The NGSIM clips were cut from longer recordings. Each starts at step 0 and has its own origin, and
many overlap. Clips that show the same traffic are merged into a stretch: no moment comes twice.
"""

import lzma
import re
import tarfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import Array, Signals
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.class_words import class_named
from traj_agg_ros.recordings.classes import ClassWords, classes_of
from traj_agg_ros.recordings.commonroad.scenario import Scenario, read_scenario
from traj_agg_ros.recordings.lanes import LaneMap, joined
from traj_agg_ros.recordings.recording import Recording, concatenate
from traj_agg_ros.recordings.rows import from_rows

_SAME_PLACE = 0.05  # metres
_APART = 300.0  # metres between stretches whose maps differ


@dataclass(eq=False)
class _Stretch:
    time_step: int
    rows: pd.DataFrame
    maps: list[LaneMap]
    cycles: dict[int, Array]

    def move(self, offset: complex, steps: int = 0) -> None:
        rows = self.rows
        self.rows = rows.assign(
            x=rows.x + offset.real, y=rows.y + offset.imag, step=rows.step + steps
        )
        self.maps = [{k: lane.shifted(offset) for k, lane in part.items()} for part in self.maps]
        self.cycles = {light: np.roll(cycle, steps) for light, cycle in self.cycles.items()}

    def absorb(self, other: "_Stretch") -> None:
        self.rows = pd.concat([self.rows, other.rows]).drop_duplicates(["id", "step"])
        self.maps = _distinct(self.maps + other.maps)

    def recording(self, name: str, classes: ClassWords) -> Recording:
        steps = np.unique(self.rows.step)
        first = min(steps[0], 0)
        lights = np.array(list(self.cycles), np.uint64)
        signals = [
            Signals(
                int(step - first) * self.time_step,
                lights,
                np.array([cycle[step % len(cycle)] for cycle in self.cycles.values()], np.uint8),
            )
            for step in (steps if self.cycles else ())
        ]
        rows = self.rows.assign(stamp=(self.rows.step - first) * self.time_step)
        rows["class"] = classes_of(name, rows["word"], classes)
        return from_rows(name, rows, signals)


def holds_clips(path: Path) -> bool:
    if path.is_dir():
        return any(map(_is_clip, path.rglob("*")))
    return path.name.lower().endswith((".xml", ".tar", ".tar.xz", ".tar.gz", ".tgz", ".tar.bz2"))


def read_tracks(path: Path, classes: ClassWords) -> Recording:
    """Of `classes`, only the words that have no plain meaning apply here."""
    strange = {word: kind for word, kind in classes.items() if class_named(word) is None}
    parts = [part.recording(str(path), strange) for part in _stretches(path) if len(part.rows)]
    if not parts:
        raise UserError(f"{path} has no dynamic obstacles")
    whole = parts[0] if len(parts) == 1 else concatenate(parts)
    return Recording(path.name, whole.frames, whole.signals)


def read_lanes(path: Path) -> LaneMap:
    """The map, in the coordinates of `read_tracks(path)`."""
    return joined(_distinct([lanes for part in _stretches(path) for lanes in part.maps]))


def _stretches(path: Path) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    for _, clip in sorted(_scenarios(path), key=lambda named: _natural(named[0])):
        stretch = _Stretch(clip.time_step, clip.rows, [clip.lanes], clip.cycles)
        for earlier in list(stretches):
            if overlap := _overlap(earlier, stretch):
                stretch.move(*overlap)
                earlier.absorb(stretch)
                stretches.remove(earlier)
                stretch = earlier
        stretches.append(stretch)
    if not stretches:
        raise UserError(f"{path} holds no CommonRoad .xml files")
    # NGSIM numbers vehicles as they arrive, so this keeps together the stretches that share some.
    stretches.sort(key=lambda stretch: stretch.rows.id.median() if len(stretch.rows) else 0)
    _lay_out(stretches)
    return stretches


def _scenarios(path: Path) -> Iterator[tuple[str, Scenario]]:
    if path.is_dir() or path.suffix.lower() == ".xml":
        for each in filter(_is_clip, path.rglob("*")) if path.is_dir() else [path]:
            with each.open("rb") as file:
                yield str(each), read_scenario(str(each), file)
        return
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                if _is_clip(Path(member.name)) and (content := archive.extractfile(member)):
                    yield member.name, read_scenario(f"{path}: {member.name}", content)
    except (tarfile.TarError, lzma.LZMAError, zlib.error, EOFError) as error:
        raise UserError(f"{path} is damaged, or is not a tar archive: {error}") from error


def _is_clip(path: Path) -> bool:
    return path.suffix.lower() == ".xml" and not path.name.startswith(".")


def _natural(name: str) -> list[str]:
    return [part.zfill(12) for part in re.split(r"(\d+)", name)]


def _overlap(earlier: _Stretch, later: _Stretch) -> tuple[complex, int] | None:
    """The offset and the steps that lay `later` on `earlier`, if they show the same traffic."""
    if earlier.time_step != later.time_step or not later.rows.id.isin(earlier.rows.id).any():
        return None
    # A velocity that a vehicle has only once marks a moment, wherever the origin is.
    mark = ["id", "vx", "vy"]
    ours, theirs = (s.rows.drop_duplicates(mark, keep=False) for s in (earlier, later))
    pairs = ours.merge(theirs, on=mark)
    for lag in (pairs.step_x - pairs.step_y).value_counts().index[:3]:
        both = earlier.rows.merge(later.rows.assign(step=later.rows.step + lag), on=["id", "step"])
        shifts = (both.x_x - both.x_y).to_numpy() + 1j * (both.y_x - both.y_y).to_numpy()
        offset = complex(np.median(shifts.real), np.median(shifts.imag))
        if len(both) > 1 and np.mean(np.abs(shifts - offset) < _SAME_PLACE) > 0.9:
            return offset, int(lag)
    return None


def _lay_out(stretches: list[_Stretch]) -> None:
    """Put stretches that have the same map on it, and the others side by side."""
    placed: list[LaneMap] = []
    edge = None
    for stretch in stretches:
        if not all(len(_outline(lanes)) for lanes in stretch.maps):
            continue
        offsets = [_offset(lanes, stretch.maps[0]) for lanes in placed]
        offset = next((offset for offset in offsets if offset is not None), None)
        if offset is None:
            west = min(_outline(lanes).real.min() for lanes in stretch.maps)
            offset = 0 if edge is None else np.ceil(edge + _APART - west)
        stretch.move(complex(offset))
        placed += stretch.maps
        edge = max(_outline(lanes).real.max() for lanes in placed)


def _outline(lanes: LaneMap) -> Array:
    return np.concatenate([np.zeros(0), *(lane.left for lane in lanes.values())])


def _offset(fixed: LaneMap, moved: LaneMap) -> complex | None:
    """The offset that lays one map on the other, if that is all that they differ by."""
    ours, theirs = _outline(fixed), _outline(moved)
    if len(ours) != len(theirs) or not len(ours):
        return None
    offset = complex(ours[0] - theirs[0])
    return offset if np.abs(ours - theirs - offset).max() < _SAME_PLACE else None


def _distinct(maps: list[LaneMap]) -> list[LaneMap]:
    kept: list[LaneMap] = []
    for lanes in filter(None, maps):
        offsets = (_offset(other, lanes) for other in kept)
        if not any(offset is not None and abs(offset) < 2 * _SAME_PLACE for offset in offsets):
            kept.append(lanes)
    return kept or [{}]
