"""From messages to frames: check, move into the fixed frame, place in time, and align."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.core.intake.alignment import Aligner, Frame
from traj_agg_ros.core.intake.carrying import Carrier
from traj_agg_ros.core.intake.fixed_frame import FixedFrame
from traj_agg_ros.core.intake.matching import match
from traj_agg_ros.core.intake.recent import RecentTracks
from traj_agg_ros.core.intake.timeline import MAX_LAG, Timeline
from traj_agg_ros.core.intake.timing import Answer, Arrival, Timing
from traj_agg_ros.core.problems import OUTPUT, Problems, named
from traj_agg_ros.core.settings import Settings

_FIRST_MOMENTS = SECOND  # ns for which a model may lack the history to predict a new track


class Learning(Protocol):
    """Where the tracks go on to."""

    def add_tracks(self, tracks: Tracks) -> None: ...

    def learn_until(self, stamp: int) -> None: ...

    def restart(self) -> None: ...


class Intake:
    def __init__(
        self, experts: Sequence[str], settings: Settings, learning: Learning, problems: Problems
    ) -> None:
        self.fixed_frame = FixedFrame(settings.frame_id, problems)
        self.aligner = Aligner(experts, settings, problems)
        self._learning, self._problems = learning, problems
        self._timeline: Timeline[tuple[str, Tracks | Answer]] = Timeline(problems)
        self._unpredicted: dict[int, int] = {}  # by agent, the stamp since which it has been
        self._forget()
        self.configure(settings, use_kernels=True)

    def configure(self, settings: Settings, use_kernels: bool) -> None:
        """Without kernels, answers are only checked and aligned, and nothing is learned."""
        self._use_kernels, self._max_age = use_kernels, nanoseconds(settings.max_age)
        self.aligner.configure(settings if use_kernels else replace(settings, max_age=0.0))

    @property
    def next_deadline(self) -> int | None:
        deadlines = self.fixed_frame.next_deadline, self.aligner.next_deadline
        return min((deadline for deadline in deadlines if deadline is not None), default=None)

    def ready(self, now: int, flush: bool) -> Iterator[Frame]:
        """Frames whose `answers` are all for the frame's time, and under the tracker's ids."""
        for source, message, moved in self.fixed_frame.ready(now, flush):
            if moved:
                self._timeline = Timeline(self._problems)
                self._restart()
            self._place(source, message, now)
        if flush:
            self._timeline.discard_outliers()
        for frame in self.aligner.ready(now, flush):
            given = {**frame.answers, **frame.carried}
            if frame.guarded is not None:
                frame.guarded = self._fit_guarded(frame.guarded, frame)
            if self._use_kernels:
                frame.answers = {name: self._fit(name, a, frame) for name, a in given.items()}
            frame.was_predicted = any(len(answer.ids) for answer in given.values())
            yield frame

    def may_publish(self, frame: Frame, ids: Array) -> bool:
        """Count the tracked agents that are not among `ids`. False if the frame would tell the
        planner that an occupied road is clear."""
        tracks = frame.tracks or self._tracks_for(frame.stamp)
        missing = tracks.ids[find_unsorted(ids, tracks.ids) < 0].tolist() if tracks else []
        self._unpredicted = {agent: self._unpredicted.get(agent, frame.stamp) for agent in missing}
        if overdue := [a for a in missing if frame.stamp - self._unpredicted[a] > _FIRST_MOMENTS]:
            detail = f"{named(overdue)}: tracked, but no expert has predicted it for over 1 s"
            self._problems.add(OUTPUT, "unpredicted", detail, len(overdue))
        if len(ids) or frame.is_empty:
            return True
        if frame.was_predicted:
            self._problems.add(OUTPUT, "no_prediction", "every predicted agent was left out")
        return not (missing or frame.was_predicted)

    def forget_gains(self) -> None:
        self.carriers.clear()

    def _place(self, source: str, message: Tracks | Mixture, now: int) -> None:
        item: Tracks | Answer
        if isinstance(message, Tracks):
            item, stamp = message, message.stamp
        else:
            item = Answer(message, message.stamp)
            if self._use_kernels and self._timeline.may_restamp(message.stamp, now):
                item = self._timing.place(source, message, self._arrival(message.stamp, now))
            stamp = item.frame
        if self._timing.tracker_is_wrong:
            self._timeline.forget_tracker()
            self.aligner.forget_tracks()
            if isinstance(item, Tracks):
                self._recent.add(item, now)  # to notice when it is right again
                return
        self._timeline.lag = max(MAX_LAG, self._max_age) + self._recent.period.value
        jumped, admitted = self._timeline.admit(source, stamp, (source, item), now)
        if jumped:
            self._restart()
        for name, item in admitted:
            if isinstance(item, Tracks):
                self._add_tracks(item, now)
            else:
                self._add_answer(name, item, now)

    def _arrival(self, stamp: int, now: int) -> Arrival:
        newest = self._recent.frames[-1].stamp if self._recent.frames else stamp
        oldest = max(self.aligner.oldest_usable, newest - max(MAX_LAG, self._max_age))
        return Arrival(now, self.aligner.tolerance, oldest, self._timeline.is_too_early(stamp, now))

    def _add_tracks(self, tracks: Tracks, now: int) -> None:
        self._recent.add(tracks, now)
        self.aligner.add_tracks(tracks, now)
        if self._use_kernels:
            self._learning.add_tracks(tracks)
            if self.aligner.nothing_open_before(tracks.stamp):
                self._learning.learn_until(tracks.stamp)  # while the experts are still at work

    def _add_answer(self, name: str, answer: Answer, now: int) -> None:
        self.aligner.add_answer(name, answer, now)
        if name in self.carriers and self.aligner.is_kept_to_carry(name, answer):
            # Done between frames, so that the next one does not wait for it.
            mixture = answer.mixture
            if self._tracks_for(mixture.stamp) is not None:
                self.carriers[name].learn(self._match(name, mixture, mixture.stamp))

    def _fit(self, name: str, answer: Mixture, frame: Frame) -> Mixture:
        matched = self._match(name, answer, answer.stamp if name in frame.carried else frame.stamp)
        if frame.stamp - answer.stamp > self.aligner.tolerance and self._max_age:
            return self.carriers[name].carry(matched, frame.stamp, frame.tracks)
        return matched

    def _fit_guarded(self, answer: Mixture, frame: Frame) -> Mixture:
        """Under the tracker's ids and, if it is an older one, without the agents that have left."""
        name = self.aligner.guarded
        in_time = name in frame.answers
        if self._use_kernels:
            answer = self._match(name, answer, frame.stamp if in_time else answer.stamp)
        if in_time or frame.tracks is None:
            return answer
        return answer.select(find_unsorted(frame.tracks.ids, answer.ids) >= 0)

    def _match(self, name: str, answer: Mixture, stamp: int) -> Mixture:
        """Each answer is matched once, to the tracks of its own time."""
        given, matched = self._matched.get(name, (None, answer))
        if given is not answer:
            tracks = self._tracks_for(stamp)
            report = self._problems.reporter(name)
            matched = answer if tracks is None else match(answer, tracks, self._recent, report)
            self._matched[name] = answer, matched
        return matched

    def _tracks_for(self, stamp: int) -> Tracks | None:
        if not self._recent.frames or self._timing.tracker_is_wrong:
            return None
        tracks = self._recent.nearest(stamp)
        furthest = 2 * self._recent.period.value + self.aligner.tolerance
        return tracks if abs(tracks.stamp - stamp) <= furthest else None

    def _restart(self) -> None:
        self.aligner.restart()
        self._learning.restart()
        self._forget()

    def _forget(self) -> None:
        self._recent = RecentTracks()
        self._timing = Timing(self._recent, self._problems)
        self.carriers: defaultdict[str, Carrier] = defaultdict(lambda: Carrier(self._recent))
        self._matched: dict[str, tuple[Mixture, Mixture]] = {}
        self._unpredicted = {}
