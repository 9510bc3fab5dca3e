"""Tells a stray stamp from a jump in time.

One message far from the others must change nothing, yet a bag that loops must be followed. So a
stray is held back. It is discarded if its source returns to the fold, and let through, with those
that agree with it, once they prove that time has moved.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.core.problems import TRACKS, Problems

Item = TypeVar("Item")

MAX_LAG = SECOND  # an expert further behind the newest stamp is astray, unless `lag` is raised
MAX_LEAD = SECOND * 15 // 100  # so is a stamp this far ahead of what the clock can explain
_MAX_STEP = 5 * SECOND  # the most that successive stamps of one run may differ by
_RUN = 3  # this many successive strays prove a jump


@dataclass(slots=True)
class _Stray(Generic[Item]):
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
        self._head: int | None = None  # the newest stamp admitted
        self._head_at = 0
        self._lead = MAX_LEAD
        self._tracked: int | None = None  # the tracker's newest stamp
        self._heard: dict[str, int] = {}
        self._admitted: dict[str, int] = {}  # when each source last had a stamp that fitted
        self._strays: list[_Stray[Item]] = []

    def admit(self, source: str, stamp: int, item: Item, now: int) -> tuple[bool, list[Item]]:
        """Whether what came before is void, and the items to use now, in order of arrival."""
        self._heard[source] = now
        run = [s.stamp for s in self._strays if s.source == source] if self._strays else []
        if (source == TRACKS and stamp == self._tracked) or stamp in run:
            self._problems.add(source, "repeated", f"the stamp {stamp / SECOND:.3f} came twice")
            return False, []

        if self._fits(source, stamp, now):
            if run:
                self._discard(source, len(run))
            self._advance(source, stamp, now)
            return False, [*self._release(stamp, stamp), item] if self._strays else [item]

        if run and not 0 < stamp - run[-1] <= _MAX_STEP:
            self._discard(source, len(run))
            run = []
        run.append(stamp)
        self._strays.append(_Stray(source, stamp, item))
        if not self._proven(source, run, now):
            self._discard(source, len(run) - _RUN)
            return False, []
        return self._jump(source, run, now)

    def may_restamp(self, stamp: int, now: int) -> bool:
        """Whether an expert's stamp may be replaced by one of the tracker's."""
        if any(stray.source == TRACKS for stray in self._strays):
            return False
        return self._head is None or abs(stamp - self._head) <= self.lag or self._tracker_leads(now)

    def is_too_early(self, stamp: int, now: int) -> bool:
        """Whether it is further ahead of the newest stamp than the time since then explains."""
        elapsed = max(now - self._head_at, 0)
        return self._head is not None and stamp > self._head + elapsed + self._lead

    def forget_tracker(self) -> None:
        self._tracked = None
        self._admitted.pop(TRACKS, None)

    def discard_strays(self) -> None:
        for source in self._heard:
            self._discard(source, _RUN)

    def _fits(self, source: str, stamp: int, now: int) -> bool:
        if self._head is None:
            return True
        if self.is_too_early(stamp, now):
            return False
        if source == TRACKS and self._tracked is not None and stamp < self._tracked:
            return False
        return stamp >= self._head - self.lag

    def _lately(self, times: dict[str, int], now: int) -> set[str]:
        return {name for name, time in times.items() if abs(now - time) <= self.lag}

    def _tracker_leads(self, now: int) -> bool:
        fitting = self._lately(self._admitted, now)
        if self._tracked is None or TRACKS not in fitting:
            return False
        return len(fitting) > 1 or abs(self._tracked - now) <= MAX_LAG

    def _proven(self, source: str, run: list[int], now: int) -> bool:
        assert self._head is not None
        active = self._lately(self._heard, now)
        witnesses = {
            stray.source for stray in self._strays if abs(stray.stamp - run[-1]) <= MAX_LEAD
        }
        if len(run) >= _RUN and source == TRACKS:
            by_the_clock = abs(run[-1] - now) <= MAX_LAG < abs(self._head - now)
            unopposed = self._lately(self._admitted, now) <= {TRACKS}
            if by_the_clock or unopposed or len(witnesses) > 1:
                return True
        elif len(run) >= _RUN:
            all_astray = active - {TRACKS} <= {stray.source for stray in self._strays}
            if all_astray and not self._tracker_leads(now):
                return True
        # A short step forward is a gap in the data, as soon as a second source shows it too.
        return (
            0 < run[-1] - self._head <= _MAX_STEP
            and len(witnesses) > 1
            and (TRACKS in witnesses or TRACKS not in active)
        )

    def _jump(self, source: str, run: list[int], now: int) -> tuple[bool, list[Item]]:
        assert self._head is not None
        back = run[0] < self._head
        # If the experts leave a running tracker behind, its frames were on another clock.
        overruled = TRACKS in self._lately(self._admitted, now) and all(
            stray.source != TRACKS for stray in self._strays
        )
        if back:
            by = (self._head - run[0]) / SECOND
            self._problems.add(source, "time_jump", f"time jumped back by {by:.3f} s")
            self._tracked = None
        self._head = run[-2] if len(run) > 1 else self._head
        self._advance(source, run[-1], now)
        return back or overruled, self._release(run[0], run[-1])

    def _advance(self, source: str, stamp: int, now: int) -> None:
        self._admitted[source] = now
        if source == TRACKS:
            self._tracked = stamp
        if self._head is None or stamp > self._head:
            # Slow data that is played fast steps further than the clock does.
            step = 0 if self._head is None else stamp - self._head
            if step > MAX_LEAD // 3:
                self._lead = max(MAX_LEAD, min(step, SECOND) * 3 // 2)
            self._head, self._head_at = stamp, now

    def _release(self, first: int, last: int) -> list[Item]:
        held, self._strays, items = self._strays, [], []
        for stray in held:
            if first - MAX_LEAD <= stray.stamp <= last + MAX_LEAD:
                items.append(stray.item)
                if stray.source == TRACKS:
                    self._tracked = stray.stamp
            else:
                self._strays.append(stray)
        return items

    def _discard(self, source: str, count: int) -> None:
        """Give up on the oldest `count` strays of `source`."""
        if count <= 0 or self._head is None:
            return
        for stray in [stray for stray in self._strays if stray.source == source][:count]:
            self._strays = [other for other in self._strays if other is not stray]
            by = (stray.stamp - self._head) / SECOND
            reason, side = ("future_stamp", "ahead of") if by > 0 else ("old_stamp", "behind")
            self._problems.add(source, reason, f"a stamp is {abs(by):.3f} s {side} the newest")
