"""Believes each answer's stamp, unless there is evidence that a poor model could not produce.

That is `origins` which are the tracked positions of another frame, or a first point which is the
present pose. How far paths start behind their agents is also a model's error, so it only places
stamps that cannot be the tracker's.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field, replace
from statistics import median_low
from typing import NamedTuple

from traj_agg_ros.core.agents import SAME_TIME, longest_gap
from traj_agg_ros.core.frames import SECOND, Mixture, nanoseconds
from traj_agg_ros.core.intake import start_time
from traj_agg_ros.core.intake.recent import RecentTracks
from traj_agg_ros.core.problems import TRACKS, Problems

_AGREEING = 3  # answers in a row, which rules out a coincidence such as a car that has just stopped
_VOTES = 5  # answers, so that two noisy ones are outvoted
_EVERY = 10  # answers: an expert with right stamps is checked this rarely, to keep frames quick
_SMALLEST = SECOND * 3 // 100  # ns: an offset under this may be the expert's own smoothing


class Answer(NamedTuple):
    mixture: Mixture  # stamped with the time that its paths start from
    frame: int  # the stamp of the frame that it answers
    between: bool = False  # that stamp falls between the tracker's
    inferred: bool = False  # that stamp is not the expert's own


class Arrival(NamedTuple):
    now: int
    tolerance: int  # by which two stamps of one frame may differ
    oldest: int  # an answer to an older frame than this could no longer be used
    too_early: bool  # its stamp is further ahead than the clock can explain


@dataclass(slots=True)
class _Evidence:
    """What one expert's latest answers have shown."""

    stamp: int | None = None  # its last, as given
    offset: int | None = None  # from that stamp to its tracks' stamp, where that was found
    offsets: deque[int] = field(default_factory=lambda: deque(maxlen=_AGREEING))
    compensates: deque[bool] = field(default_factory=lambda: deque(maxlen=_VOTES))
    unchecked: Mixture | None = None  # some agents of an answer that overtook its tracks
    from_present: int = 0  # answers in a row whose first point was the present pose
    right: int = 0  # answers in a row with nothing against them


