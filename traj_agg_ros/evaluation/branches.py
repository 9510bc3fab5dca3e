"""An aggregator that also gives what it would have published with fewer stages, or one expert.

Such a branch shares the intake, and the stages up to the first that it would do otherwise. It runs
the core's own stages from there, so it cannot drift from what a user would get with its settings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import Aggregate, Mixture
from traj_agg_ros.core.intake.alignment import Frame
from traj_agg_ros.core.learning.chain import Chain
from traj_agg_ros.core.learning.stage import Corrected, Draft, Observation, Stage, State, Truth
from traj_agg_ros.core.learning.stages import STAGES, new_stages
from traj_agg_ros.core.mixing.guard import guard
from traj_agg_ros.core.mixing.modes import relisted
from traj_agg_ros.core.mixing.pooling import nobody
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.core.state import restored_stages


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
        super().__init__(experts, settings)
        self._branches = [_Branch(self.experts, self._feedback.settings, fork) for fork in forks]
        self.reset()

    @property
    def stages(self) -> Sequence[Stage]:
        return [stage for stage in self._feedback.stages if not isinstance(stage, _Branch)]

    def configure(self, settings: Settings) -> None:
        super().configure(settings)
        for branch in self._branches:
            branch.configure(self._feedback.settings)

    def restore(self, state: State) -> None:
        super().restore(state)
        for branch in self._branches:
            branch.start_from(state)

    def _start_from(self, stages: Sequence[Stage]) -> None:
        stages = list(stages)
        for branch in sorted(self._branches, key=lambda branch: -branch.shared):
            branch.start_from(None)
            stages.insert(branch.shared, branch)
        super()._start_from(stages)

    def _guard(self, frame: Frame, aggregate: Aggregate) -> Aggregate:
        own = super()._guard(frame, aggregate)
        branches = [branch.finish(frame) for branch in self._branches]
        return Branched(own.mixture, own.weights, own.answers, branches=branches)


class _Branch(Stage[None]):
    """Stands after the `shared` first stages, and takes a copy of each draft through the rest."""

    def __init__(self, experts: Sequence[str], settings: Settings, fork: Fork) -> None:
        super().__init__(experts, settings, Problems())
        self._fork = fork
        self._aggregate: Aggregate | None = None
        self.shared = next(
            place
            for place, kind in enumerate(STAGES)
            if kind.switch in fork.off or (fork.only and not kind.per_expert)
        )
        self._chain = Chain([])
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        changes: dict[str, Any] = dict.fromkeys(self._fork.off, False)
        if only := self._fork.only:
            changes["disabled_experts"] = tuple(name for name in self.experts if name != only)
            changes["guarded_expert"] = only * (only == settings.guarded_expert)
            changes["pooling"] = "shared"  # no agent has experts to choose among
        self.settings = replace(settings, **changes)
        for stage in self._chain.stages:
            stage.configure(self.settings)

    def start_from(self, state: State | None) -> None:
        line_up = self.experts, self.settings, self.problems
        stages = restored_stages(state, *line_up) if state else new_stages(*line_up)
        own = [stage for stage in stages[self.shared :] if stage.switch not in self._fork.off]
        self._chain = Chain([stage for stage in own if not (self._fork.only and stage.weighs)])

    def forget_agents(self) -> None:
        self._chain = Chain(self._chain.stages)

    def learn(self, seen: Observation, due: Sequence[tuple[None, Truth]]) -> None:
        self._chain.learn(seen)

    def apply(self, draft: Draft) -> Mapping[int, None]:
        expert = self.experts.index(self._fork.only) if self._fork.only else None
        if len((own := _copy(draft, expert)).rows):
            own.guarded &= bool(self.settings.guarded_expert)
            self._aggregate = self._chain.run(own, tuple(self.experts), self.settings)
        return {}

    def finish(self, frame: Frame) -> Mixture:
        """What it publishes for this frame, which has had a draft if any expert answered."""
        own, self._aggregate = self._aggregate, None
        if own is None:
            shared = np.zeros(len(self.experts), np.float32)
            own = nobody(frame.stamp, frame.frame_id, tuple(self.experts), shared, self.settings)
        return guard(own, frame.guarded, frame.tracks, self.settings).mixture


def _copy(draft: Draft, expert: int | None) -> Draft:
    """With an `expert`, it has only that one's modes, and the agents that it predicted."""
    modes, weights, kept = draft.modes, draft.weights, np.arange(len(draft.modes.owners))
    if expert is not None:
        kept, weights = kept[modes.sources == expert], np.zeros_like(weights)
        weights[:, expert] = 1
    counts = np.bincount(modes.owners[kept], minlength=len(weights)).astype(np.uint32)
    agents = counts.nonzero()[0]
    mixture = relisted(draft.mixture, kept, counts[agents], modes.probabilities[kept])
    mixture.ids, mixture.origins = mixture.ids[agents], mixture.origins[agents]
    corrected = draft.corrected and Corrected(*(column[agents] for column in draft.corrected))
    return Draft(
        mixture, weights[agents], draft.guarded[agents], draft.agents, draft.rows[agents],
        draft.period, draft.kinds[agents], corrected=corrected,
    )  # fmt: skip
