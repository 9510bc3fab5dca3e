"""A few frames from all through a bag, made small enough to embed in the report."""

import base64
import json
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array, Mixture, Tracks
from traj_agg_ros.core.ids import find_rows, find_unsorted, take_rows
from traj_agg_ros.evaluation.scoring.ledger import Snapshot
from traj_agg_ros.evaluation.scoring.truth import steps_of

_PATHS = 1_000  # in one scene
_AGENTS, _AROUND_AN_INCIDENT = 60, 12
_MODES = 3  # of each model
_POINTS, _TRUE_POINTS = 6, 12  # of each path
_MOST = 2**15 - 1  # of an int16
_LEAST_STRIDE = 5  # frames between scenes
_LARGEST = 50.0  # metres: a longer box is a fault of the tracker, and would hide the scene


class Scenes:
    """Keeps, as JSON, at most `most` evenly spaced scenes of `frames`, and those of incidents."""

    def __init__(self, most: int, frames: int, horizon: float) -> None:
        self._scenes: list[tuple[float, str]] = []
        self._most, self._horizon = most, horizon
        self._stride = max(_LEAST_STRIDE, -(-frames // max(most, 1)))
        self._waited, self._fullest = self._stride, 0

    @property
    def kept(self) -> list[str]:
        return [text for _, text in sorted(self._scenes, key=lambda scene: scene[0])]

    def offer(self, snapshot: Snapshot) -> None:
        answered = sum(len(mixture.ids) > 0 for mixture in snapshot.mixtures)
        self._waited += 1
        self._fullest = max(self._fullest, answered)
        # Waiting a little for a frame with all its experts keeps the slower ones in the picture.
        due = self._stride if answered == self._fullest else 2 * self._stride
        if self._most and self._waited >= due and len(snapshot.futures.ids):
            self._waited = self._fullest = 0
            self._keep(snapshot)

    def add_incident(self, snapshot: Snapshot, agent: int) -> None:
        if self._most:
            self._keep(snapshot, agent)

    def _keep(self, snapshot: Snapshot, agent: int | None = None) -> None:
        steps = int(steps_of(self._horizon, snapshot.time_step))
        scene = {"time": round(snapshot.elapsed, 3), **_scene(snapshot, steps, agent)}
        kept = snapshot.elapsed, json.dumps(scene, separators=(",", ":"), allow_nan=False)
        if kept not in self._scenes:
            self._scenes.append(kept)


def _scene(snapshot: Snapshot, steps: int, incident: int | None) -> dict[str, Any]:
    """The agents around the incident's, or else around the one that the aggregate has most wrong.

    Paths are measured from their agent. Where its track ends early, they are all cut there.
    """
    futures, models = snapshot.futures, snapshot.mixtures[: len(snapshot.weights.experts) + 1]
    tracks = _predicted(snapshot, models[-1].ids)
    if not (total := len(tracks.ids)):
        return {"total": 0, "agents": []}
    rows = find_rows(futures.ids, tracks.ids)
    known = np.minimum(take_rows(futures.known, rows, 0), steps)
    places = _spaced(np.maximum(known, 1), _TRUE_POINTS)
    truths = take_rows(futures.poses, rows, np.nan)[np.arange(total)[:, None], places, :2]
    truths -= tracks.poses[:, None, :2]
    shown = np.where(known > 0, known, steps)
    tops = [_top_modes(mixture, tracks, shown, mixture is models[-1]) for mixture in models]
    paths = np.stack([own for own, _ in tops], axis=1)
    errors = np.linalg.norm(paths[:, :, 0, -2:] - truths[:, None, -1], axis=2)
    errors[~np.column_stack([reaching for _, reaching in tops])] = np.nan

    focus = np.where(known == steps, np.nan_to_num(errors[:, -1]), -1).argmax()
    if incident is not None:
        focus = (tracks.ids == np.uint64(incident)).argmax()
    most = _AGENTS if incident is None else _AROUND_AN_INCIDENT
    room = min(most, _PATHS // paths[0, ..., 0].size)
    distances = np.hypot(*(tracks.poses[:, :2] - tracks.poses[focus, :2]).T)
    distances[focus] = -1
    near = distances.argsort(kind="stable")[: max(room, 1)]

    assert tracks.sizes is not None
    weights = take_rows(snapshot.weights.weights, find_rows(snapshot.weights.ids, tracks.ids), 0)
    columns = {
        "id": tracks.ids.astype(str),  # JavaScript's numbers hold only 53 bits
        "kind": np.array([kind.name.lower() for kind in AgentClass])[tracks.labels],
        "pose": _or_none(tracks.poses),
        "size": np.nan_to_num(tracks.sizes).clip(0, _LARGEST).round(1),
        "weights": np.rint(100 * weights).astype(int),
        "known": (known * snapshot.time_step).round(2),
        "ended": known < steps,
        "errors": _or_none(errors),
    }
    values = zip(*(column[near].tolist() for column in columns.values()), strict=True)
    return {
        "total": total,
        "incident": incident is not None,
        "agents": [dict(zip(columns, own, strict=True)) for own in values],  # the focus first
        "paths": _pack(paths[near]),
        "truths": _pack(np.insert(truths[near].reshape(len(near), -1), 0, 1, axis=1)),
    }


def _predicted(snapshot: Snapshot, ids: Array) -> Tracks:
    """Those of these agents that have a future, and then those that are tracked and have none."""
    futures, tracks = snapshot.futures, snapshot.tracks
    parts = [(futures.ids, futures.present, futures.classes, futures.sizes)]
    if tracks is not None:
        last = tracks.select(~np.isin(tracks.ids, futures.ids))
        sizes = np.zeros((len(last.ids), 2)) if last.sizes is None else last.sizes
        parts.append((last.ids, last.poses, last.labels, sizes))
    every, poses, classes, sizes = map(np.concatenate, zip(*parts, strict=True))
    return Tracks(snapshot.stamp, every, poses, classes, sizes=sizes).select(np.isin(every, ids))


def _top_modes(mixture: Mixture, tracks: Tracks, steps: Array, ranked: bool) -> tuple[Array, Array]:
    """For each agent: its top modes as a probability and x, y pairs, and if they last `steps`."""
    paths = np.full((len(tracks.ids), _MODES, 1 + 2 * _POINTS), np.nan)
    reaching = np.zeros(len(tracks.ids), bool)
    agents = find_unsorted(tracks.ids, mixture.ids)
    owners, lengths = mixture.owners, mixture.lengths.astype(int)
    wanted = take_rows(steps, agents, 0)[owners]
    order = np.lexsort((-mixture.probabilities * (not ranked), lengths < wanted, owners))
    places = np.arange(len(order)) - mixture.starts[owners]
    kept = (places < _MODES) & (wanted > 0)
    modes, places, rows = order[kept], places[kept], agents[owners[kept]]
    points = mixture.means[modes[:, None], _spaced(np.minimum(lengths, wanted)[modes], _POINTS), :2]
    points = points + (mixture.origins[owners[kept]] - tracks.poses[rows, :2])[:, None]
    paths[rows, places, 0] = mixture.probabilities[modes]
    paths[rows, places, 1:] = points.reshape(-1, 2 * _POINTS)
    reaching[rows[(lengths >= wanted)[modes]]] = True
    return paths, reaching


def _or_none(values: Array) -> Array:
    """To two decimals, for JSON, which has no NaN."""
    rounded = values.round(2).astype(object)
    rounded[~np.isfinite(values)] = None
    return rounded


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
