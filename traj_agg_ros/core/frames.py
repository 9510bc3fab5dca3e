"""The data that moves through the product. Each class mirrors one message, field for field.

Stamps are integer nanoseconds, durations are seconds, and axes follow REP 103. A is agents, M is
modes of all agents, K is steps and N is experts. A field that is empty in a message is None here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

SECOND = 1_000_000_000


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


class AgentClass(IntEnum):
    """Numbered as Autoware's labels."""

    UNKNOWN = 0
    CAR = 1
    TRUCK = 2
    BUS = 3
    TRAILER = 4
    MOTORCYCLE = 5
    BICYCLE = 6
    PEDESTRIAN = 7
    ANIMAL = 8
    HAZARD = 9
    OVER_DRIVABLE = 10
    UNDER_DRIVABLE = 11


class SignalState(IntEnum):
    """Numbered as Autoware's colours."""

    UNKNOWN = 0
    RED = 1
    AMBER = 2
    GREEN = 3


@dataclass(slots=True, eq=False)
class Tracks:
    """Every tracked agent at one instant."""

    stamp: int
    ids: Array  # uint64 (A,)
    poses: Array  # float64 (A, 3): x, y, heading; a NaN heading is unknown
    classes: Array | None = None  # uint8 (A,)
    velocities: Array | None = None  # float32 (A, 2), in the map frame
    sizes: Array | None = None  # float32 (A, 2): length, width
    frame_id: str = "map"

    @property
    def labels(self) -> Array:
        """uint8 (A,): `classes`, or UNKNOWN for all where that is None."""
        return np.zeros(len(self.ids), np.uint8) if self.classes is None else self.classes

    def select(self, agents: Array) -> Tracks:
        """The agents at these indices, or under this mask."""
        return replace(
            self,
            ids=self.ids[agents],
            poses=self.poses[agents],
            classes=_rows(self.classes, agents),
            velocities=_rows(self.velocities, agents),
            sizes=_rows(self.sizes, agents),
        )


@dataclass(slots=True, eq=False, kw_only=True)
class SpatialTracks(Tracks):
    """Tracks that came in three dimensions, as needed to move them out of a tilted frame."""

    heights: Array  # float64 (A,): z
    forwards: Array  # float64 (A, 3): the way that each faces

    def select(self, agents: Array) -> Tracks:
        flat: Any = Tracks.select(self, agents)
        return replace(flat, heights=self.heights[agents], forwards=self.forwards[agents])


