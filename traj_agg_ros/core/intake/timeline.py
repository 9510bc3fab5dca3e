"""Tells an outlying stamp from a jump in time.

One message far from the others must change nothing, yet a bag that loops must be followed. So an
outlier is held back. It is discarded if its source returns to the old time, and let through, with
those that agree with it, once they prove that time has moved.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.core.problems import TRACKS, Problems

Item = TypeVar("Item")

MAX_LAG = SECOND  # ns behind the newest stamp that latency explains, unless `lag` is raised
MAX_LEAD = SECOND * 15 // 100  # ns ahead of the clock that jitter explains: 1.5 usual periods
_MAX_STEP = 5 * SECOND  # ns between stamps of one run. After that its agents are forgotten
_RUN = 3  # outliers in a row prove a jump, where two may be one fault repeated


@dataclass(slots=True)
class _Outlier(Generic[Item]):
    source: str
    stamp: int
    item: Item


class Timeline(Generic[Item]):
    """Follows the stamps of the tracker and of any experts.

    The tracker has the last word, as long as an expert or the clock bears it out.
    """

    def __init__(self, problems: Problems) -> None:
        self.lag = MAX_LAG
        self._problems = problems
        self._newest: int | None = None  # the newest stamp admitted
        self._newest_at = 0
        self._lead = MAX_LEAD
        self._tracked: int | None = None  # the tracker's newest stamp
        self._heard: dict[str, int] = {}
        self._admitted: dict[str, int] = {}  # when each source last had a stamp that fitted
        self._outliers: list[_Outlier[Item]] = []

    def admit(self, source: str, stamp: int, item: Item, now: int) -> tuple[bool, list[Item]]:
        """Whether what came before is void, and the items to use now, in order of arrival."""
        self._heard[source] = now
        run = [held.stamp for held in self._outliers if held.source == source]
        if (source == TRACKS and stamp == self._tracked) or stamp in run:
            self._problems.add(source, "repeated", f"the stamp {stamp / SECOND:.3f} came twice")
            return False, []

        if self._fits(source, stamp, now):
            if run:
                self._discard(source, len(run))
            self._advance(source, stamp, now)
            return False, [*self._release(stamp, stamp), item] if self._outliers else [item]

        if run and not 0 < stamp - run[-1] <= _MAX_STEP:
            self._discard(source, len(run))
            run = []
        run.append(stamp)
        self._outliers.append(_Outlier(source, stamp, item))
        if not self._proven(source, run, now):
            self._discard(source, len(run) - _RUN)
            return False, []
        return self._jump(source, run, now)

    def may_restamp(self, stamp: int, now: int) -> bool:
        """Whether an expert's stamp may be replaced by one of the tracker's."""
        if any(outlier.source == TRACKS for outlier in self._outliers):
            return False
        near = self._newest is None or abs(stamp - self._newest) <= self.lag
        return near or self._tracker_leads(now)

    def is_too_early(self, stamp: int, now: int) -> bool:
        """Whether it is further ahead of the newest stamp than the time since then explains."""
        elapsed = max(now - self._newest_at, 0)
        return self._newest is not None and stamp > self._newest + elapsed + self._lead

    def forget_tracker(self) -> None:
        self._tracked = None
        self._admitted.pop(TRACKS, None)

    def discard_outliers(self) -> None:
        for source in self._heard:
            self._discard(source, _RUN)

    def _fits(self, source: str, stamp: int, now: int) -> bool:
        if self._newest is None:
            return True
        if self.is_too_early(stamp, now):
            return False
        if source == TRACKS and self._tracked is not None and stamp < self._tracked:
            return False
        return stamp >= self._newest - self.lag

    def _lately(self, times: dict[str, int], now: int) -> set[str]:
        return {name for name, time in times.items() if abs(now - time) <= self.lag}

    def _tracker_leads(self, now: int) -> bool:
        fitting = self._lately(self._admitted, now)
        if self._tracked is None or TRACKS not in fitting:
            return False
        return len(fitting) > 1 or abs(self._tracked - now) <= MAX_LAG

    def _proven(self, source: str, run: list[int], now: int) -> bool:
        assert self._newest is not None
        active = self._lately(self._heard, now)
        witnesses = {
            held.source for held in self._outliers if abs(held.stamp - run[-1]) <= MAX_LEAD
        }
        if len(run) >= _RUN and source == TRACKS:
            by_the_clock = abs(run[-1] - now) <= MAX_LAG < abs(self._newest - now)
            unopposed = self._lately(self._admitted, now) <= {TRACKS}
            if by_the_clock or unopposed or len(witnesses) > 1:
                return True
        elif len(run) >= _RUN:
            all_off = active - {TRACKS} <= {outlier.source for outlier in self._outliers}
            if all_off and not self._tracker_leads(now):
                return True
        # A short step forward is a gap in the data, as soon as a second source shows it too.
        return (
            0 < run[-1] - self._newest <= _MAX_STEP
            and len(witnesses) > 1
            and (TRACKS in witnesses or TRACKS not in active)
        )

    def _jump(self, source: str, run: list[int], now: int) -> tuple[bool, list[Item]]:
        assert self._newest is not None
        back = run[0] < self._newest
        # If the experts leave a running tracker behind, its frames were on another clock.
        overruled = TRACKS in self._lately(self._admitted, now) and all(
            outlier.source != TRACKS for outlier in self._outliers
        )
        if back:
            by = (self._newest - run[0]) / SECOND
            self._problems.add(source, "time_jump", f"time jumped back by {by:.3f} s")
            self._tracked = None
        self._newest = run[-2] if len(run) > 1 else self._newest
        self._advance(source, run[-1], now)
        return back or overruled, self._release(run[0], run[-1])

    def _advance(self, source: str, stamp: int, now: int) -> None:
        self._admitted[source] = now
        if source == TRACKS:
            self._tracked = stamp
        if self._newest is None or stamp > self._newest:
            # Slow data that is played fast steps further than the clock does.
            step = 0 if self._newest is None else stamp - self._newest
            if step > MAX_LEAD // 3:
                self._lead = max(MAX_LEAD, min(step, SECOND) * 3 // 2)
            self._newest, self._newest_at = stamp, now

    def _release(self, first: int, last: int) -> list[Item]:
        held, self._outliers, items = self._outliers, [], []
        for outlier in held:
            if first - MAX_LEAD <= outlier.stamp <= last + MAX_LEAD:
                items.append(outlier.item)
                if outlier.source == TRACKS:
                    self._tracked = outlier.stamp
            else:
                self._outliers.append(outlier)
        return items

    def _discard(self, source: str, count: int) -> None:
        """Give up on the oldest `count` outliers of `source`."""
        if count <= 0 or self._newest is None:
            return
        for outlier in [held for held in self._outliers if held.source == source][:count]:
            self._outliers = [other for other in self._outliers if other is not outlier]
            by = (outlier.stamp - self._newest) / SECOND
            reason, side = ("future_stamp", "ahead of") if by > 0 else ("old_stamp", "behind")
            self._problems.add(source, reason, f"a stamp is {abs(by):.3f} s {side} the newest")
