"""Autoware's objects as our tracks and mixtures. Unsound values pass, for `core.checks` to name."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks
from traj_agg_ros.core.mixing.interpolation import SLACK, Interpolator
from traj_agg_ros.core.rigid import yaws_of
from traj_agg_ros.errors import MessageError
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.hashed_ids import agent_id

SIGN_UNKNOWN, AVAILABLE = 1, 2  # of an orientation
_CYLINDER, _POLYGON = b"\x01", b"\x02"
_CLEAR_SPEED = 0.5  # m/s along the body; any slower, and motion does not tell front from back
_STRIDE_DOUBT = 0.7  # strides: under 1, or a path that starts at its object would be ahead of it


@np.errstate(all="ignore")
def to_tracks(message: cdr.TrackedObjects) -> Tracks:
    poses, twists = cdr.poses_and_twists(message.objects)
    yaws, forward, left = yaws_of(poses[:, 3:]), twists[:, 0], twists[:, 1]
    cos, sin = np.cos(yaws), np.sin(yaws)
    velocities = np.column_stack([cos * forward - sin * left, sin * forward + cos * left])

    availabilities = np.array(message.availabilities)
    by_motion = (availabilities == SIGN_UNKNOWN) & (np.abs(forward) >= _CLEAR_SPEED)
    headings = np.where(by_motion & (forward < 0), np.arctan2(-sin, -cos), yaws)
    headings[~by_motion & (availabilities != AVAILABLE)] = np.nan
    return Tracks(
        stamp=message.stamp,
        ids=_ids(message.objects),
        poses=np.column_stack([poses[:, :2], headings]),
        classes=np.array([item.label for item in message.objects], np.uint8),
        velocities=velocities.astype(np.float32),
        sizes=np.array([_size(item) for item in message.objects], np.float32).reshape(-1, 2),
        frame_id=message.frame_id,
    )


@np.errstate(all="ignore")
def to_mixture(message: cdr.PredictedObjects) -> Mixture:
    """The paths on their finest time step, each to its own end. An object with none is left out."""
    objects, counts, paths = [], [], []
    for item, all_paths in zip(message.objects, from_now(message).paths, strict=True):
        if futures := [path for path in all_paths if path.length > 1]:  # the first pose is now
            objects.append(item)
            counts.append(len(futures))
            paths += futures
    origins = np.array(cdr.poses_and_twists(objects)[0][:, :2])
    time_step, mode_steps, means = _on_one_grid(paths, np.repeat(origins, counts, axis=0))
    return Mixture(
        stamp=message.stamp,
        time_step=time_step,
        ids=_ids(objects),
        mode_counts=np.array(counts, np.uint32),
        origins=origins,
        probabilities=_probabilities(np.array([path.confidence for path in paths]), counts),
        means=means,
        mode_steps=None if (mode_steps == means.shape[1]).all() else mode_steps.astype(np.uint32),
        frame_id=message.frame_id,
    )


def as_tracked(message: cdr.PredictedObjects) -> cdr.TrackedObjects:
    """The objects that a predictor copied from the tracker. Each is taken to face its true way."""
    objects = message.objects
    return cdr.TrackedObjects(message.stamp, message.frame_id, objects, [AVAILABLE] * len(objects))


@np.errstate(all="ignore")
def from_now(message: cdr.PredictedObjects) -> cdr.PredictedObjects:
    """`message` with paths that start at its stamp.

    The diffusion planner's start one step later, which shows in where they start: a stride ahead
    of their objects. The objects vote by their speed, since a slow one's stride is lost in noise.
    """
    firsts = [
        (item, paths[0]._replace(poses=paths[0].poses[: 2 * cdr.POSE_BYTES]))
        for item, paths in zip(message.objects, message.paths, strict=True)
        if paths and paths[0].length > 1
    ]
    positions = cdr.poses_and_twists([item for item, _ in firsts])[0][:, :2] @ [1, 1j]
    first, second = (poses_of([path for _, path in firsts])[:, :2] @ [1, 1j]).reshape(-1, 2).T
    strides = second - first
    a_stride_ahead = abs(first - positions - strides) < abs(strides) * _STRIDE_DOUBT
    if not np.nansum(np.where(a_stride_ahead, 1, -1) * abs(strides)) > 0:
        return message
    paths = [
        [path._replace(poses=item.kinematics[: cdr.POSE_BYTES] + path.poses) for path in paths]
        for item, paths in zip(message.objects, message.paths, strict=True)
    ]
    return replace(message, paths=paths)


def poses_of(paths: list[cdr.Path]) -> Array:
    """float64 (P, 7): the poses of one path after another."""
    return np.frombuffer(b"".join(path.poses for path in paths), "<f8").reshape(-1, 7)


def _ids(objects: list[cdr.Object]) -> Array:
    return np.array([agent_id(item.uuid) for item in objects], np.uint64)


def _size(item: cdr.Object) -> tuple[float, float]:
    length, width, _ = np.frombuffer(item.dimensions, "<f8")
    if item.shape_type == _POLYGON and item.footprint:
        length, width, _ = np.ptp(np.frombuffer(item.footprint, "<f4").reshape(-1, 3), axis=0)
    return length, length if item.shape_type == _CYLINDER else width


def _probabilities(confidences: Array, counts: list[int]) -> Array:
    """Confidences that sum to 1 for each object, and are equal where none was given."""
    owners = np.repeat(np.arange(len(counts)), counts)
    totals = np.bincount(owners, np.abs(confidences))[owners]
    equal = 1 / np.array(counts)[owners]
    return np.where(totals == 0, equal, confidences / totals).astype(np.float32)


def _on_one_grid(paths: list[cdr.Path], origins: Array) -> tuple[float, Array, Array]:
    """The time step, each path's steps on it, and the means. A path with no valid step has none."""
    if not paths:
        return 0.1, np.empty(0), np.empty((0, 1, 3), np.float32)
    lengths = np.array([path.length for path in paths])
    own_steps = np.array([path.time_step for path in paths]) / SECOND
    valid = (own_steps >= limits.MIN_TIME_STEP) & (own_steps <= limits.MAX_TIME_STEP)
    if not valid.any():
        raise MessageError("bad_time_step", f"the paths' `time_step` is {own_steps[0]:g} s")
    time_step = float(own_steps[valid].min())
    paces = np.where(valid, time_step / own_steps, 1.0)  # own steps in one step of the grid
    mode_steps = np.where(valid, (lengths - 1) / paces + SLACK, 0).astype(np.int64)
    steps = int(mode_steps.max())
    size = len(paths) * steps * limits.POSE_BYTES
    if steps > limits.MAX_STEPS or size > limits.MAX_MESSAGE_BYTES:
        detail = f"{len(paths)} paths of up to {steps} steps of {time_step:g} s are too many"
        raise MessageError("over_limit", detail)

    poses = poses_of(paths)
    flat = np.empty((len(poses), 3), np.float32)
    for axis in (0, 1):
        flat[:, axis] = poses[:, axis] - np.repeat(origins[:, axis], lengths)
    flat[:, 2] = yaws_of(poses[:, 3:])

    # Each step's place among its path's poses. The last pose pads the steps past its end.
    places = np.minimum(np.arange(1, steps + 1) * paces[:, None], lengths[:, None] - 1)
    means = Interpolator(lengths.cumsum() - lengths, lengths, places).poses(flat)
    return time_step, mode_steps, means
