"""The risk of 100 plans against 50 agents at 30 times, against the aggregator's own frame."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.core import feed, frame_times
from benchmarks.load import Load
from benchmarks.measure import Row
from traj_agg_ros.core import Aggregate, Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.planner import agents, risks
from traj_agg_ros.ros.node.memory import settle_memory

TIMES = 0.1 * np.arange(1, 31)


def traffic(spacing: float) -> Aggregate:
    """50 cars of six modes on five lanes, this many metres apart. The ego's place is left free."""
    rng = np.random.default_rng(0)
    slots = [(x, 3.5 * y, 0) for x in range(-5, 6) for y in range(-2, 3) if x or y][2:52]
    poses = (slots + rng.uniform(-0.2, 0.2, (50, 3)) * [1, 1, 0.1]) * [spacing, 1, 1]
    tracks = Tracks(0, np.arange(50, dtype=np.uint64), poses)
    rates = np.array([0, -2, 1, -0.5, 0, 0])[:, None] * TIMES**2 / 2
    along = rng.uniform(8, 12, (50, 1, 1)) * TIMES + rates
    across = np.array([0, 0, 0, 0, -1, 1])[:, None] * TIMES + 0 * along
    paths = np.stack([along, across, across / along], axis=-1)
    answer = Mixture.from_paths(tracks, 0.1, paths, [0.5, 0.1, 0.1, 0.2, 0.05, 0.05])
    return feed(Aggregator(["a"], Settings.from_mapping({"preset": "paper"})), tracks, [answer])


def lattice() -> np.ndarray:
    """From 10 m/s: 20 accelerations, each with 5 offsets of up to a lane."""
    rates, offsets = (g.reshape(-1, 1) for g in np.mgrid[-3:2:20j, -3.5:3.5:5j])
    along, across = 10 * TIMES + rates * TIMES**2 / 2, offsets * TIMES / 3
    return np.stack([along, across, np.arctan2(across, along)], axis=-1)


def run() -> Iterator[Row]:
    settle_memory()
    plans = lattice()
    for name, spacing in (("traffic 25 m apart", 25), ("a jam, 10 m apart", 10)):
        scene = traffic(spacing)

        def judge(*_: object, scene: Aggregate = scene) -> object:
            return risks(agents(scene), plans, TIMES, 4.5, 1.8)

        for count, bound in ((100, 2), (50, None)):
            load = Load(count, 4)
            ours, frame = frame_times(load, [judge, partial(feed, Aggregator(load.names))], 100)
            if bound:
                yield Row(f"reading the scene and judging the plans, in {name}", ours * 1e3, "ms")
            yield Row(f"  against a frame of {count} agents", ours / frame, "x", at_most=bound)
