"""Sends the planner one message for each of the tracker's, while its own predictor lives.

Autoware's only fail-safe for a dead predictor is a monitor of this topic's rate, so the topic must
stop when the guarded predictor does. Anyone else may fall silent.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from traj_agg_ros.core.agents import longest_gap
from traj_agg_ros.core.frames import Mixture, Tracks
from traj_agg_ros.core.intake.alignment import GUARDED_AGE
from traj_agg_ros.core.intake.transforms import frame_name
from traj_agg_ros.core.limits import MAX_PENDING_FRAMES
from traj_agg_ros.core.period import Period
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.guarded import Guarded, Lateness
from traj_agg_ros.interfaces.autoware.heartbeat import Heartbeat
from traj_agg_ros.interfaces.autoware.outgoing import to_predicted

_SILENT_AFTER = 3  # frames in a row that a source did not answer in time
_EARLY_ANSWERS = 4  # kept for each source, in case they overtook their tracks


@dataclass(slots=True, eq=False)
class _Frame:
    tracked: cdr.TrackedObjects
    tracks: Tracks
    due: int
    answers: dict[str, Mixture] = field(default_factory=dict)
    sent: bool = False


class Outbox:
    """Each object gets its paths from the first of `sources` that has any, or else a straight one.

    The paths of the source `guarded` are kept besides. A frame goes once that one and the first
    source that is not silent have answered, or `timeout` after its tracks came. Without that
    one's paths it does not go at all, unless `fallback` is set. Times are nanoseconds on any steady
    clock, and mixtures must be checked.
    """

    def __init__(
        self,
        sources: Sequence[str],
        timeout: int,
        tolerance: int,
        horizon: float,
        guarded: str = "",
        fallback: bool = False,
    ) -> None:
        self._timeout, self._tolerance, self._horizon = timeout, tolerance, horizon
        self._period = Period()
        self._missed = dict.fromkeys(sources, 0)
        self._early: dict[str, deque[Mixture]] = {s: deque(maxlen=_EARLY_ANSWERS) for s in sources}
        self._frames: deque[_Frame] = deque()  # until they are due, sent or not
        self._guarded_source, self._fallback = guarded, fallback
        self._heartbeat = Heartbeat()
        self._guarded: deque[Guarded] = deque(maxlen=MAX_PENDING_FRAMES)
        self._guarded_in_time = False  # whether its last message was
        self._tracked: deque[cdr.TrackedObjects] = deque(maxlen=MAX_PENDING_FRAMES)
        self._tracked_at: int | None = None  # when the last of them came
        self._untracked: list[Guarded] = []

    @property
    def next_deadline(self) -> int | None:
        return next((frame.due for frame in self._frames if not frame.sent), None)

    def has_stopped(self, now: int) -> bool:
        """Whether there is a guarded source, and its next message is overdue."""
        return bool(self._guarded_source) and self._heartbeat.has_stopped(now)

    def add_tracked(self, tracked: cdr.TrackedObjects, tracks: Tracks, now: int) -> None:
        self._period.add(tracks.stamp)
        self._heartbeat.expect(now)
        while self._tracked and not 0 < tracks.stamp - self._tracked[0].stamp <= 2 * GUARDED_AGE:
            self._tracked.popleft()
        self._tracked.append(tracked)
        self._tracked_at = now
        frame = _Frame(tracked, tracks, now + self._timeout)
        self._frames.append(frame)
        for source, answers in self._early.items():
            for answer in answers:
                self._offer(frame, source, answer, now)

    def add_answer(self, source: str, answer: Mixture, now: int) -> None:
        if not [frame for frame in self._frames if self._offer(frame, source, answer, now)]:
            self._early[source].append(answer)

    def add_guarded(self, guarded: Guarded, now: int) -> None:
        stamp = guarded.message.stamp
        while self._guarded and not 0 < stamp - self._guarded[0].message.stamp <= 2 * GUARDED_AGE:
            self._guarded.popleft()
        self._heartbeat.add(now)
        self._guarded_in_time = any(
            self._is_same(stamp, frame.tracks.stamp) and now <= frame.due for frame in self._frames
        )
        # A message that no frame will take must reach the planner all the same: the tracker does
        # not reach us, or the two stamps are too far apart.
        if self._tracked_at is None:
            self._tracked_at = now
        age = self._tracked[-1].stamp - stamp if self._tracked else 0
        is_silent = now - self._tracked_at > longest_gap(self._period.value)
        if abs(age) > GUARDED_AGE or (is_silent and (age < 0 or not self._tracked)):
            self._untracked.append(guarded)
        else:
            self._guarded.append(guarded)

    def ready(self, now: int) -> Iterator[tuple[cdr.PredictedObjects, list[str]]]:
        """The messages to publish, in the tracker's order, each with the sources that answered."""
        while self._frames and (
            self._frames[0].due <= now or len(self._frames) > MAX_PENDING_FRAMES
        ):
            frame = self._frames.popleft()
            for source in self._missed.keys() - frame.answers.keys():
                self._missed[source] += 1
            if not frame.sent:
                yield from self._send(frame, now)

        awaited = next((s for s, missed in self._missed.items() if missed < _SILENT_AFTER), None)
        waiting = [frame for frame in self._frames if not frame.sent]
        # A source that has answered a later frame will not come back to an earlier one.
        while waiting and (
            (awaited is not None and awaited not in waiting[-1].answers)
            or self._awaits_guarded(waiting[-1].tracks.stamp, now)
        ):
            waiting.pop()
        for frame in waiting:
            yield from self._send(frame, now)
        while self._untracked:
            yield self._untracked.pop(0).message, [self._guarded_source]

    def _awaits_guarded(self, stamp: int, now: int) -> bool:
        """One at a lower rate is waited for too, since any frame may be the one that it answers."""
        if not self._guarded_source:
            return False
        age = stamp - self._guarded[-1].message.stamp if self._guarded else 2 * GUARDED_AGE
        if -GUARDED_AGE < age <= self._period.tolerance(self._tolerance):
            return False
        if self._is_withheld(self._guarded_for(stamp), now):
            return True  # so that the topic resumes with the predictor's first message
        stands = self._guarded_in_time and age <= GUARDED_AGE
        return stands or self._missed[self._guarded_source] < _SILENT_AFTER

    def _guarded_for(self, stamp: int) -> Guarded | None:
        """Its message for this frame, or else the one that the planner would still be using."""
        tolerance = self._period.tolerance(self._tolerance)
        for guarded in reversed(self._guarded):
            if -tolerance <= stamp - guarded.message.stamp <= GUARDED_AGE + tolerance:
                return guarded
        return None

    def _is_withheld(self, guarded: Guarded | None, now: int) -> bool:
        """Whether a frame that would have this guarded message must not go out."""
        if not self._guarded_source:
            return False
        if guarded is not None:
            is_faulty = self.has_stopped(now) or self._heartbeat.is_too_slow
            return guarded.is_delivered and is_faulty and not self._fallback
        is_gone = self.has_stopped(now) or not self._heartbeat.was_heard
        return not (self._fallback and is_gone)

    def _is_same(self, stamp: int, other: int) -> bool:
        return abs(stamp - other) <= self._period.tolerance(self._tolerance)

    def _offer(self, frame: _Frame, source: str, answer: Mixture, now: int) -> bool:
        fits = (
            self._is_same(answer.stamp, frame.tracks.stamp)
            and frame_name(answer.frame_id) == frame_name(frame.tracks.frame_id)
            and now <= frame.due
        )
        if fits:
            frame.answers[source], self._missed[source] = answer, 0
        return fits

    def _send(self, frame: _Frame, now: int) -> Iterator[tuple[cdr.PredictedObjects, list[str]]]:
        frame.sent = True
        tracked, tracks = frame.tracked, frame.tracks
        guarded = self._guarded_for(tracks.stamp)
        if self._is_withheld(guarded, now):
            return
        sources = [source for source in self._missed if source in frame.answers]
        mixtures = [frame.answers[source] for source in sources]
        if guarded is None:
            yield to_predicted(tracked, tracks, mixtures, self._horizon), sources
            return
        guarded.is_delivered = True
        late = self._lateness(guarded.message.stamp, tracks.stamp)
        message = guarded.with_ours(tracked, tracks, mixtures, self._horizon, late)
        yield message, list(dict.fromkeys([*sources, self._guarded_source]))

    def _lateness(self, stamp: int, frame: int) -> Lateness | None:
        if self._is_same(stamp, frame):
            return None
        earlier = (
            tracked.objects for tracked in self._tracked if self._is_same(tracked.stamp, stamp)
        )
        return Lateness(frame - stamp, next(earlier, []))
