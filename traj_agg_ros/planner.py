"""Reads a scene, and gives a plan's risk. include/traj_agg_ros/planner.hpp is the same in C++."""

import math
from collections.abc import Sequence
from itertools import accumulate, groupby
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import Aggregate, Array, Tracks
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.scene import Basis, scene_of
from traj_agg_ros.overlap import highest_overlaps

_START_SHARE = 0.1  # of the first step's covariance, at time zero
_STANDING = 1.0  # metres: a shorter path does not tell which way its agent faces
_ANY_HEADING = math.pi**2 / 3  # the variance of an even spread round the circle


class Box(NamedTuple):
    """An agent at one time, in the message's frame."""

    x: float
    y: float
    heading: float
    var_x: float
    cov_xy: float
    var_y: float
    var_heading: float
    length: float
    width: float

    def corners(self) -> list[tuple[float, float]]:
        """Anticlockwise from the front left."""
        cos, sin, a, b = math.cos(self.heading), math.sin(self.heading), self.length, self.width
        return [
            (self.x + (u * cos - v * sin) / 2, self.y + (u * sin + v * cos) / 2)
            for u, v in ((a, b), (-a, b), (-a, -b), (a, -b))
        ]


class _Paths(NamedTuple):
    """All the modes of a scene."""

    time_step: float
    lengths: Array  # int64 (M,)
    states: Array  # float64 (M, K + 1, 9): the fields of a Box. Step 0 is the tracked pose


class Mode:
    def __init__(self, paths: _Paths, row: int, probability: float, horizon: float) -> None:
        self._paths, self._row = paths, row
        self.probability, self.horizon = probability, horizon  # the horizon is in seconds

    def at(self, seconds: float) -> Box:
        """At this time after the stamp. Past `horizon` it coasts, and its covariance grows."""
        (time_step, lengths, states), box = self._paths, np.empty(len(Box._fields))
        _interpolate(box, states[self._row], lengths[self._row], seconds / time_step)
        return Box._make(box.tolist())


class Agent(NamedTuple):
    id: int
    kind: int  # one of the classes of TrackedAgents
    basis: Basis
    correction: float  # metres
    modes: list[Mode]  # best first, and never empty

    def overlap(
        self, seconds: float, x: float, y: float, heading: float, length: float, width: float
    ) -> float:
        """The probability that its box overlaps this one, at this time after the stamp."""
        for name, value in (("seconds", seconds), ("x", x), ("y", y), ("heading", heading)):
            _finite(name, value)
        return risks([self], [[[x, y, heading]]], [seconds], length, width)[0].probability


class Risk(NamedTuple):
    """Of one plan. `agent` and `seconds` are None if nothing comes near it."""

    probability: float
    agent: int | None  # the id of the one that adds most
    seconds: float | None  # when that agent's riskiest mode is likeliest to overlap the plan


def agents(scene: Any) -> list[Agent]:
    """Every tracked or predicted agent of an `Aggregate`, or of a PredictedScene message."""
    if isinstance(scene, Aggregate):
        untracked = Tracks(scene.mixture.stamp, np.empty(0, np.uint64), np.empty((0, 3)))
        scene = scene_of(scene, scene.tracks or untracked, ())
    if not hasattr(scene, "bases"):
        raise UserError(
            f"`scene` must be a PredictedScene or Aggregate, not {type(scene).__name__}"
        )
    tracks, mixture = scene.tracks, scene.predictions
    if not len(tracks.ids):
        return []
    paths = _paths_of(tracks, mixture)
    pairs = zip(map(float, mixture.probabilities), paths.lengths.tolist(), strict=True)
    modes = [Mode(paths, row, p, steps * paths.time_step) for row, (p, steps) in enumerate(pairs)]
    starts = [0, *accumulate(map(int, mixture.mode_counts))]
    return [
        Agent(
            int(agent_id),
            int(tracks.classes[row]),
            Basis(scene.bases[row]),
            float(scene.corrections[row]),
            modes[starts[row] : starts[row + 1]],
        )
        for row, agent_id in enumerate(tracks.ids)
    ]


