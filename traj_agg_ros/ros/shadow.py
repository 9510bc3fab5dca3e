"""Scores the shadow experts, in a second aggregator that runs as if they were promoted."""

from collections import deque
from dataclasses import replace
from time import monotonic

from traj_agg_ros.core import Aggregator, Transform, Transforms
from traj_agg_ros.core.problems import TRANSFORMS
from traj_agg_ros.ros.backlog import Arrival

_PATIENCE = 2.0  # wall seconds of input that may wait, which bounds the memory
_FADING = 0.97  # at each frame, so that one slow step is forgotten in a few seconds


class Shadow:
    """It only queues input. `work` deals with that in the time which a frame has left over."""

    def __init__(self, core: Aggregator) -> None:
        self.aggregator: Aggregator | None = None
        self._core = core
        self._queue: deque[Arrival] = deque()
        self._static: dict[str, Transform] = {}  # which are sent only once
        self._emptied_at = self._worked_at = monotonic()
        self._longest = 0.0  # seconds, of its recent steps

    def configure(self, now: int) -> None:
        """Follow the core's settings."""
        settings = replace(self._core.settings, shadow_experts=(), samples=0)
        if not self._core.settings.shadow_experts:
            self.aggregator = None
        elif self.aggregator:
            self.aggregator.configure(settings)
            return
        else:
            self.aggregator = Aggregator(self._core.experts, settings)
        self._empty(now)

    def add(self, arrival: Arrival) -> None:
        if arrival.source == TRANSFORMS and arrival.frame.static:
            self._static |= {link.child: link for link in arrival.frame.links}
        if not self.aggregator:
            return
        if self._queue and monotonic() - self._emptied_at > _PATIENCE:
            self._empty(arrival.now)
            for name in self._core.settings.shadow_experts:
                self._core.problems.add(name, "not_scored", "the node has no time to spare for it")
        elif not self._queue:
            self._emptied_at = monotonic()
        self._queue.append(arrival)

    def work(self, frame_time: float) -> None:
        """Start no step that might still be running when the next frame is due."""
        before, self._worked_at = self._worked_at, monotonic()
        if not self.aggregator:
            return
        self._longest = max(_FADING * self._longest, frame_time)
        end = self._worked_at + (self._worked_at - before) - frame_time
        while self._queue and (started := monotonic()) + self._longest < end:
            self._queue.popleft().feed(self.aggregator)
            self._longest = max(self._longest, monotonic() - started)
        problems = self.aggregator.problems
        for key, count in problems.counts.items():
            if key[0] in self._core.settings.shadow_experts:
                self._core.problems.add(*key, problems.details[key], count)
        problems.counts.clear()

    def _empty(self, now: int) -> None:
        static = Transforms([*self._static.values()], static=True)
        self._queue = deque([Arrival(TRANSFORMS, static, now)] if self._static else [])
        self._emptied_at = monotonic()
