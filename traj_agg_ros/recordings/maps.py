"""Recognising a lane map's format."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings import sumo_network
from traj_agg_ros.recordings.lanes import Lane, LaneMap, distances_along

_LONGEST = 50_000  # metres


def read_map(source: str | Path | LaneMap, origin: str | Sequence[float] = "") -> LaneMap:
    """Read a map's file, or check lanes from memory. `origin` places a Lanelet2 map."""
    if isinstance(source, Mapping):
        if origin:
            raise UserError("origin is for Lanelet2 maps, and `map` is in memory")
        name, lanes = "`map`", dict(_from_memory(key, lane) for key, lane in source.items())
    elif (path := Path(str(source)).expanduser()).exists():
        name, lanes = str(path), _read_lanes(path, origin)
    else:
        raise UserError(f"the map {path} does not exist")
    if not lanes:
        raise UserError(f"the map {name} has no lanes for vehicles")
    for key, lane in lanes.items():
        if not all(len(side) > 1 and np.isfinite(side).all() for side in (lane.left, lane.right)):
            raise UserError(f"{name}: each bound of lane {key} needs two or more finite points")
        if max(distances_along(side)[-1] for side in (lane.left, lane.right)) > _LONGEST:
            raise UserError(f"{name}: lane {key} is over {_LONGEST} m long. Is a point misplaced?")
    return lanes


def _from_memory(key: int, lane: Lane) -> tuple[int, Lane]:
    """Its bounds may be rows of x and y."""
    try:
        sides = [np.asarray(side) for side in (lane.left, lane.right)]
        left, right = (
            s if s.ndim == 1 and np.iscomplexobj(s) else np.c_[s] @ [1, 1j] for s in sides
        )
        return int(key), replace(lane, left=left, right=right)
    except (AttributeError, TypeError, ValueError) as error:
        wanted = "a Lane under a whole number, with rows of x and y as its bounds"
        raise UserError(f"`map`: lane {key!r} must be {wanted}") from error


def _read_lanes(path: Path, origin: str | Sequence[float]) -> LaneMap:
    """Each reader is imported late, since a vehicle may lack its library: lanelet2 or pandas."""
    if path.suffix == ".osm":
        from traj_agg_ros.recordings import lanelets

        return lanelets.read_lanes(path, origin)
    if origin:
        raise UserError(f"origin is for Lanelet2 maps, and {path} is not an .osm file")
    if path.name.endswith(sumo_network.SUFFIXES):
        return sumo_network.read_lanes(path)
    from traj_agg_ros.recordings import argoverse
    from traj_agg_ros.recordings.commonroad import clips

    if path.suffix.lower() == ".json":
        return argoverse.read_lanes(path)
    if clips.holds_clips(path):
        return clips.read_lanes(path)
    raise UserError(
        f"{path} is not a map: give CommonRoad .xml, Lanelet2 .osm, Argoverse 2 .json"
        " or SUMO .net.xml"
    )
