"""Eight simulated hours at 10 Hz, over a million ids: memory stays flat and weights finite."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.core import feed
from benchmarks.load import Load
from benchmarks.measure import Row
from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.warmup import warm_up

HOUR = 36_000  # frames
AGENTS, LIFE = 40, 11  # frames that an id lasts


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def run() -> Iterator[Row]:
    warm_up()
    load = Load(AGENTS, 2)
    aggregator, lanes = Aggregator(load.names), np.arange(AGENTS, dtype=np.uint64)
    unsound, memory = 0, []
    for frame in range(8 * HOUR):
        tracks, answers = load.next()
        tracks.ids = (lanes + frame) // LIFE * AGENTS + lanes
        for answer in answers:
            answer.ids = tracks.ids
        weights = feed(aggregator, tracks, answers).weights.weights
        unsound += not abs(weights.sum() - AGENTS) < 1e-3
        if (frame + 1) % HOUR == 0:
            memory.append(resident_bytes())
    yield Row("distinct ids", int(tracks.ids.min()) / 1e6, "M", at_least=1)
    yield Row(
        "growth of resident memory from hour 1 to hour 8", (memory[-1] - memory[0]) / 2**20, "MiB"
    )
    yield Row("  as a ratio", memory[-1] / memory[0], "x", at_most=1.02)
    yield Row("frames with weights not finite or not summing to 1", unsound, "", at_most=0)
    yield Row("input problems", aggregator.problems.counts.total(), "", at_most=0)
