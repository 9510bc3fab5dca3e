"""Lanelet2 maps, through the `lanelet2` library."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.lanes import Lane, LaneMap

try:
    import lanelet2
except ImportError as error:
    raise UserError(
        "Lanelet2 maps need the lanelet2 library: pip install lanelet2, or ROS's lanelet2_python"
    ) from error

_MGRS_SQUARE = 100_000  # metres


def read_lanes(path: Path, origin: str | Sequence[float] = "") -> LaneMap:
    """The lanes that vehicles may use. `origin` is a latitude and longitude, "utm" or "mgrs"."""
    degrees = lanelet2.projection.MercatorProjector(lanelet2.io.Origin(0, 0))
    try:
        osm, faults = lanelet2.io.loadRobust(str(path), degrees)
    except RuntimeError as error:
        raise UserError(f"{path} cannot be read as a Lanelet2 map: {error}") from error
    # Autoware's own kinds of regulatory element are unknown to the library, and are not needed.
    if faults := [f for f in faults[1:] if "regulatory element" not in f.lower()]:
        raise UserError(f"{path} is damaged: {faults[0].strip()}")
    if not len(osm.laneletLayer):
        return {}
    place = _placing(path, origin, osm, degrees)
    for point in osm.pointLayer:
        point.x, point.y = place(point)
    for lanelet in osm.laneletLayer:
        _align(lanelet)
    rules = lanelet2.traffic_rules.create(
        lanelet2.traffic_rules.Locations.Germany, lanelet2.traffic_rules.Participants.Vehicle
    )
    graph = lanelet2.routing.RoutingGraph(osm, rules)
    both_ways = [way for lanelet in osm.laneletLayer for way in (lanelet, lanelet.invert())]
    return {_key(way): _lane(way, graph, rules) for way in both_ways if rules.canPass(way)}


def _points(line: Any) -> Array:
    return np.array([complex(point.x, point.y) for point in line])


def _align(lanelet: Any) -> None:
    """Point both bounds forwards. The library cannot, for points with no latitude."""
    left, right = _points(lanelet.leftBound), _points(lanelet.rightBound)
    ends = left[[0, -1]]
    if np.abs(ends - right[[0, -1]]).sum() > np.abs(ends - right[[-1, 0]]).sum():
        lanelet.rightBound, right = lanelet.rightBound.invert(), right[::-1]
    outline = np.r_[right, left[::-1]] - left[0]
    if (outline.conj() * np.roll(outline, -1)).imag.sum() < 0:  # clockwise
        lanelet.leftBound = lanelet.leftBound.invert()
        lanelet.rightBound = lanelet.rightBound.invert()


def _key(lanelet: Any) -> int:
    return 2 * lanelet.id + lanelet.inverted()


def _lane(lanelet: Any, graph: Any, rules: Any) -> Lane:
    sides = (graph.left, graph.adjacentLeft, graph.right, graph.adjacentRight)
    beside = [side(lanelet) for side in sides]
    lights = lanelet.trafficLights()
    stop_lines = [_points(light.stopLine) for light in lights if light.stopLine]
    # With no limit in the map, the library would assume the German one.
    limit = np.inf
    if "speed_limit" in lanelet.attributes or lanelet.speedLimits():
        limit = rules.speedLimit(lanelet).speedLimit / 3.6
    elif "maxspeed" in lanelet.attributes and lanelet.attributes["maxspeed"].isdigit():
        limit = int(lanelet.attributes["maxspeed"]) / 3.6
    return Lane(
        _points(lanelet.leftBound),
        _points(lanelet.rightBound),
        tuple(_key(following) for following in graph.following(lanelet)),
        tuple(_key(other) for other in beside if other is not None),
        limit or np.inf,
        tuple(abs(light.id) for light in lights),
        complex(stop_lines[0].mean()) if stop_lines else None,
    )


def _placing(
    path: Path, origin: str | Sequence[float], osm: Any, degrees: Any
) -> Callable[[Any], tuple[float, float]]:
    """How to find a point's x and y in the frame of the tracks."""
    local = {"local_x", "local_y"}
    if not origin and all(key in point.attributes for point in osm.pointLayer for key in local):
        return lambda p: (float(p.attributes["local_x"]), float(p.attributes["local_y"]))

    utm, at = lanelet2.projection.UtmProjector, lanelet2.io.Origin
    first = degrees.reverse(next(iter(osm.pointLayer)).basicPoint())
    zero = lanelet2.core.BasicPoint3d(0, 0, 0)
    projector: Any
    if origin in ("utm", "mgrs"):
        projector = utm(at(first.lat, first.lon), False, False)
    elif origin:
        projector = utm(at(*_latitude_and_longitude(origin)))
    elif published := _published_origin(path):
        projector = lanelet2.projection.MercatorProjector(at(*published))
        zero = projector.forward(lanelet2.core.GPSPoint(*published))  # its origin only scales
    elif max(abs(first.lat), abs(first.lon)) < 0.1:  # INTERACTION's maps
        projector = utm(at(0, 0))
    else:
        raise UserError(
            f"{path} is in latitude and longitude. Set the option `origin` to the [latitude, "
            'longitude] of x = y = 0 in the tracks, or to "utm" or "mgrs"'
        )

    def place(point: Any) -> tuple[float, float]:
        flat = projector.forward(degrees.reverse(point.basicPoint()))
        if origin == "mgrs":
            return flat.x % _MGRS_SQUARE, flat.y % _MGRS_SQUARE
        return flat.x - zero.x, flat.y - zero.y

    return place


def _latitude_and_longitude(origin: str | Sequence[float]) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, origin.split(",") if isinstance(origin, str) else origin)
    except (TypeError, ValueError):
        latitude = longitude = np.nan
    if not (abs(latitude) <= 84 and abs(longitude) <= 180):
        raise UserError(f'origin must be [latitude, longitude], "utm" or "mgrs", not {origin!r}')
    return latitude, longitude


def _published_origin(path: Path) -> tuple[float, float] | None:
    """TAF-BW gives it in a file beside the map."""
    beside = path.with_name("meta_data.csv")
    if not beside.is_file():
        return None
    row = next(csv.DictReader(beside.read_text("utf-8-sig", "replace").splitlines()), {})
    if "originLat" not in row or "originLon" not in row:
        return None
    return _latitude_and_longitude(f"{row['originLat']},{row['originLon']}")
