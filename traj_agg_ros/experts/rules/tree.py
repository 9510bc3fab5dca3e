"""The trajectory tree: a path, then an acceleration for each half of the horizon."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.experts.rules.agents import Agents
from traj_agg_ros.experts.rules.paths import SAMPLES, Paths, paths_of
from traj_agg_ros.experts.rules.roads import Roads

KNOTS = 10  # instants at which the rules are checked. Collisions are also found between them

# Each profile's m/s², from an emergency stop to a brisk start, and what it adds half way. They come
# on top of the present acceleration as that fades.
_ACCELERATIONS = np.repeat([-7.0, -4.5, -3.0, -1.9, -1.1, -0.5, 0.0, 0.5, 1.1, 1.9], 3)
_CHANGES = np.resize([-1.0, 0.0, 1.0], len(_ACCELERATIONS))
_FADES = 0.7  # seconds: about the time that a driver takes to react

# What makes a manoeuvre less likely by a factor of e, before any rule is applied. These were
# tuned on the recordings that docs/rules.md names.
_PER_ACCELERATION = 0.6  # m/s² at first
_PER_CHANGE = 0.6  # m/s² of change half way
_PER_STEERING = 1.0  # m/s² sideways, to leave the present course
_PER_CORNERING = 1.0  # m/s² sideways, above _COMFORT
_COMFORT = 3.0  # m/s² sideways, which drivers seldom exceed
_OFF_LANE = 2.5  # and the log of that factor, for ignoring lanes that are there


@dataclass(frozen=True, slots=True)
class Tree:
    """Each of Q paths with each of its agent's B speed profiles is a branch."""

    paths: Paths
    times: Array  # (T,) from 0 to the horizon
    distances: Array  # (A, B, T)
    speeds: Array  # (A, B, T)
    points: Array  # (Q, B, T)
    directions: Array  # (Q, B, T)
    samples: Array  # (Q, B, T): the index of the nearest sample in the flattened (Q, S)
    effort: Array  # (Q, B): minus the log of the branch's prior


def grow(agents: Agents, horizon: float, roads: Roads | None, signals: Mapping[int, int]) -> Tree:
    times = np.linspace(0, horizon, KNOTS + 1)
    everyone = np.arange(len(agents.speeds))[:, None]
    distances, speeds = profiles(agents, everyone, np.arange(len(_ACCELERATIONS)), times)
    paths = paths_of(agents, np.maximum(distances.max(axis=(1, 2)), 1), roads, signals)
    rows = np.arange(len(paths.owners))[:, None]
    points, directions, samples = follow(paths, rows, distances[paths.owners])

    # Steering is judged against the path that keeps the present course, about a second ahead.
    ahead = np.maximum(agents.speeds, 3.0)[paths.owners, None, None]
    soon = follow(paths, rows, ahead)[0].ravel()
    course = np.flatnonzero(~paths.mapped).reshape(len(everyone), -1)[:, 0]
    steering = 2 * np.abs(soon - soon[course[paths.owners]]) / _PER_STEERING
    turning = np.abs(np.diff(directions)) / np.diff(times) * speeds[paths.owners, :, 1:]
    effort = np.abs(_ACCELERATIONS) / _PER_ACCELERATION + np.abs(_CHANGES) / _PER_CHANGE
    effort = effort + (steering + _OFF_LANE * ~paths.mapped)[:, None]
    effort += np.maximum(turning.max(axis=2) - _COMFORT, 0) / _PER_CORNERING
    return Tree(paths, times, distances, speeds, points, directions, samples, effort)


def profiles(agents: Agents, who: Array, which: Array, times: Array) -> tuple[Array, Array]:
    """The distances and speeds of agents `who` under profiles `which`, broadcast together."""
    second_half = np.maximum(times - times[-1] / 2, 0)
    gained = _ACCELERATIONS[which, None] * times + _CHANGES[which, None] * second_half
    faded = _FADES * (1 - np.exp(-times / _FADES))
    speeds = agents.speeds[who, None] + agents.accelerations[who, None] * faded
    speeds = speeds + agents.agility[who, None] * gained
    speeds -= np.minimum(np.minimum.accumulate(speeds, axis=-1), 0)  # braking ends at a standstill
    steps = (speeds[..., 1:] + speeds[..., :-1]) / 2 * np.diff(times)
    return np.concatenate([np.zeros_like(steps[..., :1]), steps.cumsum(axis=-1)], axis=-1), speeds


def follow(paths: Paths, rows: Array, distances: Array) -> tuple[Array, Array, Array]:
    """The points, directions and nearest samples at `distances` (..., T) along paths (...)."""
    position = distances / paths.spacings[rows, None]
    before = np.minimum(position.astype(np.int64), SAMPLES - 2)
    share = position - before
    before += rows[..., None] * SAMPLES
    points, tangents = paths.points.ravel(), paths.tangents.ravel()
    return (
        points[before] + share * (points[before + 1] - points[before]),
        tangents[before] + share * (tangents[before + 1] - tangents[before]),
        before + (share > 0.5),
    )
