"""The core's whole frame (100 agents, 4 experts, 6 modes, 30 steps) against simpler work."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.load import Load
from benchmarks.measure import Row
from benchmarks.references import Plain, Vectorised
from traj_agg_ros.core import Aggregate, Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.core.warmup import warm_up
from traj_agg_ros.ros.node.memory import settle_memory

Work = Callable[[Tracks, list[Mixture]], object]
WARM_FRAMES = 35  # past the longest lead time, so that every frame learns


def feed(aggregator: Aggregator, tracks: Tracks, answers: list[Mixture]) -> Aggregate:
    out = aggregator.add_tracks(tracks, tracks.stamp)
    for name, answer in zip(aggregator.experts, answers, strict=True):
        out += aggregator.add_predictions(name, answer, tracks.stamp)
    (aggregate,) = out
    return aggregate


def copy(tracks: Tracks, answers: list[Mixture]) -> object:
    return [tracks.poses.copy()] + [
        np.copy(array)
        for a in answers
        for array in (a.ids, a.mode_counts, a.origins, a.probabilities, a.means, a.covariances)
        if array is not None
    ]


def frame_times(
    load: Load, works: Sequence[Work], frames: int, warm: int = WARM_FRAMES
) -> list[float]:
    """Each work's median seconds. They take turns, so all meet the same caches and noise."""
    times = np.empty((warm + frames, len(works)))
    for row in times:
        tracks, answers = load.next()
        for column, work in enumerate(works):
            start = time.perf_counter()
            work(tracks, answers)
            row[column] = time.perf_counter() - start
    return np.median(times[warm:], axis=0).tolist()


def run() -> Iterator[Row]:
    warm_up()
    settle_memory()  # as the node does. Else page faults decide both times, and by chance
    load = Load(100, 4)

    def core(preset: str) -> Work:
        return partial(feed, Aggregator(load.names, Settings.from_mapping({"preset": preset})))

    ours, copied = frame_times(load, [core("default"), copy], 1000)
    yield Row("a plain copy of the frame's arrays", copied * 1e3, "ms")
    yield Row("the whole frame, default settings", ours * 1e3, "ms")
    yield Row("  against the copy", ours / copied, "x", at_most=35)
    few = Load(2, 4)
    small = partial(feed, Aggregator(few.names))
    ours, copied = frame_times(load, [lambda *_: small(*few.next()), copy], 1000)
    (made,) = frame_times(load, [lambda *_: few.next()], 100)
    yield Row("the same with 2 agents, against that copy", (ours - made) / copied, "x", at_most=8)
    for preset in ("weights_only", "paper", "paper_min_frde"):
        other, copied = frame_times(load, [core(preset), copy], 300)
        yield Row(f"preset {preset}, against the copy", other / copied, "x")
    ours, vectorised = frame_times(load, [core("default"), Vectorised(100, 4).frame], 300)
    yield Row("vectorised NumPy and SciPy, against the default", vectorised / ours, "x")
    (plain,) = frame_times(load, [Plain(4).frame], 5, warm=1)
    yield Row("the paper's loop written plainly, against the default", plain / ours, "x")
