"""Makes a smoothed recording look like a live tracker's output."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from traj_agg_ros.core import Tracks
from traj_agg_ros.core.frames import Array

POSE_NOISE = np.array([0.1, 0.1, 0.03])  # m, m and rad, independent from frame to frame
VELOCITY_NOISE = 0.3  # m/s
DROPPED_FRAMES = 0.05
SWITCHES = 0.002  # for each agent and frame: it trades ids with its nearest neighbour


def degraded(frames: Sequence[Tracks], seed: int) -> Iterator[Tracks | None]:
    """Each frame as the tracker reports it, with its agents in the same order, or None if lost."""
    rng = np.random.default_rng(seed)
    alias: dict[int, int] = {}
    for frame in frames:
        true_ids, agents = frame.ids.tolist(), len(frame.ids)
        for agent in np.flatnonzero(rng.random(agents) < SWITCHES):
            one, other = true_ids[agent], true_ids[_nearest(frame.poses, agent)]
            alias[one], alias[other] = alias.get(other, other), alias.get(one, one)
        velocities = frame.velocities
        if velocities is not None:
            velocities = velocities + rng.normal(0, VELOCITY_NOISE, (agents, 2)).astype(np.float32)
        seen = replace(
            frame,
            ids=np.array([alias.get(one, one) for one in true_ids], np.uint64),
            poses=frame.poses + rng.normal(0, POSE_NOISE, (agents, 3)),
            velocities=velocities,
        )
        yield None if rng.random() < DROPPED_FRAMES else seen


def _nearest(poses: Array, agent: int) -> int:
    distances = np.hypot(*(poses[:, :2] - poses[agent, :2]).T)
    distances[agent] = np.inf
    return int(distances.argmin())
