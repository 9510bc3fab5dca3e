"""Recognising a lane map's format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.lanes import LaneMap, distances_along

_LONGEST = 50_000  # metres


def read_map(source: str | Path, origin: str | Sequence[float] = "") -> LaneMap:
    """Read a CommonRoad, Lanelet2 or Argoverse 2 map. `origin` places a Lanelet2 map."""
    path = Path(source).expanduser()
    if not path.exists():
        raise UserError(f"the map {path} does not exist")
    lanes = _read_lanes(path, origin)
    if not lanes:
        raise UserError(f"the map {path} has no lanes for vehicles")
    for key, lane in lanes.items():
        if not all(len(side) > 1 and np.isfinite(side).all() for side in (lane.left, lane.right)):
            raise UserError(f"{path}: each bound of lane {key} needs two or more finite points")
        if max(distances_along(side)[-1] for side in (lane.left, lane.right)) > _LONGEST:
            raise UserError(f"{path}: lane {key} is over {_LONGEST} m long. Is a point misplaced?")
    return lanes


def _read_lanes(path: Path, origin: str | Sequence[float]) -> LaneMap:
    """Each reader is imported late, since a vehicle may lack its library: lanelet2 or pandas."""
    if path.suffix == ".osm":
        from traj_agg_ros.recordings import lanelets

        return lanelets.read_lanes(path, origin)
    if origin:
        raise UserError(f"origin is for Lanelet2 maps, and {path} is not an .osm file")
    from traj_agg_ros.recordings import argoverse
    from traj_agg_ros.recordings.commonroad import clips

    if path.suffix.lower() == ".json":
        return argoverse.read_lanes(path)
    if clips.holds_clips(path):
        return clips.read_lanes(path)
    raise UserError(
        f"{path} is not a map: give CommonRoad .xml, Lanelet2 .osm or Argoverse 2 .json"
    )
