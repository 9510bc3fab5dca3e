"""Whether a source is worth waiting for, from how it has answered so far."""

from collections import deque

from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.core.period import Period

SMOOTHING = 0.1  # the newest value's share in a running average: about 1 s at a usual rate


class Liveness:
    """Counts in frames, not seconds, so that jitter and pauses do not make a source silent."""

    def __init__(self) -> None:
        self.stamp: int | None = None  # its newest
        self.period = Period()
        self.is_absent = False  # neither in time nor carried, and reported as such
        self.heard_at: int | None = None
        self.interval = 0.0  # seconds between its messages
        self.lateness = 0.0  # seconds after a frame's first prediction
        self._skipped = 0  # frames since the last that it answered in time
        self._strides = deque([0], maxlen=4)  # frames skipped before each of its last answers
        self._late: deque[bool] = deque(maxlen=8)  # whether each of its last answers was

    def hear(self, stamp: int, now: int) -> None:
        if self.heard_at is not None and now >= self.heard_at:
            gap = (now - self.heard_at) / SECOND
            self.interval += (gap - self.interval) * (SMOOTHING if self.interval else 1)
        self.heard_at = now
        if self.stamp is None or stamp > self.stamp:
            self.period.add(stamp)
            self.stamp = stamp

    def time_answer(self, delay: int, deadline: int) -> None:
        self._late.append(delay > deadline)
        self.lateness += (max(delay, 0) / SECOND - self.lateness) * SMOOTHING

    def miss(self) -> None:
        self._skipped += 1

    def answer(self) -> None:
        self._strides.append(self._skipped)
        self._skipped, self.is_absent = 0, False

    def answer_published_frame(self, frames_since: int, is_behind: bool) -> None:
        """It was in time for a frame that did not wait for it, and so counted as a miss.

        If it `is_behind`, and does not skip frames, then those since were no misses either.
        """
        if is_behind:
            self._strides.append(0)
            self._skipped = 0
        elif self._skipped > frames_since:
            self._strides.append(self._skipped - frames_since - 1)
            self._skipped = frames_since

    @property
    def is_slow(self) -> bool:
        """One late answer may be a hiccup. With two, its quick ones are not worth waiting for."""
        return sum(self._late) >= 2

    @property
    def overdue(self) -> int:
        """Frames missed since it was due. Negative while a slower source is not due yet."""
        return self._skipped - min(self._strides)
