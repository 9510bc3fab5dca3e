"""What the network sees of an agent and its neighbours, all in the agent's own frame.

Each quantity is divided by a usual size in its SI unit, which brings the features near 1. Stored
weights depend on every number here, so a change needs a new `model.VERSION`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.experts.motion import Motion, rotated
from traj_agg_ros.experts.protocol import HISTORY_POSES, HISTORY_STEP, Scene

NEIGHBOURS = 6  # room for one ahead and one behind, in its own lane and in each beside it
PATCHES = 4  # a history is cut into this many tokens, of half a second each
TOKEN_FEATURES = 12  # as `_tokens` fills them
OWN_FEATURES = 7 * (HISTORY_POSES - 1) + 15  # as `features_of` lists them: per pose, and once

_PATCH_STEPS = (HISTORY_POSES - 1) // PATCHES
_PAST = np.arange(1 - HISTORY_POSES, 0) * HISTORY_STEP
_RANGE = 60.0  # metres, or 2 s on a highway: nobody further away is a neighbour
_CLASS_FLAGS = np.zeros((256, 3), np.float32)  # heavy, two-wheeled, on foot; a car is none of them
_CLASS_FLAGS[[AgentClass.TRUCK, AgentClass.BUS, AgentClass.TRAILER], 0] = 1
_CLASS_FLAGS[[AgentClass.MOTORCYCLE, AgentClass.BICYCLE], 1] = 1
_CLASS_FLAGS[[AgentClass.PEDESTRIAN, AgentClass.ANIMAL], 2] = 1


@dataclass(slots=True)
class Views:
    """Each agent, in place 0, and its neighbours. Positions are from the agent's own."""

    history: Array  # float32 (A, 1 + NEIGHBOURS, H, 3); NaN where unseen, or nobody is there
    classes: Array  # uint8 (A, 1 + NEIGHBOURS)


class Features(NamedTuple):
    tokens: torch.Tensor  # (A, 1 + NEIGHBOURS, PATCHES, TOKEN_FEATURES); the first is 1 if seen
    own: torch.Tensor  # (A, OWN_FEATURES): the agent's history in full detail
    state: torch.Tensor  # (A, 2, 2): its filtered position and velocity


def views_of(scene: Scene, agents: Array) -> Views:
    """For the agents at these indices."""
    history, places = _gather(np.ascontiguousarray(scene.history, np.float64), agents)
    return Views(history, scene.tracks.labels[places])


def features_of(views: Views, motion: Motion, device: torch.device) -> Features:
    velocity = motion.state[:, 1]
    kinds = _CLASS_FLAGS[views.classes]
    tokens = _tokens(views.history, kinds, motion.axis, np.ascontiguousarray(velocity))

    # How the agent's past departs from constant velocity. arcsinh keeps both mm and m legible.
    history = views.history[:, 0]
    points = rotated(history[:, :, :2], -motion.axis[:, None])
    departures = points[:, :-1] - velocity[:, None] * _PAST[:, None]
    velocity_changes = np.diff(points, axis=1) / HISTORY_STEP - velocity[:, None]
    turns = np.sin(2 * (history[:, :-1, 2] - motion.heading[:, None])) / 2  # blind to flips
    slip = motion.heading - motion.axis
    parts = (
        np.arcsinh(departures / 0.1) / 2,
        np.arcsinh(velocity_changes / 0.1) / 2,
        np.arcsinh(turns / 0.02) / 2,
        np.isnan(departures[:, :, 0]),
        np.isnan(turns),
        np.arcsinh(motion.state / 0.2) / 2,
        velocity[:, :1] / 15,
        np.log(np.stack([motion.noise**2, motion.covariance[:, 1, 1]], axis=1) / 0.01) / 4,
        np.stack([np.cos(slip), np.arcsinh(np.sin(slip) / 0.05), np.isnan(history[:, -1, 2])], 1),
        kinds[:, 0],
    )
    own = np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1, dtype=np.float32)
    own[np.isnan(own)] = 0
    arrays = tokens, own, motion.state[:, :2].astype(np.float32)
    return Features(*(torch.from_numpy(array).to(device) for array in arrays))


@kernel
def _gather(history: Array, agents: Array) -> tuple[Array, Array]:
    """Neighbours are those nearest to where the agent is going, so that a leader is among them."""
    views = np.full((len(agents), 1 + NEIGHBOURS, HISTORY_POSES, 3), np.nan, np.float32)
    places = np.zeros((len(agents), 1 + NEIGHBOURS), np.int64)
    squares = np.empty(1 + NEIGHBOURS)
    xs, ys = history[:, -1, 0].copy(), history[:, -1, 1].copy()
    for view, agent in enumerate(agents):
        x, y, earlier = xs[agent], ys[agent], history[agent, -1 - _PATCH_STEPS]
        if not math.isnan(earlier[0]):
            x, y = 3 * x - 2 * earlier[0], 3 * y - 2 * earlier[1]
        squares[:] = _RANGE**2
        squares[0], places[view, 0] = -1.0, agent
        for other in range(len(xs)):
            square, place = (xs[other] - x) ** 2 + (ys[other] - y) ** 2, NEIGHBOURS
            if square < squares[place] and other != agent:
                while squares[place - 1] > square:
                    squares[place] = squares[place - 1]
                    places[view, place] = places[view, place - 1]
                    place -= 1
                squares[place], places[view, place] = square, other
        for place in range(1 + NEIGHBOURS):
            for step in range(HISTORY_POSES if squares[place] < _RANGE**2 else 0):
                pose, seen = views[view, place, step], history[places[view, place], step]
                pose[0], pose[1], pose[2] = seen[0] - xs[agent], seen[1] - ys[agent], seen[2]
    return views, places


@kernel
def _tokens(history: Array, kinds: Array, axes: Array, velocities: Array) -> Array:
    """Each patch's last position and mean velocity, relative to the agent's at that time."""
    tokens = np.zeros((len(history), 1 + NEIGHBOURS, PATCHES, TOKEN_FEATURES), np.float32)
    for agent in range(len(history)):
        cos, sin = math.cos(axes[agent]), math.sin(axes[agent])
        own_vx, own_vy = velocities[agent]
        for place in range(1 + NEIGHBOURS):
            poses = history[agent, place]
            for patch in range(PATCHES):
                first, last = patch * _PATCH_STEPS, (patch + 1) * _PATCH_STEPS
                while last >= first and math.isnan(poses[last, 0]):
                    last -= 1
                while first < last and math.isnan(poses[first, 0]):
                    first += 1
                if last < first:
                    continue
                token, (x, y, _) = tokens[agent, place, patch], poses[last]
                time = (last + 1 - HISTORY_POSES) * HISTORY_STEP
                along, across = cos * x + sin * y - own_vx * time, cos * y - sin * x - own_vy * time
                token[0], token[1], token[2] = 1, math.asinh(along / 8), math.asinh(across / 3)
                token[3] = math.exp(-across * across / 4)  # in the same lane
                token[4] = token[3] * along / (1 + along * along / 100) / 5  # and close
                if first < last:
                    span = (last - first) * HISTORY_STEP
                    vx, vy = (x - poses[first, 0]) / span, (y - poses[first, 1]) / span
                    token[5], token[6] = 1, math.hypot(vx, vy) / 15
                    token[7] = math.asinh((cos * vx + sin * vy - own_vx) / 1.5)
                    token[8] = math.asinh((cos * vy - sin * vx - own_vy) / 1.5)
                for kind in range(3):
                    token[9 + kind] = kinds[agent, place, kind]
    return tokens
