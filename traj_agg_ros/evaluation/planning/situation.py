"""One frame as it really turned out, and what each model said of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from traj_agg_ros.core.frames import AgentClass, Array, Mixture
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.jit import kernel, read_only
from traj_agg_ros.evaluation.planning.conflicts import Pairs, Paths, find_conflicts
from traj_agg_ros.evaluation.scoring.manoeuvres import speeds_of
from traj_agg_ros.evaluation.scoring.truth import Futures

_CLOSING_SPEED = 20.0  # m/s: pairs further apart than this times the horizon are not looked at
_LANE = 2.0  # metres to either side, in which an agent behind is a follower and must give way
_CAR, _OTHER = (4.5, 1.8), (0.6, 0.6)  # metres, where the tracker gives no size
_SHORTEST_VEHICLE = 2.0  # metres, where it gives no class
_MOVED = 0.05  # metres in a step, under which the way that an agent moved is no heading


class Forecast(NamedTuple):
    """One model's view of a situation's B agents and P pairs."""

    paths: Array  # complex128 (B, K): the top mode's x + iy. NaN if no mode reaches the horizon
    headings: Array  # float32 (B, K)
    probabilities: Array  # (B,): the top mode's, or 0
    conflicts: Array  # bool (P,): by the top mode
    chances: Array  # (P,): the probability of the modes that conflict

    @property
    def predicted(self) -> Array:
        return ~np.isnan(self.paths[:, -1].real)


class Situation:
    """The B agents whose whole future is known, and the pairs that a planner has to decide on."""

    def __init__(
        self, time: float, time_step: float, futures: Futures, headway: float = 0.0
    ) -> None:
        """`futures` are complete, and an ego keeps `headway` seconds of its travel free ahead."""
        self.time, self.time_step, self.ids = time, time_step, futures.ids
        self.steps = futures.poses.shape[1]
        self.paths = futures.paths  # (B, 1 + K), from the present on
        self.speeds = speeds_of(self.paths, time_step)
        self.vehicles = are_vehicles(futures)
        usual = np.where(self.vehicles[:, None], _CAR, _OTHER)
        self._sizes = np.where(futures.sizes > 0, futures.sizes, usual)

        poses = np.concatenate([futures.present[:, None], futures.poses], axis=1)
        origins = futures.present[:, :2].copy()
        poses[..., :2] -= origins[:, None]
        poses = _with_headings(poses, np.angle(self.paths[:, -1] - self.paths[:, 0]))
        self._headings = poses[:, 0, 2]
        boxes = self._boxes_of(poses[..., 2], headway)
        self._boxes = np.ascontiguousarray(boxes[:, 1:])

        def really(boxes: Array, poses: Array, pairs: Pairs) -> Array:
            rows, means = np.arange(len(poses)), read_only(poses.astype(np.float32))
            paths = Paths(np.column_stack([rows, rows + 1]), rows, origins, rows + 1.0, means)
            return find_conflicts(boxes, self._sizes, pairs, paths)[0]

        near = self._near(origins)
        undecided = ~really(boxes[:, :1].copy(), poses[:, :1], near)
        self.pairs = Pairs(near.egos[undecided], near.agents[undecided])
        self.conflicts = really(self._boxes, poses[:, 1:], self.pairs)

    def forecast(self, mixture: Mixture, ranked: bool) -> Forecast:
        """`mixture` is on the same time grid. Its top mode is its first if it is `ranked`."""
        rows, starts = find_unsorted(mixture.ids, self.ids), mixture.starts
        spans = take_rows(np.column_stack([starts[:-1], starts[1:]]), rows, 0)
        reaching = np.minimum(mixture.lengths, mixture.steps) >= self.steps
        shares, tops = mixture.probabilities.astype(float), np.full(len(rows), -1)
        _choose_tops(spans, reaching, ranked, shares, tops)

        means = np.ascontiguousarray(mixture.means, np.float32)
        if mixture.steps < self.steps:
            means = np.empty((0, self.steps, 3), np.float32)
        elif np.isnan(means[..., 2]).any():
            facing = take_rows(self._headings, find_unsorted(self.ids, mixture.ids), 0)
            means = _with_headings(means, facing[mixture.owners])
        origins = take_rows(mixture.origins.astype(float), rows, 0)
        paths = Paths(spans, tops, origins, shares, read_only(means))
        top = take_rows(means, tops, np.nan)[:, : self.steps]
        return Forecast(
            np.ascontiguousarray(top[..., :2]).view(np.complex64)[..., 0] + origins.view(complex),
            top[..., 2],
            take_rows(shares, tops, 0),
            *find_conflicts(self._boxes, self._sizes, self.pairs, paths),
        )

    def blends(self, experts: Sequence[Forecast], mixtures: Array) -> Iterator[Forecast]:
        """One for each row of fixed weights. Its most probable mode is that of one expert."""
        paths, headings, tops, conflicts, chances = map(np.array, zip(*experts, strict=True))
        rows, agents = np.arange(len(self.ids)), self.pairs.agents
        for weights in mixtures:
            shares = np.maximum(weights, 1e-12)[:, None] * (tops > 0)
            shares /= np.maximum(shares.sum(axis=0), 1e-300)
            leaders = (tops * shares).argmax(axis=0)
            yield Forecast(
                paths[leaders, rows],
                headings[leaders, rows],
                (tops * shares)[leaders, rows],
                conflicts[leaders[agents], np.arange(len(agents))],
                (chances * shares.take(agents, axis=1)).sum(axis=0),
            )

    def _boxes_of(self, headings: Array, headway: float) -> Array:
        """(B, 1 + K, 6): each agent's box as the ego, stretched ahead by the headway."""
        cos, sin, extra = np.cos(headings), np.sin(headings), self.speeds * (headway / 2)
        x, y = self.paths.real + extra * cos, self.paths.imag + extra * sin
        halves = self._sizes[:, :1] / 2 + extra, np.broadcast_to(self._sizes[:, 1:] / 2, x.shape)
        return np.stack([x, y, cos, sin, *halves], axis=2)

    def _near(self, places: Array) -> Pairs:
        """Each vehicle with every agent in range but its followers."""
        radius, count = _CLOSING_SPEED * self.steps * self.time_step, max(len(places), 1)
        one, other = cKDTree(places).query_pairs(radius, output_type="ndarray").T
        egos, agents = np.concatenate([one, other]), np.concatenate([other, one])
        here = self.paths[:, 0]
        offsets = (here[agents] - here[egos]) * np.exp(-1j * self._headings)[egos]
        kept = self.vehicles[egos] & ((offsets.real >= 0) | (np.abs(offsets.imag) >= _LANE))
        agents, egos = np.divmod(np.sort((agents * count + egos)[kept]).astype(np.int64), count)
        return Pairs(egos, agents)


