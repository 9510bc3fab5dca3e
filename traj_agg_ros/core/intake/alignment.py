"""Groups experts' predictions into frames by stamp, and decides when each frame goes out."""

from bisect import insort
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from traj_agg_ros.core import limits
from traj_agg_ros.core.frames import SECOND, Mixture, nanoseconds
from traj_agg_ros.core.intake.liveness import Liveness
from traj_agg_ros.core.intake.timeline import MAX_LEAD
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.core.settings import Settings

_stamp, _opened, _size = map(attrgetter, ("stamp", "opened", "size"))


@dataclass(slots=True)
class Frame:
    stamp: int
    opened: int  # when its deadline began to run
    answers: dict[str, Mixture] = field(default_factory=dict)
    size: int = 0  # bytes


@dataclass(slots=True)
class _Published:
    """What is remembered of a frame that went out, to judge the answers that come after it."""

    stamp: int
    opened: int
    sources: set[str]


class Aligner:
    """Frames go out in order of stamp, each once every live source has answered or passed it.

    The tracker is waited for like an expert, so that the weights of a frame do not depend on which
    of its messages happened to arrive first.
    """

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        self.sources = {name: Liveness() for name in (*experts, TRACKS)}
        self._problems = problems
        self._pending: list[Frame] = []
        self._published: deque[_Published] = deque(maxlen=limits.MAX_PENDING_FRAMES)
        self._tracked: deque[int] = deque(maxlen=limits.MAX_PENDING_FRAMES)
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._deadline = nanoseconds(settings.deadline)
        self._tolerance = nanoseconds(settings.stamp_tolerance)
        self._silent_after = settings.silent_after
        self._enabled = {
            n: s for n, s in self.sources.items() if n not in settings.disabled_experts
        }

    @property
    def next_deadline(self) -> int | None:
        return min(map(_opened, self._pending)) + self._deadline if self._pending else None

    def is_silent(self, name: str) -> bool:
        return self.sources[name].overdue >= self._silent_after

    def nothing_open_before(self, stamp: int) -> bool:
        """Whether the frame of the tracks before those at `stamp` has gone out, and all before."""
        if self._pending and self._pending[0].stamp < stamp - self._tolerance:
            return False
        if not self._published or len(self._tracked) < 2:
            return False
        return self._published[-1].stamp >= self._tracked[-2] - self._tolerance

    def restart(self) -> None:
        """Time jumped back: drop what was waiting, but remember who is live."""
        self._pending.clear()
        self._published.clear()
        self._tracked.clear()
        for source in self.sources.values():
            source.stamp = None

    def add_tracks(self, stamp: int, now: int) -> None:
        self.sources[TRACKS].hear(stamp, now)
        self._tracked.append(stamp)
        for frame in self._pending:
            if frame.stamp <= stamp + self._tolerance:
                frame.opened = min(frame.opened, now)
        if self._is_published(stamp):
            self._judge_late(TRACKS, stamp, now)

    def add_answer(self, name: str, answer: Mixture, now: int) -> None:
        stamp, source = answer.stamp, self.sources[name]
        source.hear(stamp, now)
        if self._is_published(stamp):
            self._problems.add(name, *self._judge_late(name, stamp, now))
            return
        frame = self._pending_at(stamp)
        if frame and name in frame.answers:
            self._problems.add(name, "repeated", f"the stamp {stamp / SECOND:.3f} came twice")
            return
        size = len(answer.means) * answer.steps * limits.POSE_BYTES
        if size + sum(map(_size, self._pending)) > limits.MAX_BUFFERED_BYTES:
            limit = limits.MAX_BUFFERED_BYTES >> 20
            self._problems.add(name, "over_limit", f"waiting frames would hold over {limit} MiB")
            return
        if frame is None:
            frame = Frame(stamp, now + self._earliness(stamp, now))
            insort(self._pending, frame, key=_stamp)
        frame.answers[name] = answer
        frame.size += size
        source.time_answer(now - frame.opened)

    def ready(self, now: int, flush: bool = False) -> Iterator[Frame]:
        while self._pending and (flush or self._oldest_is_ready(now)):
            frame = self._pending.pop(0)
            if self._close(frame):
                yield frame

    def _pending_at(self, stamp: int) -> Frame | None:
        for frame in self._pending:
            if abs(frame.stamp - stamp) <= self._tolerance:
                return frame
        return None

    def _oldest_is_ready(self, now: int) -> bool:
        for frame in self._pending:
            # A clock that was set back must not hold a frame until it gets here again.
            if not frame.opened - SECOND < now < frame.opened + self._deadline:
                return True
        earliest = self._pending[0].stamp - self._tolerance
        for source in self._enabled.values():
            behind = source.stamp is None or source.stamp < earliest
            if behind and 0 <= source.overdue < self._silent_after:
                return len(self._pending) >= limits.MAX_PENDING_FRAMES
        return True

    def _earliness(self, stamp: int, now: int) -> int:
        """How far `stamp` is ahead of the tracker: an early expert must not hurry the others."""
        tracker = self.sources[TRACKS]
        if tracker.stamp is None or tracker.heard_at is None or self.is_silent(TRACKS):
            return 0
        ahead = stamp - tracker.stamp - (now - tracker.heard_at)
        return min(ahead, 2 * MAX_LEAD) if ahead > self._tolerance else 0

    def _is_published(self, stamp: int) -> bool:
        return bool(self._published) and stamp <= self._published[-1].stamp + self._tolerance

    def _judge_late(self, name: str, stamp: int, now: int) -> tuple[str, str]:
        """Say why a message missed its frame. A source that was in time is waited for again."""
        since, published = min(
            enumerate(reversed(self._published)), key=lambda g: abs(g[1].stamp - stamp)
        )
        if abs(published.stamp - stamp) > self._tolerance:
            if (
                stamp < self._published[0].stamp
                or abs(published.stamp - stamp) >= self.sources[name].step
            ):
                return "late", f"the stamp {stamp / SECOND:.3f} came after newer frames went out"
            return "stamp_mismatch", self._mismatch(stamp - published.stamp, "the nearest frame")
        if name in published.sources:
            return "repeated", f"the stamp {stamp / SECOND:.3f} came twice"
        published.sources.add(name)
        delay = now - published.opened
        self.sources[name].time_answer(delay)
        if delay <= self._deadline:
            self.sources[name].answer_published_frame(since)
            return "late", "its frame had published out without waiting; the next will wait"
        return "late", (
            f"it came {delay / 1e6:.0f} ms after its frame's first prediction;"
            f" `deadline` is {self._deadline / 1e6:.0f} ms"
        )

    def _close(self, frame: Frame) -> bool:
        """Settle a frame's stamp and note who answered. False if it should not be published."""
        stamps = sorted(set(map(_stamp, frame.answers.values())))
        offsets = list(map(self._off_tracker, stamps))
        offset = min(offsets, key=abs)
        frame.stamp = stamps[offsets.index(offset)]
        present = {*frame.answers, TRACKS} if abs(offset) <= self._tolerance else {*frame.answers}
        if TRACKS not in present and self._off_beat(frame, offset):
            return False
        if self._published and frame.stamp <= self._published[-1].stamp:
            return False
        self._published.append(_Published(frame.stamp, frame.opened, present))
        for name, source in self._enabled.items():
            if name in present:
                source.answer()
                continue
            source.miss()
            if source.overdue == self._silent_after:
                missed = f"nothing in time for {self._silent_after} frames; no longer waited for"
                self._problems.add(name, "silent", missed)
        return True

    def _off_tracker(self, stamp: int) -> int:
        """`stamp` minus the nearest stamp of the tracker."""
        if not self._tracked:
            return 1 << 62
        if stamp >= self._tracked[-1]:
            return stamp - self._tracked[-1]
        return min((stamp - tracked for tracked in self._tracked), key=abs)

    def _off_beat(self, frame: Frame, offset: int) -> bool:
        """Report a frame that falls between others. True if it would only add flicker."""
        last = self._published[-1] if self._published else None
        gap = frame.stamp - last.stamp if last else 1 << 62
        beat = self.sources[TRACKS].step - self._tolerance
        for name in frame.answers:
            if abs(offset) < beat:
                self._problems.add(name, "stamp_mismatch", self._mismatch(offset, "the tracks"))
            elif (
                last
                and name not in last.sources
                and gap < self.sources[name].step - self._tolerance
            ):
                self._problems.add(name, "stamp_mismatch", self._mismatch(gap, "other experts"))
        if last is None or TRACKS not in last.sources:
            return False
        return gap < beat and bool(last.sources - {TRACKS, *frame.answers})

    def _mismatch(self, offset: int, other: str) -> str:
        return (
            f"its stamps are {abs(offset) / 1e6:.0f} ms {'after' if offset > 0 else 'before'}"
            f" {other}; `stamp_tolerance` is {self._tolerance / 1e6:.0f} ms"
        )
