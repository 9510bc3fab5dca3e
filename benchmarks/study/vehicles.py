"""Reads vehicles' tracks with published models' predictions, from a NumPy `.npz`.

`tracks/stamps` and `tracks/counts` have an entry for each frame. Poses, velocities, means and
spreads are integers in zigzag coding, stored as planes of bytes along a first axis, lowest first.
For R agent-frames in all, L modes and K steps, the other keys are:

    tracks/ids, classes, has_heading  (R,)
    tracks/sizes                      (R, 2), or absent
    tracks/poses, velocities          (3, R) and (2, R)
    <model>/rows                      (R,): a mask of the N agent-frames that it predicted
    <model>/time_step                 seconds
    <model>/probabilities             (N, L), or absent
    <model>/means                     (2, L, K, N): second differences over time of x and y,
                                      from the tracked position
    <model>/spread                    (3, L, K, N): the same of ln σx, ln σy and atanh ρ, or absent
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from traj_agg_ros.core import Mixture, Tracks
from traj_agg_ros.core.frames import Array
from traj_agg_ros.experts.output import to_mixture

MODELS = ("trajectron", "walenet", "stdan", "mantra")

# What one stored unit is worth.
_POSE_UNITS = np.array([1e-3, 1e-3, 1e-4])  # m, m and rad
_VELOCITY_UNIT = 1e-3  # m/s
_PATH_UNIT = 0.005  # m for the means; also of the spread's logarithms and atanh


class Stretch:
    """The tracks of one file, and each model's answers on its own time step."""

    def __init__(self, path: Path) -> None:
        arrays: Mapping[str, Array] = dict(np.load(path))
        self._arrays = arrays
        poses = _integers(arrays["tracks/poses"]).T * _POSE_UNITS
        poses[~arrays["tracks/has_heading"], 2] = np.nan
        velocities = (_integers(arrays["tracks/velocities"]).T * _VELOCITY_UNIT).astype(np.float32)
        ids, sizes = arrays["tracks/ids"].astype(np.uint64), arrays.get("tracks/sizes")
        everyone = Tracks(0, ids, poses, arrays["tracks/classes"], velocities, sizes)
        stamps, ends = arrays["tracks/stamps"].tolist(), arrays["tracks/counts"].cumsum()
        self._rows = dict(zip(stamps, np.split(np.arange(len(ids)), ends[:-1]), strict=True))
        self.frames = [replace(everyone.select(r), stamp=s) for s, r in self._rows.items()]

    def predict(self, model: str, tracks: Tracks) -> Mixture:
        """For the agents of this frame that the model had enough history for, if any."""
        arrays, rows = self._arrays, self._rows[tracks.stamp]
        predicted = arrays[f"{model}/rows"]
        first = np.count_nonzero(predicted[: rows[0]]) if len(rows) else 0
        own = slice(first, first + np.count_nonzero(predicted[rows]))

        def over_time(key: str) -> Array:
            """(agents, modes, steps, values), from second differences."""
            differences = _integers(arrays[f"{model}/{key}"][..., own]).transpose(3, 1, 2, 0)
            return differences.cumsum(axis=2).cumsum(axis=2) * _PATH_UNIT

        chances = sigmas = rho = None
        if f"{model}/probabilities" in arrays:
            chances = arrays[f"{model}/probabilities"][own].astype(float)
            chances /= chances.sum(axis=1, keepdims=True)
        if f"{model}/spread" in arrays:
            spread = over_time("spread")
            sigmas, rho = np.exp(spread[..., :2]), np.tanh(spread[..., 2])
        return to_mixture(
            tracks.select(predicted[rows]),
            float(arrays[f"{model}/time_step"]),
            over_time("means"),
            frame="offset",
            probabilities=chances,
            sigmas=sigmas,
            rho=rho,
        )


def _integers(planes: Array) -> Array:
    """From planes of bytes, lowest first. The lowest bit is the sign, as in zigzag coding."""
    coded = np.tensordot(256 ** np.arange(len(planes)), planes, axes=1)
    return np.where(coded % 2, -(coded + 1) // 2, coded // 2)
