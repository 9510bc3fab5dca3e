"""The roads, and the traffic that a seed puts on them. The ego always drives along x."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import sumo
from libsumo import lane, person, route, vehicle
from numpy.random import Generator

EGO, LENGTH, WIDTH = "0", 4.5, 1.8  # every car has this size
Script = list[tuple[float, Callable[[], None]]]  # what to do, and at which second


@dataclass(frozen=True)
class Scene:
    nodes: dict[str, tuple[int, int]]
    edges: dict[str, str]  # attributes, by the letters of an edge's two nodes
    connections: str
    ego_route: list[str]
    start: float  # metres along the ego's first edge
    distance: float  # that the ego has to go
    speed: float  # at which it starts, and which it keeps to
    traffic: Callable[[Generator], Script]

    def build(self, network: Path) -> None:
        nodes = (f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in self.nodes.items())
        edges = (
            f'<edge id="{name}" from="{name[0]}" to="{name[1]}" speed="{self.speed}" {more}/>'
            for name, more in self.edges.items()
        )
        command = [Path(sumo.SUMO_HOME, "bin/netconvert"), "-o", network, "--no-turnarounds"]
        command += ["--offset.disable-normalization", "--junctions.internal-link-detail", "10"]
        for kind, parts in (("node", nodes), ("edge", edges), ("connection", [self.connections])):
            plain = network.with_suffix(f".{kind}s")
            plain.write_text(f"<{kind}s>{''.join(parts)}</{kind}s>")
            command += [f"--{kind}-files", plain]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def add_car(edges: list[str], position: float, speed: float, index: str = "first") -> str:
    """Cars and people are numbered as they are added, the ego first."""
    name = str(len(route.getIDList()))
    route.add(name, edges)
    vehicle.add(
        name, name, "car", departLane=index, departPos=str(position), departSpeed=str(speed)
    )
    vehicle.setMaxSpeed(name, speed)
    vehicle.setLaneChangeMode(name, 0)
    return name


def _junction(random: Generator) -> Script:
    """The ego has priority. Some drivers yield, some run through, and some stop and pull out."""
    for arm, exits in (("N", "SSSEW"), ("S", "NNNEW"), ("E", "WSS")):
        line, speed = lane.getLength(f"{arm}C_0"), random.uniform(7, 11)
        arrival = random.uniform(2.5, 5)  # the ego would reach its own line at 4.4 s
        for _ in range(random.integers(1, 3)):
            edges = [f"{arm}C", f"C{random.choice(list(exits))}"]
            name = add_car(edges, line - speed * arrival, speed)
            manner = random.choice(["stops", "runs", "yields"], p=[0.4, 0.4, 0.2])
            if manner != "yields":
                vehicle.setParameter(name, "junctionModel.ignoreIDs", EGO)
            if manner == "stops" and arm != "E":
                vehicle.setStop(name, edges[0], line - 0.5, duration=random.uniform(0.2, 4))
            arrival += random.uniform(2, 3.5)
    return []


def _road(random: Generator) -> Script:
    """The car ahead may brake hard, and the slower ones in the next lane may cut in."""

    def brake(name: str, rate: float, seconds: float) -> Callable[[], None]:
        return lambda: vehicle.slowDown(
            name, max(vehicle.getSpeed(name) - rate * seconds, 0), seconds
        )

    def cut_in(name: str) -> Callable[[], None]:
        return lambda: vehicle.changeLane(name, 0, 9) if _has_room(name) else None

    leader = add_car(["WE"], random.uniform(40, 60), random.uniform(16, 20), "0")
    script = []
    if random.random() < 0.6:
        script.append((random.uniform(2, 5), brake(leader, *random.uniform([5, 1.5], [8, 3]))))
    position, speed = random.uniform(25, 45), random.uniform(12, 16)
    for _ in range(4):
        name = add_car(["WE"], position, speed, "1")
        if random.random() < 0.5:
            script.append((random.uniform(1.5, 5), cut_in(name)))
        if random.random() < 0.3:
            script.append((random.uniform(2, 6), brake(name, *random.uniform([3, 1], [6, 2]))))
        position, speed = position + random.uniform(20, 35), speed + random.uniform(0, 1)
    return script


def _has_room(name: str) -> bool:
    """Whether it would be 2 m clear of each car in the ego's lane, now and in a second."""
    for other in lane.getLastStepVehicleIDs("WE_0"):
        now = vehicle.getLanePosition(name) - vehicle.getLanePosition(other)
        soon = now + vehicle.getSpeed(name) - vehicle.getSpeed(other)
        if now * soon < 0 or min(abs(now), abs(soon)) < LENGTH + 2:
            return False
    return True


def _crossing(random: Generator) -> Script:
    """People come along both pavements. Some walk on, some wait, and some cross without looking."""
    for _ in range(6):
        name, speed = str(len(route.getIDList())), random.uniform(1, 2.2)
        first, onward, opposite = (("WC", "CE", "EC"), ("CW", "EC", "CE"))[random.integers(2)]
        route.add(name, [first])
        away = speed * random.uniform(0.5, 6)
        person.add(name, first, lane.getLength("WC_0") - away if first == "WC" else away)
        crosses = random.random() < 0.5
        person.appendWalkingStage(name, [first, opposite if crosses else onward], 30, speed=speed)
        if random.random() < 0.8:
            person.setParameter(name, "junctionModel.ignoreIDs", EGO)
    return []


_ARMS = {"W": (-110, 0), "E": (110, 0), "N": (0, 110), "S": (0, -110)}
SCENES = {
    "junction": Scene(
        {"C": (0, 0), **_ARMS},
        {edge: f'priority="{1 + (a in "WE")}"' for a in _ARMS for edge in (f"{a}C", f"C{a}")},
        "".join(  # with a view of the main road, so that not everyone has to slow down
            f'<connection from="{a}C" to="C{b}" fromLane="0" toLane="0"'
            ' visibility="40" contPos="0"/>'
            for a in _ARMS for b in _ARMS if a != b
        ),
        ["WC", "CE"], start=54, distance=65, speed=11, traffic=_junction,
    ),
    "road": Scene(
        {"W": (0, 0), "E": (600, 0)}, {"WE": 'numLanes="2" width="3.5"'}, "",
        ["WE"], start=10, distance=130, speed=20, traffic=_road,
    ),
    "crossing": Scene(
        {"C": (0, 0), "W": _ARMS["W"], "E": _ARMS["E"]},
        dict.fromkeys(("WC", "CW", "EC", "CE"), 'sidewalkWidth="3"'),
        '<crossing node="C" edges="EC CE" priority="false"/>',
        ["WC", "CE"], start=50, distance=72, speed=13, traffic=_crossing,
    ),
}  # fmt: skip
