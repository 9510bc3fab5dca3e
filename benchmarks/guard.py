"""What a guarded planner gains, and the conflicts that it sees, on traffic through the bridge.

Autoware's map_based predictor cannot be run here. The rule hierarchy, on each site's lane map,
stands in for it: it too follows lanes and splits its confidence among them. Each vehicle in turn is
the ego vehicle, with its recorded future as its plan. "guarded" is with paths added to vehicles.
The shipped config adds none, which gives the figures of "alone".
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.measure import Row
from benchmarks.study import sites
from benchmarks.study.noise import degraded
from benchmarks.study.traffic import futures, renumbered
from traj_agg_ros.core import Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.bridge import Bridge, BridgeOptions
from traj_agg_ros.interfaces.autoware.incoming import AVAILABLE, poses_of, to_mixture, to_tracks
from traj_agg_ros.interfaces.autoware.outgoing import to_predicted

SITES = ("us101", "lankershim", "peachtree")
OWN, OURS = "own", "constant_velocity"
GRID = {"horizon": 6.0, "time_step": 0.5}
_FUTURE = np.arange(4, 60, 5)  # of the recording's steps of 0.1 s: each half second, up to 6 s
_SCORED = 6  # of those, for the error: 3 s
_SCORED_EVERY = 3  # frames
_LANE = 1.0  # metres from a path, within which another stands for it
_TOUCHING = 2.0  # metres between two centres, which is a car's width
_MARGIN = 2  # half seconds: two vehicles that pass one place within this time are in conflict
_CONFLICTS = "per 1,000 objects"
_RULES = {"highest": math.inf, "at least 0.1": 0.1, "every path": 0.0}

#: For one object: its paths as complex points, NaN past their ends, and their confidences.
Paths = tuple[Array, Array]


def run(part: str = "report") -> Iterator[Row]:
    try:
        recordings = {site: renumbered(sites.part(site, part).frames, 0, 0) for site in SITES}
    except UserError as error:
        yield Row(f"The guard (skipped: {error})", math.nan, "")
        return
    for tracker in ("clean", "noisy"):
        results = [_measure(site, true, tracker == "noisy") for site, true in recordings.items()]
        means = {key: float(np.mean([result[key] for result in results])) for key in results[0]}
        for (name, unit), value in means.items():
            most = (
                0 if name.startswith("guarded") and ("hidden" in name or "lost" in name) else None
            )
            yield Row(f"{tracker} tracks, {name}", value, unit, at_most=most)
        false, real = (
            means[f"guarded: {name}, at least 0.1", _CONFLICTS]
            for name in ("false conflicts added", "real conflicts caught")
        )
        ratio = false / real if real else math.inf
        yield Row(f"{tracker} tracks, guarded: false conflicts for each real one", ratio, "")


def _measure(site: str, true: Sequence[Tracks], noisy: bool) -> dict[tuple[str, str], float]:
    rules = ExpertSpec("rule_hierarchy", options={"map": str(sites.path_of(site)), **GRID})
    hosts = [Host(spec, lambda _: None) for spec in (rules, ExpertSpec(OURS, options=GRID))]
    stacks = {"guarded": _Stack(OWN), "unguarded": _Stack("")}
    figures = defaultdict(list)
    for now, seen in enumerate(degraded(true, 0) if noisy else true):
        if seen is None or not len(seen.ids):
            continue
        tracked = _as_autowares(seen)
        tracks = to_tracks(tracked)
        for host in hosts:
            host.add_tracks(tracks, tracks.stamp)
        own, ours = (host.predict() for host in hosts)
        assert own is not None
        assert ours is not None
        alone = to_predicted(tracked, tracks, [own], GRID["horizon"])
        messages = {"alone": alone} | {n: s.feed(tracked, alone, ours) for n, s in stacks.items()}
        if now % _SCORED_EVERY:
            continue
        plans = futures(true, now, _FUTURE)[..., :2] @ [1, 1j]
        for row, future in enumerate(plans):
            paths = {name: _paths(message.paths[row]) for name, message in messages.items()}
            if np.isfinite(future[:_SCORED]).all():
                for key, value in _score(paths, future[:_SCORED]):
                    figures[key].append(value)
            if np.isfinite(future).all():
                for key, value in _count_conflicts(paths, future, np.delete(plans, row, axis=0)):
                    figures[key].append(value)
    return {key: float(np.mean(values)) for key, values in figures.items()}


class _Stack:
    """An aggregator and a bridge, whose experts both answer at once."""

    def __init__(self, guarded: str) -> None:
        # The stand-in's six paths would fill `max_modes: 6`, and leave none of ours to measure.
        settings = Settings(guarded_expert=guarded, max_modes=0) if guarded else Settings()
        self._aggregator = Aggregator([OWN, OURS], settings)
        options = BridgeOptions(experts=(OWN, OURS), guarded_expert=guarded)
        self._bridge = Bridge(options, [OWN], Problems())

    def feed(
        self, tracked: cdr.TrackedObjects, own: cdr.PredictedObjects, ours: Mixture
    ) -> cdr.PredictedObjects:
        aggregator, bridge, now = self._aggregator, self._bridge, tracked.stamp
        out = aggregator.add_tracks(bridge.add_tracked(tracked, now), now)
        bridge.add_predicted(OWN, own, now)
        out += aggregator.add_predictions(OWN, to_mixture(own), now)
        for aggregate in out + aggregator.add_predictions(OURS, ours, now):
            bridge.add_aggregate(aggregate.mixture, now)
        (raw,) = bridge.ready(now)
        return cdr.read_predicted(raw)


def _score(paths: dict[str, Paths], future: Array) -> Iterator[tuple[tuple[str, str], float]]:
    for rule, least in _RULES.items():
        taken = {name: _taken(*given, least) for name, given in paths.items()}
        for name, points in taken.items():
            errors = abs(points[:, 1 : 1 + len(future)] - future).mean(axis=1)
            yield (f"{name}: ADE of the nearest path, {rule}", "m"), np.nanmin(errors)
            if least < math.inf:
                yield (f"{name}: paths of an object, {rule}", ""), len(points)
            if name != "alone":
                hidden = not all(_is_among(path, points) for path in taken["alone"])
                yield (f"{name}: objects with a path hidden, {rule}", "%"), 100.0 * hidden


def _count_conflicts(
    paths: dict[str, Paths], future: Array, plans: Array
) -> Iterator[tuple[tuple[str, str], float]]:
    """Of one object with the others' plans. A conflict is real if its own future has it too."""
    real, unit = _conflicts(future[None], plans), _CONFLICTS
    for rule, least in _RULES.items():
        seen = {n: _conflicts(_taken(*given, least)[:, 1:], plans) for n, given in paths.items()}
        alone = seen.pop("alone")
        found = {"alone: real conflicts missed": real & ~alone}
        found["alone: false conflicts"] = alone & ~real
        for name, ours in seen.items():
            found[f"{name}: real conflicts caught"] = real & ours & ~alone
            found[f"{name}: real conflicts lost"] = real & alone & ~ours
            found[f"{name}: false conflicts added"] = ours & ~alone & ~real
        for name, conflicts in found.items():
            yield (f"{name}, {rule}", unit), 1000.0 * conflicts.sum()


