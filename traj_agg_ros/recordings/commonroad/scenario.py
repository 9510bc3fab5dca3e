"""One CommonRoad file."""

from dataclasses import dataclass
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import Array, SignalState, nanoseconds
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.lanes import Lane, LaneMap

# The ids that CommonRoad's countries give to the sign for a speed limit.
_SPEED_SIGNS = {"274", "R2-1", "r301", "3.24", "B14", "B31", "C43", "R15", "\u03a1-32"}
_COLOURS = {
    "red": SignalState.RED,
    "redYellow": SignalState.RED,
    "yellow": SignalState.AMBER,
    "green": SignalState.GREEN,
}
_STATE = ["step", "x", "y", "heading", "vx", "vy"]


@dataclass(eq=False)
class Scenario:
    time_step: int  # ns
    rows: pd.DataFrame  # as `from_rows` takes them, with `step` for `stamp` and `word` for `class`
    lanes: LaneMap
    cycles: dict[int, Array]  # each light's state at steps 0, 1, ... of a cycle that repeats


def read_scenario(name: str, file: IO[bytes]) -> Scenario:
    try:
        root = ElementTree.parse(file).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise UserError(f"{name} is not well-formed XML: {error}") from error
    if root.tag != "commonRoad":
        raise UserError(f"{name} is not CommonRoad XML: its root is <{root.tag}>")
    try:
        time_step = nanoseconds(float(root.attrib["timeStepSize"]))
        if time_step <= 0:
            raise ValueError("timeStepSize must be above 0")
        cycles = {int(light.attrib["id"]): _cycle(light) for light in root.findall("trafficLight")}
        return Scenario(time_step, _rows(root), _lanes(root), cycles)
    except KeyError as error:
        raise UserError(f"{name}: the attribute {error} is missing") from error
    except (ValueError, OverflowError) as error:
        raise UserError(f"{name}: {error}") from error


def _rows(root: Element) -> pd.DataFrame:
    records = []
    for obstacle in (*root.findall("obstacle"), *root.findall("dynamicObstacle")):
        if obstacle.findtext("role", "").strip() == "static":
            continue
        agent = int(obstacle.attrib["id"])
        diameter = 2 * float(obstacle.findtext("shape/circle/radius", "nan"))
        size = [
            float(obstacle.findtext(f"shape/rectangle/{side}", diameter))
            for side in ("length", "width")
        ]
        label = obstacle.findtext("type", "")
        try:
            for state in (*obstacle.findall("initialState"), *obstacle.iter("state")):
                records.append((agent, label, *size, *_state(state)))
        except ValueError as error:
            raise ValueError(f"obstacle {agent}: {error}") from error
    return pd.DataFrame(records, columns=["id", "word", "length", "width", *_STATE])


def _state(state: Element) -> tuple[float, ...]:
    place = state.find("position/point")
    if place is None:
        place = state.find("position/*/center")
    step, heading, speed = (_value(state, tag) for tag in ("time", "orientation", "velocity"))
    if place is None or not step.is_integer():
        raise ValueError("a state has no exact <time>, or no point or centre in its <position>")
    if heading != heading:  # a point mass, whose <velocity> is along x
        velocity = complex(speed, _value(state, "velocityY"))
    else:
        velocity = speed * np.exp(1j * heading)
    point = _point(place)
    return int(step), point.real, point.imag, heading, velocity.real, velocity.imag


def _value(state: Element, tag: str) -> float:
    """The exact value, or the middle of the interval."""
    element = state.find(tag)
    if element is None or not len(element):
        return np.nan
    return sum(float(bound.text or "") for bound in element) / len(element)


def _point(element: Element) -> complex:
    point = complex(float(element.findtext("x", "nan")), float(element.findtext("y", "nan")))
    if point - point != 0:
        raise ValueError(f"a <{element.tag}> lacks a finite <x> or <y>")
    return point


def _lanes(root: Element) -> LaneMap:
    limits = {
        int(sign.attrib["id"]): float(part.findtext("additionalValue", "inf"))
        for sign in root.findall("trafficSign")
        for part in sign.findall("trafficSignElement")
        if part.findtext("trafficSignID", "").strip() in _SPEED_SIGNS
    }
    return {
        int(lanelet.attrib["id"]): _lane(lanelet, limits)
        for lanelet in root.findall("lanelet")
        if not {"sidewalk", "crosswalk"} & {kind.text for kind in lanelet.findall("laneletType")}
    }


def _lane(lanelet: Element, limits: dict[int, float]) -> Lane:
    def points(tag: str) -> Array:
        return np.array([_point(point) for point in lanelet.findall(f"{tag}/point")])

    def references(*paths: str) -> tuple[int, ...]:
        return tuple(int(link.attrib["ref"]) for path in paths for link in lanelet.findall(path))

    signed = [limits.get(sign, np.inf) for sign in references("trafficSignRef")]
    stop_line = points("stopLine")
    return Lane(
        points("leftBound"),
        points("rightBound"),
        references("successor"),
        references("adjacentLeft[@drivingDir='same']", "adjacentRight[@drivingDir='same']"),
        min([float(lanelet.findtext("speedLimit", "inf")), *signed]),
        references("trafficLightRef", "stopLine/trafficLightRef"),
        complex(stop_line.mean()) if len(stop_line) else None,
    )


def _cycle(light: Element) -> Array:
    phases = light.findall("cycle/cycleElement")
    states = np.repeat(
        [_COLOURS.get(phase.findtext("color", "").strip(), 0) for phase in phases],
        np.array([int(phase.findtext("duration", "0")) for phase in phases], int),
    )
    if not len(states) or light.findtext("active", "").strip() == "false":
        return np.array([SignalState.UNKNOWN])
    return np.roll(states, int(light.findtext("cycle/timeOffset", "0")))
