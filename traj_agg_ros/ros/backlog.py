"""What the aggregator's node does with the messages that queued up while it worked on a frame."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from statistics import median_low
from typing import Any, NamedTuple

from traj_agg_ros.core import SECOND, Aggregate, Aggregator, Tracks, Transforms
from traj_agg_ros.core.frames import nanoseconds
from traj_agg_ros.core.problems import OUTPUT, TRANSFORMS, Problems

# What a node that reads its input late, or loses some, would wrongly hold against that input.
_OUR_OWN = {
    *("late", "silent", "old_stamp", "future_stamp", "stamp_mismatch", "time_offset"),
    *("unknown_id", "far_start"),
}


class Arrival(NamedTuple):
    source: str
    frame: Any  # Tracks, Mixture or Transforms
    now: int

    def feed(self, aggregator: Aggregator) -> list[Aggregate]:
        if isinstance(self.frame, Tracks):
            return aggregator.add_tracks(self.frame, self.now)
        if isinstance(self.frame, Transforms):
            return aggregator.add_transforms(self.frame, self.now)
        return aggregator.add_predictions(self.source, self.frame, self.now)


class Backlog:
    """Each source's waiting frames, oldest first. Those of `leader` set the beat."""

    def __init__(self, queues: Mapping[str, Sequence[Any]], leader: str) -> None:
        self._queues = queues
        self._stamps = [frame.stamp for frame in queues.get(leader, ())]
        self._period = median_low([b - a for a, b in pairwise(self._stamps)] or [0])

    def arrivals(self, since: int, now: int) -> Iterator[Arrival]:
        """Dated as they probably came, by their stamps, so that our delay makes nobody late."""
        since = min(since, now) if self._period > 0 else now
        yield from (Arrival(TRANSFORMS, frame, since) for frame in self._queues.get(TRANSFORMS, ()))
        queues = ([(name, f) for f in q] for name, q in self._queues.items() if name != TRANSFORMS)
        for source, frame in heapq.merge(*queues, key=lambda pair: pair[1].stamp):
            if since < now:
                since = min(max(now - (self._stamps[-1] - frame.stamp), since), now)
            yield Arrival(source, frame, since)

    @contextmanager
    def skipping(self, aggregator: Aggregator, work: float, depth: int) -> Iterator[None]:
        """Skip to the newest frame, if the others would take over a period or a queue is full.

        `work` is the seconds that a frame takes. Every track is still learned from.
        """
        stamps, period, older = self._stamps, self._period, len(self._stamps) - 1
        if period <= 0 or (older * nanoseconds(work) <= period and len(stamps) < depth):
            yield
            return
        newest = min(stamps[-1], stamps[0] + 2 * older * period)  # the last stamp may be a stray
        aggregator.skipping = range(stamps[0] - SECOND - nanoseconds(work), newest - period // 2)
        with _blaming_nobody(aggregator.problems):
            yield
        cost = f"{1e3 * work:.0f} ms, {work * SECOND / period:.1f} times the {period / 1e6:.0f} ms"
        detail = f"a frame takes {cost} between stamps, so it skips to the newest"
        aggregator.problems.add(OUTPUT, "overloaded", detail, older)


@contextmanager
def _blaming_nobody(problems: Problems) -> Iterator[None]:
    before = problems.counts.copy()
    yield
    for key, count in (problems.counts - before).items():
        if key[1] in _OUR_OWN:
            problems.counts -= Counter({key: count})
