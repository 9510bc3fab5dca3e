"""An aggregator that also gives what it would have published with fewer stages, or one expert.

Such a branch shares the intake, and the stages up to the first that it would do otherwise. It runs
the core's own stages from there, so it cannot drift from what a user would get with its settings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import Aggregate, Array, Mixture
from traj_agg_ros.core.intake.alignment import Frame
from traj_agg_ros.core.learning.chain import Chain
from traj_agg_ros.core.learning.draft import Draft, Moving
from traj_agg_ros.core.learning.stage import Observation, Setup, State
from traj_agg_ros.core.learning.stages import STAGES
from traj_agg_ros.core.mixing.guard import guard
from traj_agg_ros.core.mixing.modes import Forecasts, modes_of, relisted
from traj_agg_ros.core.mixing.pooling import nobody
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.core.state import restored_stages

_Parts = dict[tuple[int, ...], tuple[Draft, Array]]


class Fork(NamedTuple):
    """How a branch differs."""

    off: tuple[str, ...] = ()  # the stages' switches that it turns off
    only: str = ""  # the one expert that it keeps


@dataclass(slots=True, eq=False)
class Branched(Aggregate):
    branches: Sequence[Mixture] = ()


class Branching(Aggregator):
    """Its frames are `Branched`, with a mixture for each of the `forks`."""

    def __init__(self, experts: Sequence[str], settings: Settings, forks: Sequence[Fork]) -> None:
        self._forks = forks
        super().__init__(experts, settings)

    def new_chain(self, setup: Setup, state: State | None) -> Chain:
        self._trunk = _Trunk(setup, state, self._forks)
        return self._trunk

    def finish(self, frame: Frame, aggregate: Aggregate) -> Aggregate:
        own = super().finish(frame, aggregate)
        branches = [branch.finish(frame) for branch in self._trunk.branches]
        return Branched(own.mixture, own.weights, own.answers, branches=branches)


class _Trunk(Chain):
    """The aggregator's own chain, which passes all that it is told on to the branches."""

    def __init__(self, setup: Setup, state: State | None, forks: Sequence[Fork]) -> None:
        super().__init__(restored_stages(state, setup), setup)
        self.branches = [_Branch(setup, state, fork) for fork in forks]

    def configure(self, setup: Setup) -> None:
        super().configure(setup)
        for branch in self.branches:
            branch.configure(setup)

    def restart(self) -> None:
        super().restart()
        for branch in self.branches:
            branch.restart()

    def free(self, slots: Array, count: int) -> None:
        super().free(slots, count)
        for branch in self.branches:
            branch.free(slots, count)

    def learn(self, seen: Observation) -> None:
        super().learn(seen)
        for branch in self.branches:
            branch.learn(seen)

    def run(self, draft: Draft) -> Aggregate:
        aggregate = super().run(draft)
        parts: _Parts = {}
        for branch in self.branches:
            branch.follow(self.drafts, parts)
        return aggregate


class _Branch(Chain):
    def __init__(self, setup: Setup, state: State | None, fork: Fork) -> None:
        self._fork = fork
        self._aggregate: Aggregate | None = None
        self._shared = next(
            place
            for place, kind in enumerate(STAGES)
            if kind.switch in fork.off or (fork.only and not kind.per_expert)
        )
        stages = restored_stages(state, setup := self._changed(setup))[self._shared :]
        super().__init__([stage for stage in stages if not (fork.only and stage.weighs)], setup)

    def configure(self, setup: Setup) -> None:
        super().configure(self._changed(setup))

    def follow(self, drafts: Sequence[Draft], parts: _Parts) -> None:
        """Go on from the trunk's `drafts`, as each of its stages got them."""
        draft = drafts[self._shared]
        if self._fork.only:
            draft = _only(draft, self.setup.experts.index(self._fork.only), parts)
        if len(draft.rows):
            guarded = draft.guarded & bool(self.setup.settings.guarded_expert)
            self._aggregate = self.run(draft._replace(guarded=guarded))

    def finish(self, frame: Frame) -> Mixture:
        """What it publishes for this frame, which has had a draft if any expert answered."""
        (experts, settings, *_), own, self._aggregate = self.setup, self._aggregate, None
        if own is None:
            shared = np.zeros(len(experts), np.float32)
            own = nobody(frame.stamp, frame.frame_id, tuple(experts), shared, settings)
        return guard(own, frame.guarded, frame.tracks, settings).mixture

    def _changed(self, setup: Setup) -> Setup:
        changes: dict[str, Any] = dict.fromkeys(self._fork.off, False)
        if only := self._fork.only:
            changes["guarded_expert"] = only * (only == setup.settings.guarded_expert)
        return setup._replace(settings=replace(setup.settings, **changes), problems=Problems())


def _only(draft: Draft, expert: int, parts: _Parts) -> Draft:
    """With only this expert's modes, and the agents that it predicted.

    One frame's branches share `parts`, since their drafts mostly differ in the shifts alone.
    """
    key = expert, *(id(field) for field in draft if field is not draft.shifts and field is not None)
    if key not in parts:
        parts[key] = _part(draft, expert)
    part, kept = parts[key]
    return part._replace(shifts=None if draft.shifts is None else draft.shifts.take(kept, 0))


def _part(draft: Draft, expert: int) -> tuple[Draft, Array]:
    """Also gives the modes that were kept."""
    modes, (points, centres, tops), misses = draft.modes, draft.forecasts, draft.misses
    (kept,), (agents,) = (modes.sources == expert).nonzero(), (tops[:, expert] >= 0).nonzero()
    counts = np.bincount(modes.owners[kept], minlength=len(tops))[agents].astype(np.uint32)
    mixture = relisted(draft.mixture, kept, counts, modes.probabilities[kept])
    mixture.ids, mixture.origins = mixture.ids[agents], mixture.origins.take(agents, 0)
    weights = np.zeros((len(agents), tops.shape[1]))
    weights[:, expert] = 1
    motion = Moving(*(column.take(agents, 0) for column in draft.motion))
    least, tops = misses.usual[:, expert].take(motion.kinds, 0), tops.take(agents, 0)
    return draft._replace(
        mixture=mixture,
        modes=modes_of(mixture),
        forecasts=Forecasts(points.take(kept, 0), centres.take(agents, 0), kept.searchsorted(tops)),
        weights=weights,
        guarded=draft.guarded[agents],
        rows=draft.rows[agents],
        slots=draft.slots[agents],
        motion=motion,
        misses=misses._replace(present=misses.present.take(agents, 0), least=least),
    ), kept
