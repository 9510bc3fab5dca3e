"""Reads an ETH/UCY scene with published models' predictions, from a NumPy `.npz`.

`tracks/stamps` and `tracks/counts` have an entry for each frame, and `tracks/ids` and `tracks/xy`
one for each agent-frame. For N agent-frames and L modes, each model has:

    <model>/stamps, ids    (N,)           nanoseconds, and the agent
    <model>/probabilities  (N, L)
    <model>/means          (2, L, N, 12)  second differences over time of x and y, from the track
    <model>/covariances    (3, L, N, 12)  σx, σy and atanh ρ; absent for a model that gives samples
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from traj_agg_ros.core import AgentClass, Mixture, Tracks
from traj_agg_ros.core.frames import Array

MODELS = ("stgcnn", "sgcn", "implicit", "trajectron")
TIME_STEP, STEPS = 0.4, 12


class Scene:
    def __init__(self, path: Path) -> None:
        self._arrays: Mapping[str, Array] = dict(np.load(path))
        ids, xy, counts = (self._arrays[f"tracks/{key}"] for key in ("ids", "xy", "counts"))
        poses = np.pad(xy.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)
        classes = np.full(len(ids), AgentClass.PEDESTRIAN, np.uint8)
        everyone, ends = Tracks(0, ids.astype(np.uint64), poses, classes), counts.cumsum()
        self.frames = []
        for stamp, end, count in zip(self._arrays["tracks/stamps"], ends, counts, strict=True):
            self.frames.append(everyone.select(np.arange(end - count, end, dtype=int)))
            self.frames[-1].stamp = int(stamp)

    def predict(self, model: str, tracks: Tracks) -> Mixture:
        """What the model gave for this frame. None gives a heading."""
        rows = np.flatnonzero(self._arrays[f"{model}/stamps"] == tracks.stamp)
        own = {
            key: self._arrays[f"{model}/{key}"][:, :, rows].astype(np.float32).swapaxes(1, 2)
            for key in ("means", "covariances")
            if f"{model}/{key}" in self._arrays
        }
        x, y = own["means"].cumsum(axis=3).cumsum(axis=3)
        paths, covariances = np.stack([x, y, np.full_like(x, np.nan)], axis=3), None
        if "covariances" in own:
            sx, sy, slant = own["covariances"]
            covariances = np.stack([sx**2, np.tanh(slant) * sx * sy, sy**2, 0 * sx], axis=3)
        chances = self._arrays[f"{model}/probabilities"][rows].astype(np.float32)
        chances /= chances.sum(axis=1, keepdims=True)
        agents = np.nonzero(self._arrays[f"{model}/ids"][rows, None] == tracks.ids.astype(int))[1]
        return Mixture.from_paths(tracks.select(agents), TIME_STEP, paths, chances, covariances)
