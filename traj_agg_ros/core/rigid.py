"""Rigid motions, and frames moved by them."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture, SpatialTracks, Tracks


def rotation_matrices(quaternions: Array) -> Array:
    """(..., 3, 3) from unit quaternions (..., 4), in ROS's order: x, y, z, w."""
    x, y, z, w = np.moveaxis(quaternions, -1, 0)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def yaws_of(quaternions: Array) -> Array:
    """Where x points, seen from above, for rows of x, y, z, w of any length. Zeros give 0."""
    x, y, z, w = quaternions.T
    return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def moved_poses(poses: Array, motion: Array) -> Array:
    """Poses (..., 3) at height 0, moved by a 4 × 4 matrix and then seen from above."""
    moved = _turned_poses(poses, motion[:2, :2])
    moved[..., :2] += motion[:2, 3]
    return moved


def moved_tracks(tracks: Tracks, motion: Array, frame_id: str) -> Tracks:
    """Velocities are over the ground, in any frame, so they are only turned."""
    poses, velocities = moved_poses(tracks.poses, motion), tracks.velocities
    if isinstance(tracks, SpatialTracks):
        poses[:, :2] += tracks.heights[:, None] * motion[:2, 2]
        forwards = tracks.forwards @ motion[:2, :3].T
        poses[:, 2] = np.arctan2(forwards[:, 1], forwards[:, 0])
    if velocities is not None:
        velocities = velocities @ motion[:2, :2].T.astype(np.float32)
    return Tracks(
        tracks.stamp, tracks.ids, poses, tracks.classes, velocities, tracks.sizes, frame_id
    )


def moved_mixture(mixture: Mixture, motion: Array, frame_id: str) -> Mixture:
    (a, b), (c, d) = turn = motion[:2, :2]
    covariances = mixture.covariances
    if covariances is not None:
        # A Σ Aᵀ, as a map of var x, cov xy, var y and var heading.
        terms = [
            [a * a, 2 * a * b, b * b, 0],
            [a * c, a * d + b * c, b * d, 0],
            [c * c, 2 * c * d, d * d, 0],
            [0, 0, 0, 1],
        ]
        covariances = (covariances @ np.transpose(terms)).astype(np.float32)
    return replace(
        mixture,
        origins=mixture.origins @ turn.T + motion[:2, 3],
        means=_turned_poses(mixture.means, turn),
        covariances=covariances,
        frame_id=frame_id,
    )


def _turned_poses(poses: Array, turn: Array) -> Array:
    (a, b), (c, d) = turn.astype(poses.dtype)
    x, y, cos, sin = poses[..., 0], poses[..., 1], np.cos(poses[..., 2]), np.sin(poses[..., 2])
    heading = np.arctan2(c * cos + d * sin, a * cos + b * sin)
    return np.stack([a * x + b * y, c * x + d * y, heading], axis=-1)
