"""Field-by-field conversion between messages and frames, for rclpy and rosbags objects alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture, Signals, Tracks, Weights
from traj_agg_ros.errors import MessageError


@dataclass(slots=True, eq=False)
class PredictedScene:
    """A row for each agent that is tracked or predicted, at the same index in every field."""

    stamp: int
    tracks: Tracks
    predictions: Mixture
    bases: Array  # uint8 (A,), each a `planner.Basis`
    corrections: Array  # float32 (A,), in metres
    frame_id: str = "map"


@dataclass(slots=True, eq=False)
class Snapshot:
    """An aggregator's settings and state, as JSON. `snapshot.py` makes and opens one."""

    stamp: int
    restarted: bool
    config: str
    state: str
    frame_id: str = ""


Frame = Tracks | Mixture | Weights | Signals | PredictedScene | Snapshot

_U1, _U2, _U4, _U8, _F4, _F8 = map(np.dtype, ("u1", "u2", "u4", "u8", "f4", "f8"))

#: Each frame's message, and the element type of each of its array fields.
LAYOUTS: dict[type, tuple[str, dict[str, "np.dtype[Any]"]]] = {
    Tracks: (
        "TrackedAgents",
        {"ids": _U8, "classes": _U1, "poses": _F8, "velocities": _F4, "sizes": _F4},
    ),
    Mixture: (
        "MixturePredictions",
        {
            "ids": _U8,
            "mode_counts": _U4,
            "origins": _F8,
            "probabilities": _F4,
            "means": _F4,
            "covariances": _F4,
            "mode_steps": _U4,
            "sources": _U2,
        },
    ),
    Weights: ("ExpertWeights", {"shared": _F4, "ids": _U8, "weights": _F4}),
    Signals: ("SignalStates", {"ids": _U8, "states": _U1}),
    PredictedScene: ("PredictedScene", {"bases": _U1, "corrections": _F4}),
    Snapshot: ("AggregatorState", {}),
}


def kind_of(frame: Frame) -> type:
    """Its class among those of `LAYOUTS`, of which it may be a subclass."""
    return next(kind for kind in LAYOUTS if isinstance(frame, kind))


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def read_tracks(message: Any) -> Tracks:
    fields = _Fields(message, Tracks)
    agents = len(message.ids)
    return Tracks(
        stamp=stamp_of(message),
        ids=fields.required("ids", agents),
        poses=fields.required("poses", agents, 3),
        classes=fields.optional("classes", agents),
        velocities=fields.optional("velocities", agents, 2),
        sizes=fields.optional("sizes", agents, 2),
        frame_id=message.header.frame_id,
    )


def read_mixture(message: Any) -> Mixture:
    fields = _Fields(message, Mixture)
    agents, steps = len(message.ids), int(message.steps)
    mode_counts = fields.required("mode_counts", agents)
    modes = sum(mode_counts.tolist())
    return Mixture(
        stamp=stamp_of(message),
        time_step=float(message.time_step),
        ids=fields.required("ids", agents),
        mode_counts=mode_counts,
        origins=fields.required("origins", agents, 2),
        probabilities=fields.required("probabilities", modes),
        means=fields.required("means", modes, steps, 3),
        covariances=fields.optional("covariances", modes, steps, 4),
        mode_steps=fields.optional("mode_steps", modes),
        sources=fields.optional("sources", modes),
        frame_id=message.header.frame_id,
    )


def read_weights(message: Any) -> Weights:
    fields = _Fields(message, Weights)
    agents, experts = len(message.ids), len(message.experts)
    return Weights(
        stamp=stamp_of(message),
        experts=tuple(message.experts),
        shared=fields.required("shared", experts),
        ids=fields.required("ids", agents),
        weights=fields.required("weights", agents, experts),
        frame_id=message.header.frame_id,
    )


def read_signals(message: Any) -> Signals:
    fields = _Fields(message, Signals)
    signals = len(message.ids)
    return Signals(
        stamp=stamp_of(message),
        ids=fields.required("ids", signals),
        states=fields.required("states", signals),
        frame_id=message.header.frame_id,
    )


def read_scene(message: Any) -> PredictedScene:
    fields, tracks = _Fields(message, PredictedScene), read_tracks(message.tracks)
    return PredictedScene(
        stamp=stamp_of(message),
        tracks=tracks,
        predictions=read_mixture(message.predictions),
        bases=fields.required("bases", len(tracks.ids)),
        corrections=fields.required("corrections", len(tracks.ids)),
        frame_id=message.header.frame_id,
    )


def read_snapshot(message: Any) -> Snapshot:
    return Snapshot(stamp_of(message), bool(message.restarted), message.config, message.state)


READERS: dict[type, Callable[[Any], Frame]] = {
    Tracks: read_tracks,
    Mixture: read_mixture,
    Weights: read_weights,
    Signals: read_signals,
    PredictedScene: read_scene,
    Snapshot: read_snapshot,
}


def message_fields(frame: Frame) -> dict[str, Any]:
    """The fields of a frame's message, other than its header.

    Arrays are flat and typed. A nested message is still a frame.
    """
    fields: dict[str, Any] = {}
    for name, dtype in LAYOUTS[kind_of(frame)][1].items():
        values = getattr(frame, name)
        fields[name] = np.ascontiguousarray(() if values is None else values, dtype).reshape(-1)
    if isinstance(frame, Mixture):
        fields.update(time_step=float(frame.time_step), steps=frame.steps)
    if isinstance(frame, Weights):
        fields.update(experts=list(frame.experts))
    if isinstance(frame, PredictedScene):
        fields.update(tracks=frame.tracks, predictions=frame.predictions)
    if isinstance(frame, Snapshot):
        fields.update(restarted=frame.restarted, config=frame.config, state=frame.state)
    return fields


class _Fields:
    """Views a message's flat arrays in their shapes, without copying them."""

    def __init__(self, message: Any, kind: type) -> None:
        self._message = message
        self._dtypes = LAYOUTS[kind][1]

    def required(self, name: str, *shape: int) -> Array:
        values = np.asarray(getattr(self._message, name), self._dtypes[name])
        if values.size != math.prod(shape):
            expected = " x ".join(map(str, shape))
            raise MessageError("bad_length", f"`{name}` has {values.size} values, not {expected}")
        return values if len(shape) == values.ndim == 1 else values.reshape(shape)

    def optional(self, name: str, *shape: int) -> Array | None:
        return self.required(name, *shape) if len(getattr(self._message, name)) else None
