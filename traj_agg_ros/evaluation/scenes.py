"""A few frames from all through a bag, made small enough to embed in the report."""

import json
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Aggregate, Array, Mixture, Tracks
from traj_agg_ros.evaluation.truth import Futures

_PATHS = 1_000  # in one scene
_AGENTS = 60
_MODES = 3  # of each model
_POINTS = 6  # of each path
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
    """The agents nearest the middle of the traffic. Paths are centimetres from their agent."""
    names = aggregate.weights.experts
    tracks = tracks.select(np.isin(tracks.ids, aggregate.mixture.ids))
    total = len(tracks.ids)
    if not total:
        return {"total": 0, "agents": []}
    distances = np.hypot(*(tracks.poses[:, :2] - np.median(tracks.poses[:, :2], axis=0)).T)
    room = min(_AGENTS, max(1, _PATHS // (_MODES * (len(names) + 1))))
    tracks = tracks.select(distances.argsort()[:room])

    models = [
        _paths(aggregate.answers[name], tracks, False) if name in aggregate.answers else {}
        for name in names
    ] + [_paths(aggregate.mixture, tracks, True)]
    sizes = np.zeros((len(tracks.ids), 2)) if tracks.sizes is None else tracks.sizes
    sizes = np.nan_to_num(sizes).clip(0, _LARGEST).astype(float).round(1)
    weights = aggregate.weights.weights[aggregate.weights.ids.searchsorted(tracks.ids)]
    rows = {key: row for row, key in enumerate(futures.ids.tolist())}
    agents = []
    for index, key in enumerate(tracks.ids.tolist()):
        x, y, heading = tracks.poses[index].tolist()
        truth = np.empty((0, 2))
        if key in rows:
            known = futures.known[rows[key]]
            truth = futures.poses[rows[key], _spaced(np.array(known), 2 * _POINTS), :2] - (x, y)
        agents.append(
            {
                "id": str(key),  # JavaScript's numbers hold only 53 bits
                "kind": AgentClass(0 if tracks.classes is None else tracks.classes[index]).name,
                "pose": [
                    round(x, 2),
                    round(y, 2),
                    None if np.isnan(heading) else round(heading, 2),
                ],
                "size": sizes[index].tolist(),
                "weights": _hundredths(weights[index]),
                "truth": _hundredths(truth.ravel()),
                "paths": [paths.get(index, []) for paths in models],
            }
        )
    return {"total": total, "agents": agents}


def _paths(mixture: Mixture, tracks: Tracks, ranked: bool) -> dict[int, list[list[int]]]:
    """The top modes of each agent of `tracks`: the probability in percent, and then x, y pairs."""
    agents, rows = np.nonzero(tracks.ids[:, None] == mixture.ids)
    starts, every = mixture.starts, np.arange(len(mixture.probabilities))
    if not ranked:
        every = np.lexsort((-mixture.probabilities, starts.searchsorted(every, "right")))
    owners, places = np.nonzero(np.arange(_MODES) < mixture.mode_counts[rows, None])
    modes = every[starts[rows][owners] + places]
    if not len(modes):
        return {}
    steps = mixture.mode_steps
    steps = np.full(len(modes), mixture.steps) if steps is None else steps[modes].astype(int)
    shifts = (mixture.origins[rows] - tracks.poses[agents, :2])[owners, None]
    points = mixture.means[modes[:, None], _spaced(steps, _POINTS)][..., :2] + shifts
    table = np.column_stack([mixture.probabilities[modes], points.reshape(len(modes), -1)])
    paths: dict[int, list[list[int]]] = {}
    for agent, path in zip(agents[owners].tolist(), _hundredths(table), strict=True):
        paths.setdefault(agent, []).append(path)
    return paths


def _spaced(steps: Array, count: int) -> Array:
    """For each number of steps, `count` of them that end on the last."""
    return (steps[..., None] * np.arange(1, count + 1) - 1) // count


def _hundredths(values: Array) -> Any:
    return np.rint(values * 100).astype(np.int64).tolist()