def are_vehicles(futures: Futures) -> Array:
    """Cars, trucks, buses and trailers or, from a tracker with no classes, all but the small."""
    if futures.classes.any():
        return (futures.classes >= AgentClass.CAR) & (futures.classes <= AgentClass.TRAILER)
    return ~(futures.sizes[:, 0] > 0) | (futures.sizes[:, 0] >= _SHORTEST_VEHICLE)


def _with_headings(poses: Array, at_rest: Array) -> Array:
    """(A, K, 3) from each one's origin. An unknown heading is the way that it last moved."""
    if not (unknown := np.isnan(poses[..., 2])).any():
        return poses
    moves = np.diff(poses[..., 0] + 1j * poses[..., 1], prepend=0)
    last = np.maximum.accumulate(np.where(abs(moves) > _MOVED, np.arange(moves.shape[1]), -1), 1)
    courses = np.where(last < 0, at_rest[:, None], np.angle(np.take_along_axis(moves, last, 1)))
    filled = poses.copy()
    filled[unknown, 2] = courses[unknown]
    return filled


@kernel
def _choose_tops(spans: Array, reaching: Array, ranked: bool, shares: Array, tops: Array) -> None:
    """Share each agent's probability among the modes that reach the horizon, and pick of those."""
    for agent in range(len(spans)):
        first, last, mass = spans[agent, 0], spans[agent, 1], 0.0
        for mode in range(first, last):
            if not reaching[mode]:
                shares[mode] = 0.0
            elif tops[agent] < 0 or (not ranked and shares[mode] > shares[tops[agent]]):
                tops[agent] = mode
            mass += shares[mode]
        for mode in range(first, last):
            shares[mode] /= max(mass, 1e-300)
