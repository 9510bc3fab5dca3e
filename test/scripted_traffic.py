"""Scripted agents beside generated traffic, for an aggregator that has learned from that traffic.

Points in the plane are complex. A script's time is 0 when the warm-up ends.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cache

import numpy as np
from drives import assert_sound, stamp

from traj_agg_ros.core import AgentClass, Aggregator, Mixture, Tracks
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.generator import generate

LEADS = np.arange(1, 31) / 10
OURS = "ours"
_WARM_UP, _LONGEST = 40, 70  # seconds
STAGE = -900j  # where scripts play, clear of the generated traffic
_FIRST_ACTOR = 10**9
_NOISE = np.array([0.03, 0.03, 0.06, 0.06])  # of the tracker's positions and velocities


@dataclass(frozen=True)
class Actor:
    route: Callable  # from times to where it is
    kind: AgentClass = AgentClass.CAR
    misplaced: Callable = lambda _: 0  # from a time to the tracker's error, or NaN while unseen

    def velocity(self, seconds):
        return (self.route(seconds + 0.005) - self.route(seconds - 0.005)) / 0.01


def driven(times, speeds, headings=0):
    """A route from the origin, on which speed and heading change evenly between these times."""
    grid = np.arange(-1, _LONGEST + 4, 0.002)
    turned = np.interp(grid, times, np.broadcast_to(headings, len(times)))
    points = np.cumsum(np.interp(grid, times, speeds) * np.exp(1j * turned)) * 0.002
    return lambda seconds: np.interp(seconds, grid, points) - np.interp(0, grid, points)


def answer(tracks, paths):
    """One mode for each agent, from complex paths (A, 30), with no heading or covariance."""
    poses = np.stack([paths.real, paths.imag, np.full(paths.shape, np.nan)], axis=-1)
    return Mixture.from_paths(tracks, 0.1, poses[:, None])


class Shipped:
    def __init__(self, name):
        self._host = Host(ExpertSpec(name), print)

    def __call__(self, tracks):
        self._host.add_tracks(tracks, tracks.stamp)
        return self._host.predict()


def coasting(tracks):
    """It goes by the tracker's velocity, so a step of the position does not mislead it."""
    return answer(tracks, np.outer(tracks.velocities @ [1, 1j], LEADS))


class Pedals:
    """It holds the last 0.4 s's acceleration for two seconds, or until the agent is at rest."""

    def __init__(self):
        self._past = [{}] * 4

    def __call__(self, tracks):
        velocities = tracks.velocities @ [1, 1j]
        now = dict(zip(tracks.ids.tolist(), abs(velocities), strict=True))
        rates = (
            np.array([speed - self._past[0].get(id_, speed) for id_, speed in now.items()]) / 0.4
        )
        self._past = [*self._past[1:], now]
        speeds = abs(velocities)[:, None] + np.outer(rates, np.minimum(LEADS - 0.05, 2))
        travel = np.maximum(speeds, 0).cumsum(axis=1) / 10
        return answer(tracks, np.exp(1j * np.angle(velocities))[:, None] * travel)


@dataclass(frozen=True)
class AtAFork:
    """It coasts with a slow error of its own, and bends an actor's path from x = 0 on."""

    curvature: float  # 1/m
    pace: float  # rad/s, of its error

    def __call__(self, tracks):
        velocities, seconds = tracks.velocities @ [1, 1j], (tracks.stamp - stamp(0)) / 1e9
        swing = np.sin(self.pace * (seconds + 7.0 * (tracks.ids % 97)))
        paths = np.outer(velocities, LEADS) + np.outer(velocities * swing, LEADS**2) / 120
        past = (
            np.maximum(tracks.poses[:, :1] + paths.real, 0) * (tracks.ids >= _FIRST_ACTOR)[:, None]
        )
        return answer(tracks, paths + 0.5j * self.curvature * past**2)


_EXPERTS = {
    "coasting": lambda: coasting,
    "pedals": Pedals,
    "straight_on": lambda: AtAFork(0.0, 0.5),
    "turning_off": lambda: AtAFork(0.02, 0.7),
}


class Street:
    def __init__(self, experts):
        self.aggregator, self._rng, self._frame = Aggregator(experts), np.random.default_rng(0), 0
        self._experts = {n: _EXPERTS[n]() if n in _EXPERTS else Shipped(n) for n in experts}

    def play(self, actors, seconds):
        """For us and each expert: where the first actor's likeliest mode ends in each frame."""
        ends = {name: np.full(10 * seconds, np.nan, complex) for name in (OURS, *self._experts)}
        for frame in range(10 * seconds):
            tracks = self._track(actors, frame / 10)
            answers = {name: expert(tracks) for name, expert in self._experts.items()}
            out = self.aggregator.add_tracks(tracks, tracks.stamp)
            for name, given in answers.items():
                out += self.aggregator.add_predictions(name, given, tracks.stamp)
            (aggregate,) = out
            self.published = aggregate.mixture
            for name, mixture in {OURS: aggregate.mixture, **answers}.items():
                for row in np.flatnonzero(mixture.ids == _FIRST_ACTOR):
                    start, stop = mixture.starts[row : row + 2]
                    top = start + mixture.probabilities[start:stop].argmax()
                    end = (mixture.origins[row] + mixture.means[top, 29, :2]) @ [1, 1j]
                    ends[name][frame] = end - STAGE
                    assert name != OURS or top == start
            if actors:
                assert_sound(aggregate)
        return ends

    def _track(self, actors, seconds):
        usual, self._frame = _traffic()[self._frame], self._frame + 1
        rows = [
            np.c_[usual.ids, usual.classes, usual.poses[:, 2], usual.poses[:, :2], usual.velocities]
        ]
        for id_, actor in enumerate(actors, _FIRST_ACTOR):
            at = actor.route(seconds) + actor.misplaced(seconds) + STAGE
            way = actor.velocity(seconds)
            if not np.isnan(at):
                rows.append([id_, actor.kind, np.angle(way), at.real, at.imag, way.real, way.imag])
        ids, classes, headings, *motion = np.vstack(rows).T
        x, y, *velocities = motion + self._rng.normal(0, _NOISE, (len(ids), 4)).T
        return Tracks(
            stamp=stamp(self._frame),
            ids=ids.astype(np.uint64),
            poses=np.c_[x, y, headings],
            classes=classes.astype(np.uint8),
            velocities=np.column_stack(velocities).astype(np.float32),
        )


def warmed_up(*experts):
    """A street of its own for each caller. The warm-up is run once for each line-up."""
    return deepcopy(_warmed_up(experts))


@cache
def _warmed_up(experts):
    street = Street(experts)
    street.play((), _WARM_UP)
    return street


@cache
def _traffic():
    return generate("intersection", _WARM_UP + _LONGEST, agents=16).frames