def risks(
    agents: Sequence[Agent], plans: ArrayLike, times: ArrayLike, length: float, width: float
) -> list[Risk]:
    """The risk that a box of this size meets any of the agents, for each of the plans.

    `plans` is (P, T, 3): its centre's x and y, and its heading, at T `times` after the stamp.
    A mode counts once, with its highest overlap, and agents are taken to be independent.
    """
    poses, seconds = _finite("plans", plans), _finite("times", times)
    if seconds.ndim != 1 or not seconds.size:
        raise UserError(f"`times` must be a list of one or more seconds, not {times!r}")
    if poses.shape[1:] != (len(seconds), 3) and poses.shape != (0,):
        raise UserError(f"`plans` must be (P, {len(seconds)}, 3) as `times` is, not {poses.shape}")
    for name, value in (("length", length), ("width", width)):
        if not (isinstance(value, Real) and 0 < value < math.inf):
            raise UserError(f"`{name}` must be a positive number of metres, not {value!r}")
    modes = [mode for agent in agents for mode in agent.modes]
    if not (modes and len(poses)):
        return [Risk(0.0, None, None)] * len(poses)

    scenes = [list(group) for _, group in groupby(modes, lambda mode: id(mode._paths))]
    boxes = [_boxes(own[0]._paths, np.array([m._row for m in own]), seconds) for own in scenes]
    peaks, steps = highest_overlaps(np.concatenate(boxes), poses, float(length), float(width))
    peaks *= np.array([mode.probability for mode in modes])[:, None]
    owners = np.arange(len(agents)).repeat([len(agent.modes) for agent in agents])
    shares = np.add.reduceat(peaks, owners.searchsorted(range(len(agents)))).clip(max=1)
    worst = shares.argmax(axis=0)
    when = seconds[steps[(peaks * (owners[:, None] == worst)).argmax(axis=0), range(len(poses))]]
    found = zip((1 - (1 - shares).prod(axis=0)).tolist(), worst, when.tolist(), strict=True)
    return [Risk(p, agents[a].id, t) if p else Risk(0.0, None, None) for p, a, t in found]


def _finite(name: str, values: Any) -> Array:
    try:
        array = np.array(values, float, order="C")
    except (TypeError, ValueError) as error:
        raise UserError(f"`{name}` must be numbers, in rows of one length: {error}") from error
    if not np.isfinite(array).all():
        raise UserError(f"`{name}` must be finite")
    return array


def _shaped(name: str, message: Any, *shape: int) -> Array:
    values = np.asarray(getattr(message, name))
    if values.size != math.prod(shape):
        raise UserError(f"`{name}` has {values.size} values, not {' x '.join(map(str, shape))}")
    return values.reshape(shape)


def _paths_of(tracks: Any, mixture: Any) -> _Paths:
    count, steps = len(tracks.ids), mixture.steps
    owners = np.arange(count).repeat(_shaped("mode_counts", mixture, count))
    lengths = _shaped("mode_steps", mixture, len(owners)).astype(np.int64)
    if not 1 <= lengths.min() <= lengths.max() <= steps:
        raise UserError(f"`mode_steps` must be from 1 to {steps}")
    states = np.empty((len(owners), steps + 1, len(Box._fields)))
    states[:, 1:, :3] = _shaped("means", mixture, len(owners), steps, 3)
    states[:, 1:, :2] += _shaped("origins", mixture, count, 2)[owners, None]
    states[:, 1:, 3:7] = _shaped("covariances", mixture, len(owners), steps, 4)
    states[:, 0, :3] = _shaped("poses", tracks, count, 3)[owners]
    states[:, 0, 3:7] = _START_SHARE * states[:, 1, 3:7]
    states[..., 7:] = _shaped("sizes", tracks, count, 2)[owners, None]

    headless = np.isnan(states[:, 0, 2])
    states[headless, 0, 2] = states[headless, 1, 2]
    travel = states[range(len(owners)), lengths, :2] - states[:, 0, :2]
    standing = headless & (np.hypot(*travel.T) < _STANDING)
    states[standing, :, 6] = _ANY_HEADING
    # A square that holds it at any heading.
    states[standing, :, 7:] = np.hypot(*states[standing, 0, 7:].T)[:, None, None]
    return _Paths(float(mixture.time_step), lengths, states)


@helper
def _interpolate(box: Array, states: Array, steps: int, place: float) -> None:
    """Write the box that is `place` steps along one mode."""
    step = int(min(max(0.0, place), steps - 1))
    share, growth = max(0.0, place) - step, max(place / steps, 1.0) ** 3
    for index in range(len(box)):
        before, change = states[step, index], states[step + 1, index] - states[step, index]
        if index < 2:
            box[index] = before + share * change
        elif index == 2:
            box[index] = wrap(before + min(share, 1.0) * wrap(change))
        elif index > 6 or (index == 6 and before == _ANY_HEADING):  # which cannot grow
            box[index] = before
        else:
            box[index] = growth * (before + min(share, 1.0) * change)


@kernel
def _boxes(paths: _Paths, rows: Array, times: Array) -> Array:
    """(M, T, 9). A heading that is not known is the path's, and does not spin the box."""
    time_step, lengths, states = paths
    boxes = np.empty((len(rows), len(times), states.shape[2]))
    for mode, row in enumerate(rows):
        for step, seconds in enumerate(times):
            _interpolate(boxes[mode, step], states[row], lengths[row], seconds / time_step)
        if states[row, 1, 6] >= _ANY_HEADING:
            boxes[mode, :, 6] = 0.0
    return boxes
