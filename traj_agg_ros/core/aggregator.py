"""The aggregator: fed tracks, predictions and the time, it returns frames to publish."""

from collections import ChainMap
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import SECOND, Aggregate, Array, Mixture, Tracks, Transforms
from traj_agg_ros.core.intake.alignment import Frame
from traj_agg_ros.core.intake.intake import Intake
from traj_agg_ros.core.intake.liveness import SMOOTHING
from traj_agg_ros.core.learning.chain import Chain
from traj_agg_ros.core.learning.feedback import Feedback
from traj_agg_ros.core.learning.stage import Figures, Setup, Stage, State
from traj_agg_ros.core.limits import MAX_EXPERTS
from traj_agg_ros.core.mixing.guard import guard
from traj_agg_ros.core.mixing.pooling import nobody, pool
from traj_agg_ros.core.mixing.resampling import on_one_grid
from traj_agg_ros.core.mixing.stand_in import pass_on
from traj_agg_ros.core.options import options_of, refuse_unknown
from traj_agg_ros.core.problems import TRACKS, TRANSFORMS, Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.core.state import restored_stages, state_of, unused_in
from traj_agg_ros.core.tuning import Tuning
from traj_agg_ros.errors import UserError


@dataclass(frozen=True)
class ExpertStatus:
    enabled: bool
    live: bool  # heard lately, and in time for its frames or carried to them
    rate: float  # Hz
    lateness: float  # seconds after a frame's first prediction
    coverage: float  # the share of the published agents that it predicted
    weight: float  # shared
    error: float  # recent mean distance at the lead times, in metres; NaN until it is scored
    age: float = 0.0  # recent mean seconds by which its predictions were carried forward
    calibration: float = 1.0  # what its standard deviations are multiplied by, on average


class CorrectionStatus(NamedTuple):
    """Recent means over the lead times. Both are NaN while no correction is published."""

    size: float  # metres
    gain: float  # the share by which it lowered the error


class Memory(NamedTuple):
    """All that is remembered, by its owner's name and then its own."""

    learned: dict[str, dict[str, Array]]
    by_agent: dict[str, dict[str, Array]]
    ids: Array  # of the known agents, rising
    slots: Array  # and their rows in `by_agent`


