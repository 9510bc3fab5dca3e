"""Groups tracks and answers into frames by stamp, and decides when each frame goes out."""

from bisect import insort
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from traj_agg_ros.core import limits
from traj_agg_ros.core.frames import SECOND, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.intake.liveness import Liveness
from traj_agg_ros.core.intake.timeline import MAX_LEAD
from traj_agg_ros.core.intake.timing import Answer, offset_text
from traj_agg_ros.core.problems import TRACKS, Problems, report_agents
from traj_agg_ros.core.settings import Settings

_KEPT_ANSWERS = 2  # of each expert: its newest may be for a later frame than the one that goes out
GUARDED_AGE = SECOND  # ns that the guarded expert's last answer stands, to outlast a hiccup
_MOST_EARLY = 2 * MAX_LEAD  # ns that answers may be ahead of their tracks, beyond the deadline
_FAR_APART = 1 << 62  # ns: more than any two stamps differ by
_stamp, _size = map(attrgetter, ("stamp", "size"))


@dataclass(slots=True)
class Frame:
    stamp: int
    opened: int  # when its deadline began to run: at its first answer, and until then its tracks
    frame_id: str
    tracks: Tracks | None = None
    answers: dict[str, Mixture] = field(default_factory=dict)
    carried: dict[str, Mixture] = field(default_factory=dict)  # older answers of the other experts
    size: int = 0  # bytes
    guarded: Mixture | None = None  # the guarded expert's newest answer, which is never moved
    was_predicted: bool = False  # some answer had an agent, before any was left out

    @property
    def is_empty(self) -> bool:
        return self.tracks is not None and not len(self.tracks.ids)


@dataclass(slots=True)
class _Published:
    """What is remembered of a frame that went out, to time the answers that come after it."""

    stamp: int
    opened: int
    sources: set[str]
    was_empty: bool


