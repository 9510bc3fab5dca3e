"""The rule-hierarchy predictor: grow a tree, reward its branches, take a Boltzmann distribution."""

from collections.abc import Mapping, Sequence
from logging import getLogger
from pathlib import Path

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture, SignalState
from traj_agg_ros.core.options import Option
from traj_agg_ros.experts.protocol import Log, Scene
from traj_agg_ros.experts.rules.agents import Agents, agents_of
from traj_agg_ros.experts.rules.reward import reward
from traj_agg_ros.experts.rules.roads import Roads
from traj_agg_ros.experts.rules.robustness import robustness
from traj_agg_ros.experts.rules.selection import choose_modes
from traj_agg_ros.experts.rules.tree import Tree, follow, grow, profiles
from traj_agg_ros.recordings.lanes import LaneMap
from traj_agg_ros.recordings.maps import read_map

_LOGGER = getLogger(__name__)
_SIGNALS_LAST = 3.0  # seconds, about an amber phase: older states are unknown
_SLIP_FADES = 5.0  # metres: a vehicle moves the way it faces again within about its length


class RuleHierarchy:
    """Paths with no covariance. docs/rules.md describes the options."""

    def __init__(
        self,
        map: str | Path | LaneMap = "",
        origin: str | Sequence[float] = "",
        horizon: float = 3.0,
        time_step: float = 0.1,
        modes: int = 6,
        temperature: float = 1.0,
        log: Log = _LOGGER.warning,
    ) -> None:
        self._time_step = _number("time_step", time_step, 0.03, 5)
        steps = max(round(_number("horizon", horizon, 0.1, 30) / self._time_step), 1)
        self._times = np.arange(steps + 1) * self._time_step
        self._modes = Option(6, "", int, 1, 64).parse("modes", modes)
        self._temperature = _number("temperature", temperature, 0.01, 100)
        self._roads = None
        if map:
            lanes = read_map(map, origin)
            self._roads = Roads(lanes)
            lit = sum(bool(lane.signals) for lane in lanes.values())
            name = "the map" if isinstance(map, Mapping) else map
            log(f"{name}: {len(lanes)} lanes, {lit} of them with a traffic light")
        else:
            log("no `map` is set, so only the rules for collision and progress apply")

    def predict(self, scene: Scene) -> Mixture:
        tracks = scene.tracks
        if not len(tracks.ids):
            nothing = np.zeros((0, 1, len(self._times) - 1, 3))
            return Mixture.from_paths(tracks, self._time_step, nothing)
        agents = agents_of(scene)
        tree = grow(agents, self._times[-1], self._roads, _signal_states(scene))
        log_weights = reward(robustness(tree, agents)) / self._temperature - tree.effort

        per_path = log_weights.shape[1]
        starts = np.searchsorted(tree.paths.owners, np.arange(len(tracks.ids) + 1)) * per_path
        outlines = tree.points[..., ::-3].reshape(log_weights.size, -1).copy()
        branches, probabilities = choose_modes(starts, log_weights.ravel(), outlines, self._modes)
        kept = probabilities > 0
        return Mixture(
            tracks.stamp,
            self._time_step,
            tracks.ids,
            kept.sum(axis=1).astype(np.uint32),
            np.ascontiguousarray(tracks.poses[:, :2]),
            probabilities[kept].astype(np.float32),
            self._poses(scene, agents, tree, *np.divmod(branches[kept], per_path)),
            frame_id=tracks.frame_id,
        )

    def _poses(self, scene: Scene, agents: Agents, tree: Tree, rows: Array, which: Array) -> Array:
        """The chosen branches at every step, from their agents' tracked positions."""
        who = tree.paths.owners[rows]
        distances = profiles(agents, who, which, self._times)[0]
        points, directions, _ = follow(tree.paths, rows, distances)
        points -= (scene.tracks.poses[who, :2] @ [1, 1j])[:, None]
        # The heading starts as tracked and joins the path's, or its opposite when reversing.
        slips = np.exp(1j * agents.headings[who, None]) / directions[:, :1]
        facing = np.where(slips.real < 0, -1, 1)
        slips = np.exp(1j * np.angle(slips * facing) * np.exp(-distances / _SLIP_FADES))
        headings = np.angle(directions * facing * slips)
        return np.stack([points.real, points.imag, headings], axis=-1)[:, 1:].astype(np.float32)


def _number(name: str, value: float, low: float, high: float) -> float:
    return Option(low, "", float, low, high).parse(name, value)


def _signal_states(scene: Scene) -> dict[int, int]:
    signals = scene.signals
    if signals is None or abs(scene.tracks.stamp - signals.stamp) > _SIGNALS_LAST * SECOND:
        return {}
    states = zip(signals.ids.tolist(), signals.states.tolist(), strict=False)
    return {light: state for light, state in states if state < len(SignalState)}
