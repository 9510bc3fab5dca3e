"""Each agent's recent poses, on a fixed time grid whatever the tracker's rate."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import SINCE, AgentTable
from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_rows, take_rows
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.rigid import moved_poses
from traj_agg_ros.experts.protocol import HISTORY_POSES, HISTORY_STEP

_MIN_SPACING = SECOND // 50  # ns between kept frames, which bounds the memory behind a fast tracker
_MAX_SPACING = 2.5  # s unseen, after which it starts afresh: 2.5 periods of a 1 Hz tracker
_NEAR = 0.03  # s from a grid time at which a sighting counts as there, to allow for jitter


class _Frame(NamedTuple):
    stamp: int
    ids: Array  # rising
    poses: Array


class History:
    """The recent checked frames, which must come in order of their stamps."""

    def __init__(self, length: int = HISTORY_POSES, step: float = HISTORY_STEP) -> None:
        self.length, self.step = length, step
        self._span = nanoseconds((length - 1) * step)
        self._spacing = min(_MIN_SPACING, nanoseconds(step) // 2)
        self._frames: deque[_Frame] = deque()
        self._table = AgentTable()

    def clear(self) -> None:
        self._frames.clear()
        self._table = AgentTable()

    def add(self, tracks: Tracks) -> None:
        step = self._table.observe(tracks).step
        if step is not None:  # which is not the agents' motion
            self._frames = deque(f._replace(poses=moved_poses(f.poses, step)) for f in self._frames)
        frames = self._frames
        if len(frames) > 1 and frames[-1].stamp - frames[-2].stamp < self._spacing:
            frames.pop()
        order = tracks.ids.argsort()
        frames.append(_Frame(tracks.stamp, tracks.ids[order], tracks.poses[order]))
        # One frame beyond the span stays, to interpolate the oldest pose from.
        while len(frames) > 1 and frames[1].stamp <= tracks.stamp - self._span:
            frames.popleft()

    def poses(self, ids: Array) -> Array:
        """float64 (A, length, 3) up to the newest frame; NaN where an agent was not seen."""
        stamps, frame_ids, poses = zip(*self._frames, strict=True)
        times = np.array([(stamp - stamps[-1]) / SECOND for stamp in stamps])
        starts = np.cumsum([0, *map(len, frame_ids)])
        agents = self._table.agents
        since = take_rows(agents.stamps[:, SINCE], find_rows(agents.ids, ids), 0)
        history = np.full((len(ids), self.length, 3), np.nan)
        sightings = _Sightings(times, starts, np.concatenate(frame_ids), np.concatenate(poses))
        _resample(sightings, ids, np.searchsorted(stamps, since), self.step, history)
        return history


class _Sightings(NamedTuple):
    """The frames, end to end."""

    times: Array  # (F,): seconds, up to 0
    starts: Array  # (F + 1,): each frame's first row
    ids: Array
    poses: Array


@kernel
def _resample(
    sightings: _Sightings, wanted: Array, firsts: Array, step: float, history: Array
) -> None:
    """`firsts` are the frames from which each id has been its present agent's."""
    times, starts, ids, poses = sightings
    frames, rows = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    for agent in range(len(wanted)):
        count = 0
        for frame in range(firsts[agent], len(times)):
            start, stop = starts[frame], starts[frame + 1]
            row = start + np.searchsorted(ids[start:stop], wanted[agent])
            if row < stop and ids[row] == wanted[agent]:
                if count and times[frame] - times[frames[count - 1]] > _MAX_SPACING:
                    count = 0
                frames[count], rows[count] = frame, row
                count += 1
        if count:
            _fill(history[agent], step, times, poses, frames[:count], rows[:count])


@helper
def _fill(
    history: Array, step: float, times: Array, poses: Array, frames: Array, rows: Array
) -> None:
    for axis in range(3):
        history[-1, axis] = poses[rows[-1], axis]
    after = 1
    for place in range(len(history) - 1 if len(rows) > 1 else 0):
        time = (place + 1 - len(history)) * step
        while after < len(rows) - 1 and times[frames[after]] < time:
            after += 1
        early, late = times[frames[after - 1]], times[frames[after]]
        unbroken = frames[after] == frames[after - 1] + 1 and early <= time
        if unbroken or min(abs(time - early), abs(time - late)) <= min(_NEAR, step / 2):
            share = (time - early) / (late - early)
            blend_poses(poses[rows[after - 1]], poses[rows[after]], share, history[place])


@helper
def blend_poses(early: Array, late: Array, share: float, out: Array) -> None:
    """The pose `share` of the way. Across a flipped or unknown heading it takes the nearer one."""
    for axis in range(2):
        out[axis] = early[axis] + share * (late[axis] - early[axis])
    turn = wrap(late[2] - early[2])
    if abs(turn) < math.pi / 2:
        out[2] = wrap(early[2] + share * turn)
    else:
        out[2] = early[2] if share < 0.5 else late[2]