class Aligner:
    """Frames go out in order of stamp, once every source that is due has answered or passed them.

    The tracker is waited for like an expert, so that the weights of a frame do not depend on which
    of its messages happened to arrive first.
    """

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        self.sources = {name: Liveness() for name in (*experts, TRACKS)}
        self._problems = problems
        self._pending: list[Frame] = []
        self._published: deque[_Published] = deque(maxlen=limits.MAX_PENDING_FRAMES)
        self._tracked: deque[int] = deque(maxlen=limits.MAX_PENDING_FRAMES)
        self._kept: dict[str, deque[Mixture]] = {n: deque(maxlen=_KEPT_ANSWERS) for n in experts}
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._deadline, self._max_age = map(nanoseconds, (settings.deadline, settings.max_age))
        self._most_tolerance = nanoseconds(settings.stamp_tolerance)
        self._silent_after, self.guarded = settings.silent_after, settings.guarded_expert
        self._enabled = {
            n: s for n, s in self.sources.items() if n not in settings.disabled_experts
        }
        self._fit_tolerance()

    @property
    def next_deadline(self) -> int | None:
        opened = [frame.opened for frame in self._pending if self._has_content(frame)]
        return min(opened) + self._deadline if opened else None

    @property
    def oldest_usable(self) -> int:
        """The oldest stamp that an answer can have, and still be in time or be carried."""
        if not self._published:
            return -_FAR_APART
        last = self._published[-1].stamp
        following = last + self.sources[TRACKS].period.value
        return min(last + self.tolerance + 1, following - self._max_age)

    def _is_silent(self, name: str) -> bool:
        return self.sources[name].overdue >= self._silent_after

    def nothing_open_before(self, stamp: int) -> bool:
        """Whether the frame of the tracks before those at `stamp` has gone out, and all before."""
        if self._pending and self._pending[0].stamp < stamp - self.tolerance:
            return False
        if not self._published or len(self._tracked) < 2:
            return False
        return self._published[-1].stamp >= self._tracked[-2] - self.tolerance

    def restart(self) -> None:
        """Time jumped back: drop what was waiting, but remember who is live."""
        self._pending.clear()
        self._published.clear()
        self._tracked.clear()
        for answers in self._kept.values():
            answers.clear()
        for source in self.sources.values():
            source.stamp = None

    def forget_tracks(self) -> None:
        """The tracker is no longer believed, so its frames are not waited with."""
        self._pending = [frame for frame in self._pending if frame.answers]
        self._tracked.clear()
        for frame in self._pending:
            frame.tracks = None

    def add_tracks(self, tracks: Tracks, now: int) -> None:
        stamp = tracks.stamp
        self._tracked.append(stamp)
        self._hear(TRACKS, stamp, now)
        for waiting in self._pending:
            if waiting.stamp <= stamp + self.tolerance:
                waiting.opened = min(waiting.opened, now)
        frame = self._pending_at(stamp)
        if not frame and self._is_published(stamp):
            self._why_late(TRACKS, stamp, now)
            return
        self.sources[TRACKS].time_answer(0, self._deadline)
        if frame and frame.tracks is None:
            frame.stamp, frame.tracks = stamp, tracks
        else:
            insort(self._pending, Frame(stamp, now, tracks.frame_id, tracks), key=_stamp)
        pending = self._pending
        while len(pending) > limits.MAX_PENDING_FRAMES and not self._has_content(pending[0]):
            del pending[0]

    def add_answer(self, name: str, answer: Answer, now: int) -> None:
        mixture, stamp, source = answer.mixture, answer.frame, self.sources[name]
        self._hear(name, stamp, now)
        kept = self._kept[name]
        if answer.inferred:
            self._withdraw(name, answer)
        is_newest = not (kept and kept[-1].stamp >= mixture.stamp)
        if is_newest and (self._max_age or name == self.guarded):
            kept.append(mixture)
        if answer.between and self._max_age:
            return
        frame = self._pending_at(stamp)
        if not frame and self._is_published(stamp):
            self._add_late(name, answer, now)
            return
        if frame and name in frame.answers:
            self._problems.add(name, "repeated", f"the stamp {stamp / SECOND:.3f} came twice")
            return
        size = len(mixture.means) * mixture.steps * limits.POSE_BYTES
        if size + sum(map(_size, self._pending)) > limits.MAX_BUFFERED_BYTES:
            limit = limits.MAX_BUFFERED_BYTES >> 20
            self._problems.add(name, "over_limit", f"waiting frames would hold over {limit} MiB")
            if kept and kept[-1] is mixture:
                kept.pop()
            return
        if frame is None:
            frame = Frame(stamp, now + self._earliness(stamp, now), mixture.frame_id)
            insort(self._pending, frame, key=_stamp)
        elif not frame.answers:
            frame.opened = now
        frame.answers[name] = mixture
        frame.size += size
        source.time_answer(now - frame.opened, self._deadline)

    def is_kept_to_carry(self, name: str, answer: Answer) -> bool:
        """Whether it has missed its frame, and is the expert's newest."""
        kept = self._kept[name]
        return bool(kept) and kept[-1] is answer.mixture and self._is_published(answer.frame)

    def ready(self, now: int, flush: bool = False) -> Iterator[Frame]:
        while frames := [frame for frame in self._pending if self._has_content(frame)]:
            if not (flush or self._oldest_is_ready(frames, now)):
                return
            self._pending = [frame for frame in self._pending if frame.stamp > frames[0].stamp]
            if self._close(frames[0]):
                yield frames[0]

    def _withdraw(self, name: str, answer: Answer) -> None:
        """Make way for an answer that we moved in time, which its expert's older ones may block."""
        kept = self._kept[name]
        while kept and kept[-1].stamp >= answer.mixture.stamp:
            kept.pop()
        if not answer.between and (frame := self._pending_at(answer.frame)):
            frame.answers.pop(name, None)

    def _hear(self, name: str, stamp: int, now: int) -> None:
        self.sources[name].hear(stamp, now)
        if name == TRACKS or len(self._tracked) < 2:
            self._fit_tolerance()

    def _fit_tolerance(self) -> None:
        """To the tracker's period or, while it has none, to that of the fastest expert."""
        sources = [self.sources[TRACKS]] if len(self._tracked) > 1 else self._enabled.values()
        self.tolerance = min(source.period.tolerance(self._most_tolerance) for source in sources)

    def _pending_at(self, stamp: int) -> Frame | None:
        nearest, least = None, self.tolerance + 1
        for frame in self._pending:
            if abs(frame.stamp - stamp) < least:
                nearest, least = frame, abs(frame.stamp - stamp)
        return nearest

    def _to_carry(self, name: str, stamp: int) -> Mixture | None:
        return self._newest(name, stamp, self._max_age) if self._max_age else None

    def _last_guarded(self, stamp: int) -> Mixture | None:
        return self._newest(self.guarded, stamp, max(self._max_age, GUARDED_AGE))

    def _newest(self, name: str, stamp: int, max_age: int) -> Mixture | None:
        for answer in reversed(self._kept.get(name, ())):
            age = stamp - answer.stamp
            horizon = nanoseconds(answer.steps * answer.time_step)
            if -self.tolerance <= age <= min(max_age + self.tolerance, horizon - 1):
                return answer
        return None

    def _has_content(self, frame: Frame) -> bool:
        """If not, it is only the tracker's, and waits for a first answer with no deadline."""
        if frame.answers or frame.is_empty:
            return True
        for name in self._enabled:
            if (answer := self._to_carry(name, frame.stamp)) and len(answer.ids):
                return True
        return False

    def _oldest_is_ready(self, frames: list[Frame], now: int) -> bool:
        # A clock that was set back must not hold a frame until it gets here again.
        for frame in frames:
            if not frame.opened - SECOND < now < frame.opened + self._deadline:
                return True
        if frames[0].is_empty or len(frames) >= limits.MAX_PENDING_FRAMES:
            return True
        earliest = frames[0].stamp - self.tolerance
        for name, source in self._enabled.items():
            behind = source.stamp is None or source.stamp < earliest
            if behind and source.overdue >= 0 and not source.is_slow:
                # The guarded expert is not taken for silent while its last answer stands.
                stands = name == self.guarded and self._last_guarded(frames[0].stamp) is not None
                if stands or not self._is_silent(name):
                    return False
        return True

    def _earliness(self, stamp: int, now: int) -> int:
        """How far `stamp` is ahead of the tracker: an early expert must not hurry the others."""
        tracker = self.sources[TRACKS]
        if tracker.stamp is None or tracker.heard_at is None or self._is_silent(TRACKS):
            return 0
        ahead = stamp - tracker.stamp - (now - tracker.heard_at)
        return min(ahead, _MOST_EARLY) if ahead > self.tolerance else 0

    def _is_published(self, stamp: int) -> bool:
        return bool(self._published) and stamp <= self._published[-1].stamp + self.tolerance

    def _add_late(self, name: str, answer: Answer, now: int) -> None:
        """An answer that missed its frame is a fault only if it cannot be carried to the next."""
        reason, detail = self._why_late(name, answer.frame, now)
        following = self._published[-1].stamp + self.sources[TRACKS].period.value
        if reason == "empty":
            cause = "the tracker has no agents at all"
            report_agents(self._problems.reporter(name), "unknown_id", cause, answer.mixture.ids)
        elif reason != "late":
            if not answer.inferred:  # or the clash is of our own making
                self._problems.add(name, reason, detail)
        elif self._to_carry(name, following) is None:
            detail += f", and `max_age` {self._max_age / SECOND:g} s"
            self._problems.add(name, reason, detail)

    def _why_late(self, name: str, stamp: int, now: int) -> tuple[str, str]:
        """Say why a message missed its frame. A source that was in time is waited for again."""
        source = self.sources[name]
        since, frame = min(
            enumerate(reversed(self._published)), key=lambda p: abs(p[1].stamp - stamp)
        )
        if abs(frame.stamp - stamp) > self.tolerance:
            if stamp < self._published[0].stamp or abs(frame.stamp - stamp) >= source.period.value:
                return "late", f"the stamp {stamp / SECOND:.3f} came after newer frames went out"
            return "stamp_mismatch", self._mismatch(stamp - frame.stamp, "the nearest frame")
        if name in frame.sources:
            return "repeated", f"the stamp {stamp / SECOND:.3f} came twice"
        frame.sources.add(name)
        if frame.was_empty:
            return "empty", ""
        delay = now - frame.opened
        # Had the tracker been waited for, the deadline would have begun later, by `_earliness`.
        allowed = self._deadline + (_MOST_EARLY if name == TRACKS else 0)
        source.time_answer(delay, allowed)
        if delay <= allowed:
            source.answer_published_frame(since, is_behind=name == TRACKS)
            return "late", "its frame had gone out without waiting"
        return "late", (
            f"it came {delay / 1e6:.0f} ms after its frame's first prediction;"
            f" `deadline` is {self._deadline / 1e6:.0f} ms"
        )

    def _close(self, frame: Frame) -> bool:
        """Note who answered, and who is carried. False if the frame should not be published."""
        if frame.tracks is None and self._falls_between(frame):
            return False
        if self._published and frame.stamp <= self._published[-1].stamp:
            return False
        present = {*frame.answers} if frame.tracks is None else {*frame.answers, TRACKS}
        self._published.append(_Published(frame.stamp, frame.opened, present, frame.is_empty))
        for name, source in () if frame.is_empty else self._enabled.items():
            if name in present:
                source.answer()
                continue
            source.miss()
            if (answer := self._to_carry(name, frame.stamp)) is not None:
                frame.carried[name], source.is_absent = answer, False
            elif source.overdue >= self._silent_after and not source.is_absent:
                source.is_absent = True
                missed = f"nothing in time for {source.overdue} frames; no longer waited for"
                self._problems.add(name, "silent", missed)
        if self.guarded in self._enabled and not frame.is_empty:
            frame.guarded = frame.answers.get(self.guarded) or self._last_guarded(frame.stamp)
        return True

    def _falls_between(self, frame: Frame) -> bool:
        """Report a frame that falls between others. True if it would only add flicker."""
        offset = min((frame.stamp - other for other in self._tracked), key=abs, default=_FAR_APART)
        last = self._published[-1] if self._published else None
        gap = frame.stamp - last.stamp if last else _FAR_APART
        period = self.sources[TRACKS].period.shortest - self.tolerance
        for name in frame.answers:
            own_period = self.sources[name].period.shortest - self.tolerance
            if self.tolerance < abs(offset) < min(period, own_period):
                self._problems.add(name, "stamp_mismatch", self._mismatch(offset, "the tracks"))
            elif last and name not in last.sources and gap < own_period:
                self._problems.add(name, "stamp_mismatch", self._mismatch(gap, "other experts"))
        if last is None or TRACKS not in last.sources:
            return False
        return gap < period and bool(last.sources - {TRACKS, *frame.answers})

    def _mismatch(self, offset: int, other: str) -> str:
        return f"{offset_text(offset)} {other}, and the tolerance is {self.tolerance / 1e6:.0f} ms"