class Timing:
    def __init__(self, recent: RecentTracks, problems: Problems) -> None:
        self._recent, self._problems = recent, problems
        self._experts: defaultdict[str, _Evidence] = defaultdict(_Evidence)
        self._against_tracker: deque[bool] = deque(maxlen=_VOTES)

    @property
    def tracker_is_wrong(self) -> bool:
        """Experts that share their stamps are all off its stamps, so the fault is the tracker's."""
        return _majority(self._against_tracker)

    def place(self, name: str, mixture: Mixture, arrival: Arrival) -> Answer:
        recent, found, stamp = self._recent, self._experts[name], mixture.stamp
        last, found.stamp, found.offset = found.stamp, stamp, None
        if not recent.frames or arrival.now - recent.heard_at > longest_gap(recent.period.value):
            return Answer(mixture, stamp)

        # Whether this stamp and the last may both be the tracker's, as one may fit by chance.
        in_step = not arrival.too_early and recent.may_have(stamp, arrival.tolerance)
        if last is not None and last >= recent.frames[0].stamp:
            in_step &= recent.may_have(last, arrival.tolerance)
        found.right = found.right + 1 if in_step and not self.tracker_is_wrong else 0
        if found.right > _AGREEING and found.right % _EVERY:
            return Answer(mixture, stamp)

        sample = start_time.fastest_agents(mixture)
        offset = self._offset(found, sample, in_step, arrival, is_first=last is None)
        if found.offset is not None:
            self._vote_on_tracker(name, stamp, found.offset)
        if self.tracker_is_wrong:
            return Answer(mixture, stamp)
        answer = self._moved(name, mixture, offset, in_step, arrival)
        if self._starts_at_present(found, replace(sample, stamp=answer.mixture.stamp), arrival):
            early = f"its paths start {mixture.time_step * 1e3:.0f} ms early"
            detail = f"{early}, as its first point is the present pose; they are moved in time"
            self._problems.add(name, "time_offset", detail)
            start = answer.mixture.stamp - nanoseconds(mixture.time_step)
            answer = answer._replace(mixture=replace(mixture, stamp=start))
        if found.offset or found.from_present:
            found.right = 0
        return answer

    def _offset(
        self, found: _Evidence, sample: Mixture, in_step: bool, arrival: Arrival, is_first: bool
    ) -> int:
        """From the stamp to that of the tracks which the answer was made from, or 0."""
        recent, stamp, tolerance = self._recent, sample.stamp, arrival.tolerance
        copied = start_time.frames_with_origins(sample, recent)
        stamps = copied if copied or in_step else start_time.frames_with_starts(sample, recent)
        if any(abs(tracked - stamp) <= tolerance for tracked in stamps):
            found.offset = 0
        elif stamps and stamps[-1] - stamps[0] < _SMALLEST:
            offset = median_low(stamps) - stamp
            # Origins are only a reference. The paths may rightly have moved on from older ones.
            found.compensates.append(bool(copied) and start_time.lead(sample) / -offset > 0.5)
            found.offset = 0 if _majority(found.compensates) else offset
            checkable = is_first or not in_step or recent.has(stamp, tolerance)
            if copied and checkable and abs(offset) <= SECOND:
                found.offsets.extend([found.offset] * _AGREEING)  # which is proof by itself
        # With no evidence, a stamp that could be right speaks against an offset.
        plausible = len(sample.ids) and abs(stamp - recent.frames[-1].stamp) <= SECOND
        if in_step or plausible or found.offset is not None:
            found.offsets.append(found.offset or 0)
        if len(found.offsets) == _AGREEING and all(found.offsets):
            return found.offset or median_low(found.offsets)
        return 0

    def _moved(
        self, name: str, mixture: Mixture, offset: int, in_step: bool, arrival: Arrival
    ) -> Answer:
        stamp, recent = mixture.stamp, self._recent
        as_stamped = Answer(mixture, stamp, not (in_step or recent.has(stamp, arrival.tolerance)))
        if not offset:
            return as_stamped
        detail = f"{offset_text(-offset)} the tracks that its paths start from"
        self._problems.add(name, "stamp_mismatch", detail)
        start = stamp + offset
        if tracked := recent.has(start, max(arrival.tolerance, recent.period.value // 4)):
            start = recent.nearest(start).stamp
        if start >= arrival.oldest:
            return Answer(replace(mixture, stamp=start), start, not tracked, inferred=True)
        # Its own frame is gone, so it goes into the one that it names.
        return as_stamped if as_stamped.between else Answer(replace(mixture, stamp=start), stamp)

    def _starts_at_present(self, found: _Evidence, sample: Mixture, arrival: Arrival) -> bool:
        in_hand = self._recent.has(sample.stamp, arrival.tolerance)
        checked, found.unchecked = (sample, None) if in_hand else (found.unchecked, sample)
        if checked and self._recent.has(checked.stamp, arrival.tolerance):
            verdict = start_time.starts_at_present(checked, self._recent)
            if verdict is not None:
                found.from_present = found.from_present + 1 if verdict else 0
        return found.from_present >= _AGREEING

    def _vote_on_tracker(self, name: str, stamp: int, offset: int) -> None:
        """An offset counts against the tracker once a second expert with that stamp has it too."""
        suspect = abs(offset) >= _SMALLEST
        shared = any(
            abs(found.stamp - stamp) <= SAME_TIME and abs(found.offset - offset) < _SMALLEST
            for other, found in self._experts.items()
            if other != name and found.stamp is not None and found.offset is not None
        )
        if shared or not suspect:
            self._against_tracker.append(suspect)
        if suspect and self.tracker_is_wrong:
            detail = f"{offset_text(offset)} those that the experts agree on, so it is ignored"
            self._problems.add(TRACKS, "stamp_mismatch", detail)


def _majority(votes: deque[bool]) -> bool:
    return sum(votes) * 2 > len(votes)


def offset_text(offset: int) -> str:
    return f"its stamps are {abs(offset) / 1e6:.0f} ms {'after' if offset > 0 else 'before'}"
