"""The aggregator: fed tracks, predictions and the time, it returns frames to publish."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from traj_agg_ros.core.frames import SECOND, Aggregate, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.intake.alignment import Aligner, Frame
from traj_agg_ros.core.intake.checks import check_mixture, check_tracks
from traj_agg_ros.core.intake.frame_id import FrameId
from traj_agg_ros.core.intake.liveness import SMOOTHING
from traj_agg_ros.core.intake.timeline import Timeline
from traj_agg_ros.core.learning.online import OnlineLearning
from traj_agg_ros.core.limits import MAX_EXPERTS
from traj_agg_ros.core.mixing.mixer import mix
from traj_agg_ros.core.mixing.stand_in import pass_on
from traj_agg_ros.core.options import options_of, refuse_unknown
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.core.state import State, export_state, import_state
from traj_agg_ros.errors import MessageError, UserError


@dataclass(frozen=True)
class ExpertStatus:
    enabled: bool
    live: bool  # heard lately, and in time for its frames
    rate: float  # Hz
    lateness: float  # seconds after a frame's first prediction
    coverage: float  # the share of the published agents that it predicted
    weight: float  # shared
    error: float  # recent mean distance at the lead times, in metres; NaN until it is scored


class Aggregator:
    """Never reads a clock, and never raises on bad data: it counts that in `problems`.

    `now` is nanoseconds on any one clock, and only times the deadlines. Call `poll` when
    `next_deadline` comes. The arrays of a frame that was handed in must not be changed afterwards.
    """

    def __init__(self, experts: Sequence[str], settings: Settings | None = None) -> None:
        self.experts = tuple(experts)
        self.settings = settings or Settings()
        _check_line_up(self.experts, self.settings)
        self.problems = Problems()
        self._frame_id = FrameId(self.settings.frame_id)
        self._timeline: Timeline[tuple[str, Tracks | Mixture]] = Timeline(self.problems)
        self._aligner = Aligner(self.experts, self.settings, self.problems)
        self._learning = OnlineLearning(len(self.experts), self.settings, self.problems)
        self._coverage = dict.fromkeys(self.experts, 1.0)
        self._reports = {name: partial(self.problems.add, name) for name in (TRACKS, *experts)}
        self._now = 0
        #: While it is set, no kernel runs: each frame is one expert's answer, and teaches nothing.
        self.standing_in = False

    def add_tracks(self, tracks: Tracks, now: int) -> list[Aggregate]:
        return self._add(TRACKS, tracks, now)

    def add_predictions(self, expert: str, mixture: Mixture, now: int) -> list[Aggregate]:
        if expert not in self._coverage:
            refuse_unknown([expert], self.experts, "expert")
        if expert in self.settings.disabled_experts:
            return self.poll(now)
        return self._add(expert, mixture, now)

    def poll(self, now: int) -> list[Aggregate]:
        """The frames whose deadline has come."""
        return self._emit(now, flush=False)

    def flush(self, now: int) -> list[Aggregate]:
        """Every waiting frame, as at the end of a recording."""
        self._timeline.discard_strays()
        return self._emit(now, flush=True)

    @property
    def next_deadline(self) -> int | None:
        return self._aligner.next_deadline

    @property
    def shared_weights(self) -> Array:
        """What has been learned over all agents, in the order of `experts`."""
        return self._learning.shared_weights

    def status(self) -> dict[str, ExpertStatus]:
        """Each expert's recent conduct, as of the last `now`."""
        status = {}
        for index, (name, weight) in enumerate(zip(self.experts, self.shared_weights, strict=True)):
            source = self._aligner.sources[name]
            quiet = np.inf if source.heard_at is None else (self._now - source.heard_at) / SECOND
            heard = quiet < max(1.0, 3 * source.interval)
            status[name] = ExpertStatus(
                enabled=name not in self.settings.disabled_experts,
                live=heard and not self._aligner.is_silent(name),
                rate=1 / source.interval if heard and source.interval else 0.0,
                lateness=source.lateness,
                coverage=self._coverage[name] if heard else 0.0,
                weight=float(weight),
                error=float(self._learning.errors[index]),
            )
        return status

    def configure(self, settings: Settings) -> None:
        """Change settings while running. Raises UserError unless only `live` ones differ."""
        for name, row in options_of(Settings).items():
            if not row.live and getattr(settings, name) != getattr(self.settings, name):
                raise UserError(f"`{name}` cannot change while the aggregator runs")
        _check_line_up(self.experts, settings)
        self.settings = settings
        self._aligner.configure(settings)
        self._learning.configure(settings)

    def reset(self) -> None:
        """Forget all that has been learned."""
        self._learning = OnlineLearning(len(self.experts), self.settings, self.problems)

    def state(self) -> State:
        return export_state(self.experts, self.settings, self._learning.learners)

    def restore(self, state: State) -> None:
        """Continue from `state`, matching experts by name. Raises UserError if it is unusable."""
        import_state(state, self.experts, self.settings, self._learning.learners)

    def _add(self, source: str, frame: Tracks | Mixture, now: int) -> list[Aggregate]:
        # Deadlines that have passed come first, so that the result does not depend on polling.
        deadline = self._aligner.next_deadline
        overdue = self.poll(now) if deadline is not None and deadline < now else []
        report = self._reports[source]
        try:
            moved = self._frame_id.admit(source, frame.frame_id)
            if moved:
                report("frame_id", f"the tracker is in {frame.frame_id!r}, so all input must be")
                self._timeline = Timeline(self.problems)
                self._restart()
            if isinstance(frame, Tracks):
                frame = check_tracks(frame, report)
            else:
                frame = check_mixture(frame, report)
        except MessageError as error:
            report(error.reason, error.detail)
            return overdue + self.poll(now)

        jumped_back, admitted = self._timeline.admit(source, frame.stamp, (source, frame), now)
        if jumped_back:
            self._restart()
        for name, item in admitted:
            if isinstance(item, Mixture):
                self._aligner.add_answer(name, item, now)
                continue
            self._aligner.add_tracks(item.stamp, now)
            if self.standing_in:
                continue
            self._learning.add_tracks(item)
            if self._aligner.nothing_open_before(item.stamp):
                self._learning.learn_until(item.stamp)  # now, while the experts are still at work
        return overdue + self.poll(now)

    def _restart(self) -> None:
        self._aligner.restart()
        self._learning.restart()

    def _emit(self, now: int, flush: bool) -> list[Aggregate]:
        self._now = now
        aggregates = []
        for frame in self._aligner.ready(now, flush):
            aggregate = self._mix(frame)
            aggregates.append(aggregate)
            agents = len(aggregate.mixture.ids)
            for name in self.experts if agents else ():
                share = (
                    len(aggregate.answers[name].ids) / agents if name in aggregate.answers else 0
                )
                self._coverage[name] += SMOOTHING * (share - self._coverage[name])
        return aggregates

    def _mix(self, frame: Frame) -> Aggregate:
        if self.standing_in:
            return pass_on(frame, self.experts, self.shared_weights, self.settings)
        # Learn from every track up to this frame's time, and from none after it.
        self._learning.learn_until(frame.stamp + nanoseconds(self.settings.stamp_tolerance))
        return mix(frame, self.experts, self._learning, self.settings, self.problems)


def _check_line_up(experts: tuple[str, ...], settings: Settings) -> None:
    if not 1 <= len(experts) <= MAX_EXPERTS:
        raise UserError(f"`experts` must name 1 to {MAX_EXPERTS} experts, not {len(experts)}")
    for index, name in enumerate(experts):
        if name == TRACKS or name in experts[:index]:
            raise UserError(f"`experts` cannot have the name `{name}`: it is taken")
    if settings.prior and len(settings.prior) != len(experts):
        raise UserError(f"`prior` has {len(settings.prior)} weights for {len(experts)} experts")
    refuse_unknown(settings.disabled_experts, experts, "expert in `disabled_experts`:")