@dataclass(slots=True, eq=False)
class Mixture:
    """A Gaussian mixture over each agent's future. Step k is at stamp + (k + 1) * time_step."""

    stamp: int
    time_step: float
    ids: Array  # uint64 (A,)
    mode_counts: Array  # uint32 (A,), summing to M
    origins: Array  # float64 (A, 2)
    probabilities: Array  # float32 (M,)
    means: Array  # float32 (M, K, 3): x and y from the agent's origin, heading
    covariances: Array | None = None  # float32 (M, K, 4): var x, cov xy, var y, var heading
    mode_steps: Array | None = None  # uint32 (M,): how many of the K steps each mode has
    sources: Array | None = None  # uint16 (M,): each mode's expert, in an aggregate
    frame_id: str = "map"

    @classmethod
    def from_paths(
        cls,
        tracks: Tracks,
        time_step: float,
        paths: ArrayLike,
        probabilities: ArrayLike | None = None,
        covariances: ArrayLike | None = None,
    ) -> Mixture:
        """A mixture with L modes for every agent of `tracks`.

        `paths` is (A, L, K, 3): x and y from the agent's tracked position, and heading.
        `probabilities` broadcasts to (A, L) and `covariances` to (A, L, K, 4).
        """
        means = np.ascontiguousarray(paths, np.float32)
        if means.ndim != 4 or means.shape[0] != len(tracks.ids) or means.shape[3] != 3:
            raise ValueError(f"paths must be ({len(tracks.ids)}, L, K, 3), not {means.shape}")
        agents, modes, steps, _ = means.shape

        def per_mode(values: ArrayLike, *shape: int) -> Array:
            full = np.empty((agents, modes, *shape), np.float32)
            full[...] = values
            return full.reshape(agents * modes, *shape)

        return cls(
            stamp=tracks.stamp,
            time_step=time_step,
            ids=tracks.ids,
            mode_counts=np.full(agents, modes, np.uint32),
            origins=np.ascontiguousarray(tracks.poses[:, :2]),
            probabilities=per_mode(1 / max(modes, 1) if probabilities is None else probabilities),
            means=means.reshape(agents * modes, steps, 3),
            covariances=None if covariances is None else per_mode(covariances, steps, 4),
            frame_id=tracks.frame_id,
        )

    @property
    def steps(self) -> int:
        return self.means.shape[1]

    @property
    def lengths(self) -> Array:
        """uint32 (M,): `mode_steps`, also where that is None."""
        if self.mode_steps is None:
            lengths = np.empty(len(self.means), np.uint32)
            lengths.fill(self.steps)
            return lengths
        return self.mode_steps

    @property
    def owners(self) -> Array:
        """int64 (M,): each mode's agent."""
        return np.arange(len(self.ids)).repeat(self.mode_counts)

    @property
    def starts(self) -> Array:
        """int64 (A + 1,): agent a has the modes from starts[a] up to starts[a + 1]."""
        starts = np.zeros(len(self.ids) + 1, np.int64)
        starts[1:] = self.mode_counts
        return starts.cumsum()

    def sums(self, values: Array) -> Array:
        """(A,): `values` (M,), summed over each agent's modes."""
        return np.bincount(self.owners, values, len(self.ids))

    def with_modes(self, modes: Array) -> Mixture:
        """The modes under this mask, at their old probabilities. An agent with none left goes."""
        counts = self.sums(modes).astype(np.uint32)
        return replace(self, mode_counts=counts).take(counts > 0, modes)

    def select(self, agents: Array) -> Mixture:
        """The agents under this boolean mask."""
        return self.take(agents, np.repeat(agents, self.mode_counts))

    def take(self, agents: Array, modes: Array) -> Mixture:
        """These agents and these modes, each by indices or a mask. They must belong together."""
        return replace(
            self,
            ids=self.ids[agents],
            mode_counts=self.mode_counts[agents],
            origins=self.origins[agents],
            probabilities=self.probabilities[modes],
            means=self.means[modes],
            covariances=_rows(self.covariances, modes),
            mode_steps=_rows(self.mode_steps, modes),
            sources=_rows(self.sources, modes),
        )


class PartialMixture(Mixture):
    """A checked mixture with headings of NaN or covariances of zero, which both mean unknown."""

    __slots__ = ()


@dataclass(slots=True, eq=False)
class Weights:
    """How far each expert was trusted in one frame."""

    stamp: int
    experts: tuple[str, ...]
    shared: Array  # float32 (N,): what has been learned over all agents
    ids: Array  # uint64 (A,)
    weights: Array  # float32 (A, N) as applied; 0 where an expert gave nothing
    frame_id: str = "map"


@dataclass(slots=True, eq=False)
class Signals:
    """The states of traffic signals, by their ids in the lane map."""

    stamp: int
    ids: Array  # uint64 (S,)
    states: Array  # uint8 (S,), each a SignalState
    frame_id: str = "map"


class Transform(NamedTuple):
    """Where the frame `child` is in `parent`."""

    parent: str
    child: str
    stamp: int
    pose: Sequence[float]  # x, y, z, and a quaternion's x, y, z, w


@dataclass(slots=True, eq=False)
class Transforms:
    """One message of /tf or, if `static`, of /tf_static."""

    links: Sequence[Transform]
    static: bool = False


@dataclass(slots=True, eq=False)
class Aggregate:
    """One frame to publish."""

    mixture: Mixture  # agents by rising id, each one's modes best first
    weights: Weights
    answers: dict[str, Mixture]  # what went into it: checked, and on the mixture's time grid
    tracks: Tracks | None = None  # the frame's, checked and in the fixed frame
    carried: tuple[str, ...] = ()  # the experts whose answers are older ones
    live: bool = True  # False for an empty road on which no expert has been heard lately


def _rows(array: Array | None, rows: Array) -> Array | None:
    return None if array is None else array[rows]
