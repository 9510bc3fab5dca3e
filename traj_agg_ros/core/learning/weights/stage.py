"""The stage that weighs the experts for each agent."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from traj_agg_ros.core.agents import LAST, NO_AGENTS
from traj_agg_ros.core.frames import Array, nanoseconds
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.learning.stage import Draft, Figures, Observation, Stage, State, Truth
from traj_agg_ros.core.learning.weights import rounds, saving
from traj_agg_ros.core.learning.weights.credibility import Credibility
from traj_agg_ros.core.learning.weights.losses import Loss, linear_gradients
from traj_agg_ros.core.learning.weights.pooling import (
    SHARED,
    Pooling,
    follow_agents,
    learn,
    new_learners,
    refresh_all,
    weigh_agents,
)
from traj_agg_ros.core.learning.weights.progress import Progress
from traj_agg_ros.core.learning.weights.rounds import Update
from traj_agg_ros.core.learning.weights.scoring import Prediction, score
from traj_agg_ros.core.mixing.duplicates import share_votes
from traj_agg_ros.core.mixing.modes import poses_at
from traj_agg_ros.core.problems import OUTPUT, Problems
from traj_agg_ros.core.settings import LOSSES, Settings


class Weighing(Stage[Prediction]):
    weighs = True

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._learners = new_learners(len(experts))
        self._credibility, self._progress = Credibility(len(experts)), Progress()
        self._observations = 0.0
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        enabled = np.array([name not in settings.disabled_experts for name in self.experts])
        self._learners.enabled[:] = enabled if enabled.any() else True
        prior = np.array(settings.prior or [1.0] * len(self.experts))
        self._learners.prior[:] = prior / prior[self._learners.enabled].sum()
        self._pooling = Pooling(
            per_agent=settings.pooling != "shared",
            hierarchical=settings.pooling == "hierarchical",
            openness=settings.openness,
            running_clip=settings.clipping == "running",
            sequential=settings.sequential,
            loss=Loss(
                kind=LOSSES.index(settings.loss),
                displacement_share=settings.displacement_share,
                top_k=settings.top_k,
                beta=settings.softmin_beta,
                temperature=settings.softsort_temperature,
            ),
        )

    def forget_agents(self) -> None:
        self._progress = Progress()
        self._learners = follow_agents(self._learners, np.empty(0, np.int64), NO_AGENTS.classes)

    def apply(self, draft: Draft) -> Mapping[int, Prediction]:
        mixture, modes = draft.mixture, draft.modes
        standing = take_rows(draft.agents.standing, draft.rows, False)
        awake = draft.weights > 0
        weigh_agents(self._learners, self._pooling, draft.rows, standing, awake, draft.weights)
        if self._pooling.per_agent:
            share_votes(mixture, modes, draft.weights)
        draft.shared = self._shared()

        steps = sorted(set(draft.steps_at(self.settings.lead_times)))
        several = self._learners.enabled.sum() > 1
        longest = nanoseconds((steps[-1] + 1) * mixture.time_step)
        if several and (fault := self._progress.fault(mixture.stamp, longest)):
            self.problems.add(OUTPUT, "not_learning", fault)
        weights = draft.weights.copy()
        return {
            step: Prediction(step, modes, poses, weights, standing)
            for step, poses in zip(steps, poses_at(mixture, steps), strict=True)
        }

    def learn(self, seen: Observation, due: Sequence[tuple[Prediction, Truth]]) -> None:
        self._learners = follow_agents(self._learners, seen.old_rows, seen.agents.classes)
        self._progress.note_tracks()
        self._observations += 1
        if not due:
            return
        settings, pooling = self.settings, self._pooling
        pooled = self._update(settings.shared_memory, seen.elapsed)
        own = self._update(settings.agent_memory, seen.elapsed)
        if 0 < settings.displacement_share < (least := self._credibility.least_displacement_share):
            pooling = pooling._replace(loss=pooling.loss._replace(displacement_share=float(least)))
        scored = [(prediction, score(prediction, truth)) for prediction, truth in due]
        for prediction, scores in scored:
            gradients = linear_gradients(pooling.loss, prediction.modes, scores)
            learn(prediction, scores, gradients, self._learners, pooling, pooled, own)
        refresh_all(self._learners, pooled)

        _, oldest = due[0]
        last_seen = take_rows(seen.agents.stamps[:, LAST], oldest.rows, oldest.stamp)
        still_tracked = bool((last_seen > oldest.stamp).any())
        self._progress.note_scores(still_tracked, *self._credibility.add(scored, seen.elapsed))

    def state(self) -> State:
        return saving.state_of(self._learners, self.experts, self.settings)

    def restore(self, state: State) -> None:
        saving.restore(self._learners, state, self.experts, self.settings)

    def figures(self) -> Figures:
        return {"weight": self._shared(), "error_m": self._credibility.errors}

    def _shared(self) -> Array:
        learners, shared = self._learners, np.empty(len(self.experts))
        rounds.weigh(learners.pooled[SHARED], learners.prior, learners.enabled, shared)
        return shared

    def _update(self, memory: float, elapsed: float) -> Update:
        return Update(
            use_eg=self.settings.algorithm == "eg",
            discount=self.settings.discount,
            fading=math.exp(-elapsed / memory) if memory else 1.0,
            observation=self._observations,
            experts=int(self._learners.enabled.sum()),
            lazy=not self.settings.sequential,
        )
