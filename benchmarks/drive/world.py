"""One seed of one scene in SUMO, and a noisy tracker of it."""

import math
from pathlib import Path

import libsumo
import numpy as np
from libsumo import person, vehicle, vehicletype
from scipy.signal import lfilter

from benchmarks.drive.scenes import EGO, LENGTH, SCENES, WIDTH, add_car
from traj_agg_ros.core import SECOND, AgentClass, Tracks

STEP = 0.1  # seconds
MOST_STEPS, MOST_AGENTS = 130, 12
_PERSON = 0.5  # metres each way
_FLAGS = (
    f"--step-length {STEP} --step-method.ballistic --lanechange.duration 2.5 --no-step-log"
    " --collision.action none --insertion-checks none --no-warnings --xml-validation never"
)
# The deviations of x, y, heading, vx and vy: of white noise, and of a drift that lasts a second.
_WHITE, _DRIFT = [0.05, 0.05, 0.01, 0.15, 0.15], [0.08, 0.08, 0.02, 0.1, 0.1]


class World:
    """`frames` has the truth so far, with the ego in the first row. One can be open at a time."""

    def __init__(self, folder: Path, scene: str, seed: int) -> None:
        network, self.scene = folder / f"{scene}.net.xml", SCENES[scene]
        libsumo.start(["sumo", "-n", str(network), "--seed", str(seed), *_FLAGS.split()])
        vehicletype.copy("DEFAULT_VEHTYPE", "car")
        vehicletype.setLength("car", LENGTH)
        vehicletype.setSpeedDeviation("car", 0)
        vehicletype.setImperfection("car", 0.2)
        vehicletype.setApparentDecel("car", 4.5)
        add_car(self.scene.ego_route, self.scene.start, self.scene.speed)
        vehicle.setSpeedMode(EGO, 0b100000)  # SUMO does not brake for it
        self._script = self.scene.traffic(np.random.default_rng(seed))
        self.frames: list[Tracks] = []
        self._places: dict[str, tuple[float, float]] = {}
        libsumo.simulationStep()
        self._read()

    def __enter__(self) -> "World":
        return self

    def __exit__(self, *_: object) -> None:
        libsumo.close()

    def advance(self, ego_speed: float) -> None:
        for second, act in self._script:
            if round(second / STEP) == len(self.frames):
                act()
        vehicle.setSpeed(EGO, ego_speed)
        libsumo.simulationStep()
        self._read()

    def _read(self) -> None:
        rows = []
        for kind, size in ((vehicle, (LENGTH, WIDTH)), (person, (_PERSON, _PERSON))):
            for name in sorted(kind.getIDList(), key=int):
                heading = math.remainder(math.radians(90 - kind.getAngle(name)), math.tau)
                cos, sin, (x, y) = math.cos(heading), math.sin(heading), kind.getPosition(name)
                if kind is vehicle:  # SUMO gives its front bumper
                    x, y = x - cos * LENGTH / 2, y - sin * LENGTH / 2
                stride = kind.getSpeed(name) * STEP
                was = self._places.get(name, (x - stride * cos, y - stride * sin))
                self._places[name] = x, y
                label = AgentClass.CAR if kind is vehicle else AgentClass.PEDESTRIAN
                velocity = (x - was[0]) / STEP, (y - was[1]) / STEP
                rows.append((int(name), label, x, y, heading, *velocity, *size))
        table, stamp = np.array(rows), SECOND + round(len(self.frames) * STEP * SECOND)
        ids, classes = table[:, 0].astype(np.uint64), table[:, 1].astype(np.uint8)
        self.frames.append(Tracks(stamp, ids, table[:, 2:5], classes, table[:, 5:7], table[:, 7:]))


class Tracker:
    """It sees the whole scene. Its errors depend only on the seed, the step and the agent."""

    def __init__(self, seed: int) -> None:
        white, pushes = np.random.default_rng([seed, 1]).normal(
            size=(2, MOST_STEPS, MOST_AGENTS, 5)
        )
        self._errors = white * _WHITE + lfilter([math.sqrt(0.19)], [1, -0.9], pushes, 0) * _DRIFT

    def see(self, truth: Tracks, step: int, with_ego: bool = False) -> Tracks:
        tracks = truth.select(np.arange(0 if with_ego else 1, len(truth.ids)))
        errors = self._errors[step, tracks.ids]
        tracks.poses = tracks.poses + errors[:, :3]
        tracks.velocities = (tracks.velocities + errors[:, 3:]).astype(np.float32)
        tracks.sizes = tracks.sizes.astype(np.float32)
        return tracks