class Aggregator:
    """Never reads a clock, and never raises on bad data: it counts that in `problems`.

    `now` is nanoseconds on any one clock, and only times the deadlines. Call `poll` when
    `next_deadline` comes. The arrays of a frame that was handed in must not be changed afterwards.
    """

    tuning = Tuning()

    def __init__(self, experts: Sequence[str], settings: Settings | None = None) -> None:
        self.experts = tuple(experts)
        self.settings = settings or Settings()
        self.problems = Problems()
        #: The stamps of frames that a driver which is behind does not want mixed.
        self.skipping: Container[int] = ()
        #: The last frame that did not go out because it predicted none of the tracked agents.
        self.withheld: Aggregate | None = None
        settings = _in_effect(self.experts, self.settings)
        self._setup = Setup(self.experts, settings, self.tuning, self.problems)
        self._unused: State = {}  # of a restored state, to be written back
        self._feedback = Feedback(self.new_chain(self._setup, None), settings, self.problems)
        self._intake = Intake(self.experts, settings, self._feedback, self.problems)
        self._coverage = dict.fromkeys(self.experts, 1.0)
        self._ages = dict.fromkeys(self.experts, 0.0)
        self._now = 0
        self._standing_in = False

    def add_tracks(self, tracks: Tracks, now: int) -> list[Aggregate]:
        return self._add(TRACKS, tracks, now)

    def add_predictions(self, expert: str, mixture: Mixture, now: int) -> list[Aggregate]:
        if expert not in self._coverage:
            refuse_unknown([expert], self.experts, "expert")
        if expert in self.settings.left_out:
            return self.poll(now)
        return self._add(expert, mixture, now)

    def add_transforms(self, transforms: Transforms, now: int) -> list[Aggregate]:
        """Needed only for input that is not in the fixed frame."""
        return self._add(TRANSFORMS, transforms, now)

    def poll(self, now: int) -> list[Aggregate]:
        """The frames whose deadline has come."""
        return self._emit(now, flush=False)

    def flush(self, now: int) -> list[Aggregate]:
        """Every waiting frame, as at the end of a recording."""
        return self._emit(now, flush=True)

    @property
    def next_deadline(self) -> int | None:
        return self._intake.next_deadline

    @property
    def stages(self) -> Sequence[Stage]:
        return self._feedback.chain.stages

    @property
    def memory(self) -> Memory:
        """The arrays themselves, which a snapshot reads and a replay overwrites."""
        learned = {stage.name: stage.learned for stage in self.stages}
        learned |= {f"carrier of {n}": own.learned for n, own in self._intake.carriers.items()}
        by_agent = {stage.name: stage.by_agent for stage in self.stages}
        return Memory(learned, by_agent, *self._feedback.slots)

    @property
    def shared_weights(self) -> Array:
        """What has been learned over all agents, in the order of `experts`."""
        return self.figures()["weight"]

    @property
    def correction(self) -> CorrectionStatus:
        """The correction's recent `size` in metres, and its `gain` as a share of the error."""
        figures = self.figures()
        return CorrectionStatus(figures["correction_m"], figures["correction_gain"])

    def figures(self) -> Figures:
        """The stages' figures by name: a float for the output, or an array over `experts`."""
        return dict(ChainMap(*(stage.figures() for stage in self.stages)))

    def status(self) -> dict[str, ExpertStatus]:
        """Each expert's recent conduct, as of the last `now`."""
        status, figures = {}, self.figures()
        for index, name in enumerate(self.experts):
            source, heard = self._intake.aligner.sources[name], self._is_heard(name)
            status[name] = ExpertStatus(
                enabled=name not in self.settings.left_out,
                live=heard and not source.is_absent,
                rate=1 / source.interval if heard and source.interval else 0.0,
                lateness=source.lateness,
                coverage=self._coverage[name] if heard else 0.0,
                weight=float(figures["weight"][index]),
                error=float(figures["error_m"][index]),
                age=self._ages[name],
                calibration=float(figures["calibration"][index]),
            )
        return status

    def configure(self, settings: Settings) -> None:
        """Change settings while running. Raises UserError unless only `live` ones differ."""
        for name, row in options_of(Settings).items():
            if not row.live and getattr(settings, name) != getattr(self.settings, name):
                raise UserError(f"`{name}` cannot change while the aggregator runs")
        self.settings, settings = settings, _in_effect(self.experts, settings)
        self._intake.configure(settings, use_kernels=not self._standing_in)
        self._feedback.settings, self._setup = settings, self._setup._replace(settings=settings)
        self._feedback.chain.configure(self._setup)

    def reset(self) -> None:
        """Forget all that has been learned."""
        self._intake.forget_gains()
        self._start_from(None)

    def state(self) -> State:
        return state_of(self.stages, self._unused)

    def restore(self, state: State) -> None:
        """Continue from `state`, matching experts by name. Raises UserError if it is unusable."""
        self._start_from(state)

    def stand_in(self, on: bool) -> None:
        """For while the kernels compile: pass one expert's answer on, and learn nothing."""
        self._standing_in = on
        self.configure(self.settings)

    def needs_transforms(self) -> bool:
        """Whether the messages since the last call, or else those before, had a use for /tf."""
        return self._intake.fixed_frame.needs_transforms()

    def new_chain(self, setup: Setup, state: State | None) -> Chain:
        """An evaluation overrides this and `finish`, to give what fewer stages would publish."""
        return Chain(restored_stages(state, setup), setup)

    def finish(self, frame: Frame, aggregate: Aggregate) -> Aggregate:
        return guard(aggregate, frame.guarded, frame.tracks, self.settings)

    def _start_from(self, state: State | None) -> None:
        self._feedback.chain = self.new_chain(self._setup, state)
        self._feedback.restart()
        self._unused = unused_in(state or {})

    def _add(self, source: str, frame: Tracks | Mixture | Transforms, now: int) -> list[Aggregate]:
        # Deadlines that have passed come first, so that the result does not depend on polling.
        overdue = []
        while (deadline := self.next_deadline) is not None and deadline < now:
            overdue += self.poll(deadline)
        self._intake.fixed_frame.add(source, frame, now)
        return overdue + self.poll(now)

    def _emit(self, now: int, flush: bool) -> list[Aggregate]:
        self._now = now
        aggregates = []
        for frame in self._intake.ready(now, flush):
            if frame.stamp in self.skipping:
                continue
            aggregate = self.finish(frame, self._mix(frame))
            aggregate.tracks, aggregate.carried = frame.tracks, tuple(frame.carried)
            aggregate.live = not frame.is_empty or any(map(self._is_heard, self.experts))
            if self._intake.may_publish(frame, aggregate.mixture.ids):
                aggregates.append(aggregate)
                self._update_status(frame, aggregate)
            else:
                self.withheld = aggregate
        return aggregates

    def _is_heard(self, expert: str) -> bool:
        source = self._intake.aligner.sources[expert]
        quiet = np.inf if source.heard_at is None else (self._now - source.heard_at) / SECOND
        return quiet < max(1.0, 3 * source.interval)

    def _mix(self, frame: Frame) -> Aggregate:
        experts, settings, feedback = self.experts, self.settings, self._feedback
        if self._standing_in and any(len(answer.ids) for answer in frame.answers.values()):
            return pass_on(frame, experts, self.shared_weights, settings)

        # Learn from every track up to this frame's time, and from none after it.
        feedback.learn_until(frame.stamp + self._intake.aligner.tolerance)

        # Put the answers on one grid, fill in what they lack, and group their modes by agent.
        given = {name: frame.answers[name] for name in experts if name in frame.answers}
        if not (answers := on_one_grid(given, frame.stamp, settings, self.problems)):
            shared = self.shared_weights.astype(np.float32)
            return nobody(frame.stamp, frame.frame_id, experts, shared, settings)
        mixture, answers = pool(answers, experts, feedback.poses, settings.spread)
        mixture.frame_id = frame.frame_id

        # Each stage has its turn, and what it did is kept until the truth arrives.
        draft = feedback.draft(mixture, len(experts), frame.guarded)
        aggregate = feedback.chain.run(draft)
        aggregate.answers = answers
        return aggregate

    def _update_status(self, frame: Frame, aggregate: Aggregate) -> None:
        agents = len(aggregate.mixture.ids)
        for name in self.experts if agents else ():
            share = len(aggregate.answers[name].ids) / agents if name in aggregate.answers else 0
            self._coverage[name] += SMOOTHING * (share - self._coverage[name])
            age = (frame.stamp - frame.carried[name].stamp) / SECOND if name in frame.carried else 0
            self._ages[name] += SMOOTHING * (age - self._ages[name])


def _in_effect(experts: tuple[str, ...], settings: Settings) -> Settings:
    """Check `settings` against the line-up. To intake and the stages, a shadow is disabled."""
    if not 1 <= len(experts) <= MAX_EXPERTS:
        raise UserError(f"`experts` must name 1 to {MAX_EXPERTS} experts, not {len(experts)}")
    for index, name in enumerate(experts):
        if name == TRACKS or name in experts[:index]:
            raise UserError(f"`experts` cannot have the name `{name}`: it is taken")
    if settings.prior and len(settings.prior) != len(experts):
        raise UserError(f"`prior` has {len(settings.prior)} weights for {len(experts)} experts")
    refuse_unknown(settings.disabled_experts, experts, "expert in `disabled_experts`:")
    refuse_unknown(settings.shadow_experts, experts, "expert in `shadow_experts`:")
    if settings.guarded_expert:
        refuse_unknown([settings.guarded_expert], experts, "expert in `guarded_expert`:")
    return replace(settings, disabled_experts=settings.left_out, shadow_experts=())
