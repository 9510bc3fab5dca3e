"""Reads a PredictedScene message. include/traj_agg_ros/planner.hpp is the same reader in C++."""

import math
from enum import IntEnum
from itertools import accumulate
from typing import Any, NamedTuple

_START_SHARE = 0.1  # of the first step's covariance, at time zero
_STANDING = 1.0  # metres: a shorter path does not tell which way its agent faces
_ANY_HEADING = math.pi**2 / 3  # the variance of an even spread round the circle


class Basis(IntEnum):
    """What an agent's paths rest on, numbered as in the message."""

    NONE = 0
    FRESH = 1
    CARRIED = 2
    GUARD = 3


class Box(NamedTuple):
    """An agent at one time, in the message's frame."""

    x: float
    y: float
    heading: float
    var_x: float
    cov_xy: float
    var_y: float
    var_heading: float
    length: float
    width: float

    def corners(self) -> list[tuple[float, float]]:
        """Anticlockwise from the front left."""
        cos, sin, a, b = math.cos(self.heading), math.sin(self.heading), self.length, self.width
        return [
            (self.x + (u * cos - v * sin) / 2, self.y + (u * sin + v * cos) / 2)
            for u, v in ((a, b), (-a, b), (-a, -b), (a, -b))
        ]


class Mode:
    def __init__(self, scene: Any, agent: int, mode: int) -> None:
        self._tracks, self._paths, self._agent = scene.tracks, scene.predictions, agent
        self._first, self._steps = mode * self._paths.steps, int(self._paths.mode_steps[mode])
        self.probability = float(self._paths.probabilities[mode])
        self.horizon = self._steps * self._paths.time_step  # seconds

    def at(self, seconds: float) -> Box:
        """At this time after the stamp. Past `horizon` it coasts, and its covariance grows."""
        place = max(0.0, seconds / self._paths.time_step)
        step = int(min(place, self._steps - 1))
        before, after, share = self._pose(step), self._pose(step + 1), place - step
        within, growth = min(share, 1.0), max(place / self._steps, 1.0) ** 3
        x, y = (before[i] + share * (after[i] - before[i]) for i in (0, 1))
        turned = before[2] + within * math.remainder(after[2] - before[2], math.tau)
        terms = [growth * (before[i] + within * (after[i] - before[i])) for i in range(3, 7)]
        length, width = _row(self._tracks.sizes, self._agent, 2)
        tracked = _row(self._tracks.poses, self._agent, 3)
        if (
            math.isnan(tracked[2])
            and math.dist(tracked[:2], self._pose(self._steps)[:2]) < _STANDING
        ):
            length = width = math.hypot(length, width)  # which holds it at any heading
            terms[3] = _ANY_HEADING
        return Box._make([x, y, math.remainder(turned, math.tau), *terms, length, width])

    def _pose(self, step: int) -> list[float]:
        """x, y, heading and the covariance. Step 0 is the tracked pose."""
        paths, row = self._paths, self._first + max(step - 1, 0)
        (x, y, heading), terms = _row(paths.means, row, 3), _row(paths.covariances, row, 4)
        if step:
            origin = _row(paths.origins, self._agent, 2)
            return [origin[0] + x, origin[1] + y, heading, *terms]
        x, y, tracked = _row(self._tracks.poses, self._agent, 3)
        heading = heading if math.isnan(tracked) else tracked
        return [x, y, heading, *(_START_SHARE * term for term in terms)]


class Agent(NamedTuple):
    id: int
    kind: int  # one of the classes of TrackedAgents
    basis: Basis
    correction: float  # metres
    modes: list[Mode]  # best first, and never empty


def agents(scene: Any) -> list[Agent]:
    """Every tracked or predicted agent of a PredictedScene, from rclpy or from rosbags."""
    starts = [0, *accumulate(map(int, scene.predictions.mode_counts))]
    return [
        Agent(
            int(agent_id),
            int(scene.tracks.classes[row]),
            Basis(scene.bases[row]),
            float(scene.corrections[row]),
            [Mode(scene, row, mode) for mode in range(starts[row], starts[row + 1])],
        )
        for row, agent_id in enumerate(scene.tracks.ids)
    ]


def _row(flat: Any, row: int, width: int) -> list[float]:
    return [float(value) for value in flat[row * width : (row + 1) * width]]
