"""A few frames from all through a bag, made small enough to embed in the report."""

import base64
import json
import math
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Aggregate, Array, Mixture, Tracks
from traj_agg_ros.evaluation.scoring.truth import Futures

_PATHS = 1_000  # in one scene
_AGENTS = 60
_MODES = 3  # of each model
_POINTS, _TRUE_POINTS = 6, 12  # of each path
_MOST = 2**15 - 1
_LEAST_STRIDE = 5  # frames between scenes
_LARGEST = 50.0  # metres


class Scenes:
    """Keeps at most `most` evenly spaced scenes, as JSON, even if it gets more `frames`."""

    def __init__(self, most: int, frames: int) -> None:
        self.kept: list[str] = []
        self._most = most
        self._stride = max(_LEAST_STRIDE, -(-frames // max(most, 1)))
        self._waited, self._fullest = self._stride, 0

    def offer(
        self, time: float, aggregate: Aggregate, tracks: Tracks | None, futures: Futures
    ) -> None:
        self._waited += 1
        self._fullest = max(self._fullest, len(aggregate.answers))
        # Waiting a little for a frame with all its experts keeps the slower ones in the picture.
        due = self._stride if len(aggregate.answers) == self._fullest else 2 * self._stride
        if not self._most or self._waited < due or tracks is None or not len(futures.ids):
            return
        self._waited = self._fullest = 0
        scene = {"time": round(time, 1), **_scene(aggregate, tracks, futures)}
        self.kept.append(json.dumps(scene, separators=(",", ":"), allow_nan=False))
        if len(self.kept) > self._most:
            self.kept, self._stride = self.kept[::2], self._stride * 2


def _scene(aggregate: Aggregate, tracks: Tracks, futures: Futures) -> dict[str, Any]:
    """The agents nearest the middle of the traffic. Paths are measured from their agent."""
    names = aggregate.weights.experts
    tracks = tracks.select(np.isin(tracks.ids, aggregate.mixture.ids))
    total = len(tracks.ids)
    if not total:
        return {"total": 0, "agents": []}
    distances = np.hypot(*(tracks.poses[:, :2] - np.median(tracks.poses[:, :2], axis=0)).T)
    room = min(_AGENTS, max(1, _PATHS // (_MODES * (len(names) + 1))))
    tracks = tracks.select(distances.argsort()[:room])

    paths = np.full((len(tracks.ids), len(names) + 1, _MODES, 1 + 2 * _POINTS), np.nan)
    for model, name in enumerate(names):
        if name in aggregate.answers:
            _fill_paths(aggregate.answers[name], tracks, False, paths[:, model])
    _fill_paths(aggregate.mixture, tracks, True, paths[:, -1])

    sizes = np.zeros((len(tracks.ids), 2)) if tracks.sizes is None else tracks.sizes
    sizes = np.nan_to_num(sizes).clip(0, _LARGEST).astype(float).round(1)
    classes = np.zeros(len(tracks.ids), int) if tracks.classes is None else tracks.classes
    weights = aggregate.weights.weights[aggregate.weights.ids.searchsorted(tracks.ids)]
    columns = tracks.ids, classes, tracks.poses.round(2), sizes, np.rint(100 * weights).astype(int)
    agents = [
        {
            "id": str(key),  # JavaScript's numbers hold only 53 bits
            "kind": AgentClass(kind).name,
            "pose": [x, y, None if math.isnan(heading) else heading],
            "size": size,
            "weights": percents,
        }
        for key, kind, (x, y, heading), size, percents in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]
    return {
        "total": total,
        "agents": agents,
        "paths": _pack(paths),
        "truths": _truths(futures, tracks),
    }


def _fill_paths(mixture: Mixture, tracks: Tracks, ranked: bool, paths: Array) -> None:
    """The top modes of each agent of `tracks`: the probability, and then x, y pairs."""
    agents, rows = np.nonzero(tracks.ids[:, None] == mixture.ids)
    starts, every = mixture.starts, np.arange(len(mixture.probabilities))
    if not ranked:
        every = np.lexsort((-mixture.probabilities, starts.searchsorted(every, "right")))
    owners, places = np.nonzero(np.arange(_MODES) < mixture.mode_counts[rows, None])
    modes = every[starts[rows][owners] + places]
    steps = mixture.mode_steps
    steps = np.full(len(modes), mixture.steps) if steps is None else steps[modes].astype(int)
    shifts = (mixture.origins[rows] - tracks.poses[agents, :2])[owners, None]
    points = mixture.means[modes[:, None], _spaced(steps, _POINTS), :2] + shifts
    paths[agents[owners], places, 0] = mixture.probabilities[modes]
    paths[agents[owners], places, 1:] = points.reshape(-1, 2 * _POINTS)


def _truths(futures: Futures, tracks: Tracks) -> dict[str, Any]:
    agents, rows = np.nonzero(tracks.ids[:, None] == futures.ids)
    points = futures.poses[rows[:, None], _spaced(futures.known[rows], _TRUE_POINTS), :2]
    paths = np.full((len(tracks.ids), 1 + 2 * _TRUE_POINTS), np.nan)
    paths[agents, 0] = 1
    paths[agents, 1:] = (points - tracks.poses[agents, None, :2]).reshape(-1, 2 * _TRUE_POINTS)
    return _pack(paths)


def _pack(paths: Array) -> dict[str, Any]:
    """Rows of int16 in base64: the unit in centimetres or 0 for no path, the percent, the points.

    Written as JSON's numbers, they would be slower and larger.
    """
    rows = 100 * paths.reshape(-1, paths.shape[-1])
    units = np.ceil(np.abs(rows[:, 1:]).max(axis=1, keepdims=True) / _MOST).clip(1, _MOST)
    table = np.nan_to_num(np.hstack([units, rows[:, :1], rows[:, 1:] / units]), copy=False)
    data = np.rint(table).clip(-_MOST, _MOST).astype("<i2").tobytes()
    return {"width": table.shape[1], "data": base64.b64encode(data).decode()}


def _spaced(steps: Array, count: int) -> Array:
    """For each number of steps, `count` of them that end on the last."""
    return (steps[..., None] * np.arange(1, count + 1) - 1) // count
