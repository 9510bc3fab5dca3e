"""Time and memory at ten times the agents, and at ten times the experts."""

import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchmarks.core import WARM_FRAMES, feed, frame_times
from benchmarks.load import Load
from benchmarks.measure import Row
from traj_agg_ros.core import Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.core.warmup import warm_up
from traj_agg_ros.ros.node.memory import settle_memory

# Growth per unit of load. Above 1 even when linear, because a large frame outgrows the caches.
LINEAR_TIME, LINEAR_MEMORY = 2.0, 1.2


def cost(agents: int, experts: int, settings: Settings) -> tuple[float, int]:
    """The median seconds of a frame, and the most bytes that the core held."""
    load = Load(agents, experts)
    work = partial(feed, Aggregator(load.names, settings))
    tracemalloc.start()
    frame_times(load, [work], 1, warm=WARM_FRAMES)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return frame_times(load, [work], 30, warm=2)[0], peak


def own_ids_time(agents: int) -> float:
    """The median seconds of a frame of one expert whose agents are all matched by position."""
    load = Load(agents, 1)
    aggregator = Aggregator(load.names)

    def work(tracks: Tracks, answers: list[Mixture]) -> object:
        return feed(aggregator, tracks, [replace(a, ids=a.ids + agents) for a in answers])

    return frame_times(load, [work], 20, warm=10)[0]


def run() -> Iterator[Row]:
    warm_up()
    settle_memory()  # as the node does; else a large frame is also charged for its page faults
    for name, small, large in (
        ("100 to 1,000 agents", (100, 4), (1000, 4)),
        ("10 to 100 experts", (100, 10), (100, 100)),
    ):
        for label, settings in (("default", Settings()), ("every mode", Settings(max_modes=0))):
            (time, memory), (more_time, more_memory) = (
                cost(*small, settings),
                cost(*large, settings),
            )
            row = f"{name}, {label}"
            yield Row(f"{row}: time per unit of load", more_time / time / 10, "x", LINEAR_TIME)
            yield Row(f"{row}: memory per unit", more_memory / memory / 10, "x", LINEAR_MEMORY)
            bound = 100 if settings.max_modes else None
            yield Row(f"{row}: the large frame, of 100 ms", more_time * 1e3, "%", bound)
    growth = own_ids_time(10_000) / own_ids_time(1000) / 10
    yield Row("1,000 to 10,000 agents, own ids: time per unit of load", growth, "x", LINEAR_TIME)