def _conflicts(paths: Array, plans: Array) -> Array:
    """For each plan, whether one of the paths touches it within the time margin."""
    steps = np.arange(plans.shape[1])
    own, other = np.nonzero(abs(steps[:, None] - steps) <= _MARGIN)
    return np.asarray((abs(paths[:, None, own] - plans[:, other]) < _TOUCHING).any(axis=(0, 2)))


def _taken(points: Array, confidences: Array, least: float) -> Array:
    """Those at a cut-off, and always the highest, so that every object has an error."""
    return points[confidences >= min(least, confidences.max())]


@np.errstate(invalid="ignore")
def _is_among(path: Array, others: Array) -> bool:
    """Whether one of the others passes near all its points, and so follows it to its end."""
    starts, moves = others[:, None, :-1], np.diff(others)[:, None]
    offsets = path[None, :, None] - starts
    shares = ((offsets * moves.conj()).real / np.maximum(abs(moves) ** 2, 1e-12)).clip(0, 1)
    return bool((abs(offsets - shares * moves) <= _LANE).any(axis=2).all(axis=1).any())


def _paths(paths: list[cdr.Path]) -> Paths:
    points = np.full((len(paths), 1 + len(_FUTURE)), np.nan, complex)
    for row, path in zip(points, paths, strict=True):
        row[: path.length] = poses_of([path])[:, :2] @ [1, 1j]
    return points, np.array([path.confidence for path in paths])


def _as_autowares(tracks: Tracks) -> cdr.TrackedObjects:
    assert tracks.classes is not None
    assert tracks.velocities is not None
    assert tracks.sizes is not None
    objects = []
    for id_, (x, y, yaw), label, velocity, size in zip(
        tracks.ids, tracks.poses, tracks.classes, tracks.velocities, tracks.sizes, strict=True
    ):
        kinematics, twist = np.zeros(127), velocity @ [1, 1j] * np.exp(-1j * yaw)
        kinematics[[0, 1, 5, 6]] = x, y, math.sin(yaw / 2), math.cos(yaw / 2)
        kinematics[43:45] = twist.real, twist.imag
        classes = bytes([label, 0, 0, 0]) + np.float32(1).tobytes()
        dimensions = np.array([*size, 1.5], float).tobytes()
        identity = id_.tobytes() + bytes(12)
        objects.append(cdr.Object(identity, classes, kinematics.tobytes(), b"\0", b"", dimensions))
    return cdr.TrackedObjects(tracks.stamp, "map", objects, [AVAILABLE] * len(objects))
