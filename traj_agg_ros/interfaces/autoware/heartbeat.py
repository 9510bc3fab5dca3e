"""Tells a predictor that has stopped from one that is slow, by the rhythm of its messages."""

from collections import deque
from collections.abc import Iterable

from traj_agg_ros.core.frames import SECOND

_GRACE = SECOND // 4  # after a message was due: two may be lost at 10 Hz before it counts
_LONGEST_INTERVAL = SECOND  # at which Autoware's own monitor of the planner's topic gives up
_INTERVALS = 8  # enough to see jitter, and few enough to follow a change of rate


class Heartbeat:
    """Goes by when messages come and not by their stamps, so latency plays no part.

    Times are nanoseconds on any steady clock.
    """

    def __init__(self) -> None:
        self._heard_at: int | None = None
        self._expected_since: int | None = None
        self._intervals: deque[int] = deque(maxlen=_INTERVALS)

    @property
    def was_heard(self) -> bool:
        return self._heard_at is not None

    @property
    def is_too_slow(self) -> bool:
        """Whether Autoware's monitor would take its pace for a fault."""
        return _pace(self._intervals) > _LONGEST_INTERVAL

    def expect(self, now: int) -> None:
        """The predictor has input, so one that never starts counts as stopped too."""
        if self._expected_since is None:
            self._expected_since = now

    def add(self, now: int) -> None:
        if self._heard_at is not None:
            self._intervals.append(now - self._heard_at)
        self._heard_at = now

    def has_stopped(self, now: int) -> bool:
        since = self._expected_since if self._heard_at is None else self._heard_at
        pace = _pace(gap for gap in self._intervals if gap <= _LONGEST_INTERVAL + _GRACE)
        return since is not None and now - since > pace + _GRACE


def _pace(intervals: Iterable[int]) -> int:
    """The second longest: one long gap was an outage, but two are the predictor's pace."""
    return min(sorted(intervals)[-2:], default=_LONGEST_INTERVAL)
