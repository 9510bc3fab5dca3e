"""The lanes of a SUMO network, in its own coordinates. Its traffic lights are not read."""

import gzip
import zlib
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.lanes import Lane, LaneMap

SUFFIXES = (".net.xml", ".net.xml.gz")
_WIDTH = 3.2  # metres: SUMO's default
_VEHICLES = {"passenger", "taxi", "bus", "delivery", "truck"}
_DAMAGE = ElementTree.ParseError, ValueError, IndexError, OSError, EOFError, zlib.error


def read_lanes(path: Path) -> LaneMap:
    try:
        data = path.read_bytes()
        return _lanes(
            ElementTree.fromstring(gzip.decompress(data) if path.suffix == ".gz" else data)
        )
    except KeyError as error:
        raise UserError(f"{path} is not a SUMO network: it lacks {error}") from error
    except _DAMAGE as error:
        raise UserError(f"{path} is not a SUMO network: {error}") from error


def _lanes(net: Element) -> LaneMap:
    """A lane is named for its edge and its index. A junction's lanes are on internal edges."""
    found = {lane.attrib["id"]: lane for lane in net.iterfind("edge/lane") if _is_driven(lane)}
    lines = {name: _centre_line(lane) for name, lane in found.items()}
    keys = {name: key for key, name in enumerate(found) if len(lines[name]) > 1}
    links = defaultdict(list)
    for link in (element.attrib for element in net.iterfind("connection")):
        target = link.get("via") or f"{link['to']}_{link['toLane']}"
        links[f"{link['from']}_{link['fromLane']}"].append(target)

    lanes = {}
    for name, key in keys.items():
        line, (edge, _, index) = lines[name], name.rpartition("_")
        ways = np.diff(line) / abs(np.diff(line))
        across = 1j * np.exp(1j * np.angle(np.r_[ways[0], ways] + np.r_[ways, ways[-1]]))
        across *= float(found[name].get("width", _WIDTH)) / 2
        # Where two edges meet in line, the lane between them is a point, and is passed over.
        onward = [end for to in links[name] for end in ([to] if to in keys else links[to])]
        beside = (f"{edge}_{int(index) + side}" for side in (-1, 1))
        lanes[key] = Lane(
            line + across,
            line - across,
            tuple(keys[other] for other in onward if other in keys),
            tuple(keys[other] for other in beside if other in keys),
            float(found[name].attrib["speed"]),
        )
    return lanes


def _is_driven(lane: Element) -> bool:
    allowed, barred = (set(lane.get(key, "").split()) for key in ("allow", "disallow"))
    if allowed:
        return bool(allowed & {"all", *_VEHICLES})
    return "all" not in barred and bool(_VEHICLES - barred)


def _centre_line(lane: Element) -> Array:
    numbers = [point.split(",") for point in lane.attrib["shape"].split()]
    points = np.array([complex(float(point[0]), float(point[1])) for point in numbers])
    return points[np.r_[True, np.diff(points) != 0]]
