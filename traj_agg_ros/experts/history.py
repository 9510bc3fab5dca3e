"""Each agent's recent poses, on a fixed time grid whatever the tracker's rate."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Tracks, nanoseconds
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.experts.protocol import HISTORY_POSES, HISTORY_STEP

_SPAN = nanoseconds((HISTORY_POSES - 1) * HISTORY_STEP)
_MIN_SPACING = SECOND // 50  # of kept frames, which bounds the memory behind a fast tracker
_MAX_SPACING = 2.5  # seconds; frames further apart are not interpolated
_NEAR = 0.3 * HISTORY_STEP  # a sighting this close to a grid time counts as seen there

# An id further than these allow from where it was heading belongs to another agent now.
_SLACK = 2.0  # metres
_MAX_SPEED = 70.0  # m/s
_MAX_ACCELERATION = 8.0  # m/s²


class _Frame(NamedTuple):
    stamp: int
    ids: Array  # rising
    poses: Array


class History:
    """The last two seconds of checked frames, which must come in order of their stamps."""

    def __init__(self) -> None:
        self._frames: deque[_Frame] = deque()

    def clear(self) -> None:
        self._frames.clear()

    def add(self, tracks: Tracks) -> None:
        frames = self._frames
        if len(frames) > 1 and frames[-1].stamp - frames[-2].stamp < _MIN_SPACING:
            frames.pop()
        order = tracks.ids.argsort()
        frames.append(_Frame(tracks.stamp, tracks.ids[order], tracks.poses[order]))
        # One frame beyond the span stays, to interpolate the oldest pose from.
        while len(frames) > 1 and frames[1].stamp <= tracks.stamp - _SPAN:
            frames.popleft()

    def poses(self, ids: Array) -> Array:
        """float64 (A, HISTORY_POSES, 3) up to the newest frame; NaN where an agent was not seen."""
        stamps, frame_ids, poses = zip(*self._frames, strict=True)
        times = np.array([(stamp - stamps[-1]) / SECOND for stamp in stamps])
        starts = np.cumsum([0, *map(len, frame_ids)])
        return _resample(ids, times, starts, np.concatenate(frame_ids), np.concatenate(poses))


@kernel
def _resample(wanted: Array, times: Array, starts: Array, ids: Array, poses: Array) -> Array:
    history = np.full((len(wanted), HISTORY_POSES, 3), np.nan)
    frames, rows = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    for agent in range(len(wanted)):
        count = 0
        for frame in range(len(times)):
            start, stop = starts[frame], starts[frame + 1]
            row = start + np.searchsorted(ids[start:stop], wanted[agent])
            if row < stop and ids[row] == wanted[agent]:
                if count and _jumped(times, poses, frames[:count], rows[:count], frame, row):
                    count = 0
                frames[count], rows[count] = frame, row
                count += 1
        if count:
            _fill(history[agent], times, poses, frames[:count], rows[:count])
    return history


@helper
def _jumped(times: Array, poses: Array, frames: Array, rows: Array, frame: int, row: int) -> bool:
    """Whether a sighting is out of reach of those before it."""
    gap, span = times[frame] - times[frames[-1]], times[frames[-1]] - times[frames[0]]
    first, last = rows[0], rows[-1]
    ahead = gap / span if span else 0.0
    dx = poses[row, 0] - poses[last, 0] - ahead * (poses[last, 0] - poses[first, 0])
    dy = poses[row, 1] - poses[last, 1] - ahead * (poses[last, 1] - poses[first, 1])
    speed_error = _SLACK / 2 / span + _MAX_ACCELERATION * (span + gap) / 2 if span else _MAX_SPEED
    return gap > _MAX_SPACING or math.hypot(dx, dy) > _SLACK + speed_error * gap


@helper
def _fill(history: Array, times: Array, poses: Array, frames: Array, rows: Array) -> None:
    for axis in range(3):
        history[-1, axis] = poses[rows[-1], axis]
    after = 1
    for place in range(HISTORY_POSES - 1 if len(rows) > 1 else 0):
        time = (place + 1 - HISTORY_POSES) * HISTORY_STEP
        while after < len(rows) - 1 and times[frames[after]] < time:
            after += 1
        early, late = times[frames[after - 1]], times[frames[after]]
        unbroken = frames[after] == frames[after - 1] + 1 and early <= time
        if unbroken or min(abs(time - early), abs(time - late)) <= _NEAR:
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
