"""Finds the time that an expert's paths really start from, which its stamp may not give.

An expert may stamp with its own clock, or make the present pose its first point. Both show in the
same way: its paths start behind the moving agents, by their speed times the offset.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field, replace
from statistics import median_low
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import SAME_TIME, longest_gap
from traj_agg_ros.core.frames import SECOND, Mixture, nanoseconds
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.core.intake.path_states import states_at
from traj_agg_ros.core.intake.recent import RecentTracks
from traj_agg_ros.core.problems import TRACKS, Problems

_AGREEING = 3  # measurements that make an offset a habit
_EVERY = 10  # an expert whose stamps are right is measured once in this many answers
_SLOWEST = 0.5  # m/s: a slower agent says nothing about time
_SMALLEST = SECOND * 3 // 100  # less than this is the expert's own smoothing


class Answer(NamedTuple):
    mixture: Mixture  # stamped with the time that its paths start from
    frame: int  # the stamp of the frame that it answers
    between: bool = False  # that stamp falls between the tracker's


@dataclass(slots=True)
class _Habits:
    stamp: int | None = None  # its last, as given
    offset: int | None = None  # of its last answer, where that was measured
    offsets: deque[int] = field(default_factory=lambda: deque(maxlen=_AGREEING))
    answers: int = 0


class Timing:
    def __init__(self, recent: RecentTracks, problems: Problems) -> None:
        self._recent, self._problems = recent, problems
        self._experts: defaultdict[str, _Habits] = defaultdict(_Habits)
        self._against_tracker: deque[bool] = deque(maxlen=5)

    @property
    def tracker_is_wrong(self) -> bool:
        """Experts that share their stamps are all off its stamps, so the fault is the tracker's."""
        return sum(self._against_tracker) * 2 > len(self._against_tracker)

    def place(self, name: str, mixture: Mixture, tolerance: int, now: int) -> Answer:
        recent, habits, stamp = self._recent, self._experts[name], mixture.stamp
        last, habits.stamp, habits.offset = habits.stamp, stamp, None
        if not recent.frames or now - recent.heard_at > longest_gap(recent.period.value):
            return Answer(mixture, stamp)

        # An answer may overtake its tracks. Whether the last one had any is known by now.
        newest = recent.frames[-1].stamp
        on_beat = (
            all(
                given > newest or abs(recent.nearest(given).stamp - given) <= tolerance
                for given in (stamp, last)
                if given is not None
            )
            and stamp <= newest + SECOND
        )
        step = nanoseconds(mixture.time_step)
        grain = min(step, recent.period.value or step)
        least = max(grain * 6 // 10, _SMALLEST) if on_beat else tolerance
        habits.answers += 1
        sure = len(habits.offsets) == _AGREEING and max(map(abs, habits.offsets)) < least
        if on_beat and sure and habits.answers % _EVERY and not self.tracker_is_wrong:
            return Answer(mixture, stamp)

        usual = median_low(habits.offsets) if habits.offsets else 0
        habits.offset = self._measure(mixture, usual, grain)
        if habits.offset is not None:
            habits.offsets.append(habits.offset)
            usual = median_low(habits.offsets)
            self._compare_experts(name, habits.offset, max(tolerance, _SMALLEST), step)
        habitual = len(habits.offsets) == _AGREEING and all(
            offset * usual > 0 and abs(offset) >= least for offset in habits.offsets
        )
        if self.tracker_is_wrong or (not habitual and (on_beat or abs(stamp - newest) > SECOND)):
            return Answer(mixture, stamp)
        if on_beat and abs(usual + step) < grain * 4 // 10:
            self._problems.add(name, "time_offset", (
                f"its paths start {mixture.time_step * 1e3:.0f} ms early, as if the first point were"
                " the present pose; they are moved in time"
            ))  # fmt: skip
            return Answer(replace(mixture, stamp=stamp - step), stamp)
        if not habits.offsets and abs(apart := stamp - recent.nearest(stamp).stamp) > tolerance:
            self._problems.add(name, "stamp_mismatch", f"{_apart(apart)} the nearest tracks")
        offset = usual if habits.offset is None else habits.offset
        return self._by_offset(name, mixture, offset, tolerance)

    def _by_offset(self, name: str, mixture: Mixture, offset: int, tolerance: int) -> Answer:
        """At the tracks that it was made from, or else between two."""
        start = mixture.stamp + offset
        tracked = self._recent.nearest(start).stamp
        if abs(tracked - start) <= max(tolerance, self._recent.period.value // 4):
            if abs(late := mixture.stamp - tracked) > tolerance:
                detail = f"{_apart(late)} the tracks that its paths start from; it is given theirs"
                self._problems.add(name, "stamp_mismatch", detail)
            return Answer(replace(mixture, stamp=tracked), tracked)
        if abs(offset) < _SMALLEST:
            return Answer(mixture, mixture.stamp, between=True)
        self._problems.add(name, "time_offset", (
            f"its paths start {offset / 1e6:+.0f} ms from its stamps; they are moved in time"
        ))  # fmt: skip
        return Answer(replace(mixture, stamp=start), start, between=True)

    def _measure(self, mixture: Mixture, guess: int, grain: int) -> int | None:
        """The time that the paths start from, less their stamp. None if the agents do not tell."""
        if mixture.lengths.min(initial=2) < 2:
            return None
        states = states_at(mixture, mixture.stamp)[mixture.starts[:-1]]
        starts, velocities = (mixture.origins + states[:, :2]) @ [1, 1j], states[:, 2:] @ [1, 1j]
        start = mixture.stamp + guess
        for _ in range(3):  # each round finds tracks that are nearer in time
            tracks = self._recent.nearest(start)
            rows = find_unsorted(tracks.ids, mixture.ids)
            usable = (rows >= 0) & (abs(velocities) > _SLOWEST)
            if not usable.any():
                return None
            misses, moving = (
                starts[usable] - tracks.poses[rows[usable], :2] @ [1, 1j],
                velocities[usable],
            )
            # The median of the agents' offsets, in which the fast ones count for more.
            seconds, weights = (misses / moving).real, abs(moving) ** 2
            order = seconds.argsort()
            offset = seconds[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]]
            start = tracks.stamp + nanoseconds(offset)
            if self._recent.nearest(start) is tracks:
                break
        scatter = np.median(abs(misses - offset * moving))
        doubt = 3 * scatter / np.sqrt(weights.sum()) + abs(offset) / 50
        return start - mixture.stamp if doubt * SECOND < grain / 2 else None

    def _compare_experts(self, name: str, offset: int, least: int, step: int) -> None:
        stamp = self._experts[name].stamp
        assert stamp is not None
        for other, habits in self._experts.items():
            if (
                other != name
                and habits.stamp is not None
                and abs(habits.stamp - stamp) <= SAME_TIME
            ):
                alike = habits.offset is not None and abs(habits.offset - offset) < least
                self._against_tracker.append(
                    alike and min(abs(offset), abs(offset + step)) >= least
                )
                if self.tracker_is_wrong:
                    self._problems.add(TRACKS, "stamp_mismatch", (
                        f"its stamps are {offset / 1e6:+.0f} ms from those that the experts agree on,"
                        " so it is ignored"
                    ))  # fmt: skip
                return


def _apart(offset: int) -> str:
    return f"its stamps are {abs(offset) / 1e6:.0f} ms {'after' if offset > 0 else 'before'}"
