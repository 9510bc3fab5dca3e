"""Weigh: Squint, for each kind of agent and then for each agent."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from traj_agg_ros.core.agents import LAST, NO_AGENTS
from traj_agg_ros.core.frames import Array, nanoseconds
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.learning.draft import KINDS, Draft, steps_at
from traj_agg_ros.core.learning.stage import Figures, Observation, Stage, State, Truth
from traj_agg_ros.core.learning.weights import rounds, saving
from traj_agg_ros.core.learning.weights.losses import DENSITY, DISTANCE, LOG, Loss, linear_gradients
from traj_agg_ros.core.learning.weights.pooling import (
    POOLED,
    SHARED,
    Learners,
    Pooling,
    learn,
    weigh_agents,
)
from traj_agg_ros.core.learning.weights.progress import Progress
from traj_agg_ros.core.learning.weights.rounds import PLANES, Update
from traj_agg_ros.core.learning.weights.scoring import Prediction, score
from traj_agg_ros.core.mixing.modes import TERMS, shifted_poses
from traj_agg_ros.core.problems import OUTPUT
from traj_agg_ros.core.settings import LOSSES, Settings


class Weighing(Stage[Prediction]):
    name, switch, weighs = "weights", "reaction", True
    is_on = True  # its switch changes only the unit of regret

    def declare(self, experts: int) -> None:
        self.learned["pooled"] = np.zeros((len(POOLED), PLANES, experts))
        self.learned["largest_gradient"] = np.zeros(1)
        self.learned["merits"] = np.zeros((len(KINDS), experts))
        self.learned["observations"] = np.zeros(1)
        self.by_agent["own"] = np.zeros((1, 2, PLANES, experts))
        self.by_agent["largest_gradient"] = np.zeros(1)
        self.by_agent["leaders"] = np.zeros((1, 2), np.int64)
        self._progress = Progress()
        self.configure(self.settings)

    def configure(self, settings: Settings) -> None:
        self.settings, tuning = settings, self.tuning
        enabled = np.array([name not in settings.disabled_experts for name in self.experts])
        self._enabled = enabled if enabled.any() else ~enabled
        prior, count = np.array(settings.prior or [1.0] * len(enabled)), self._enabled.sum()
        self._prior, self._several = prior / prior[self._enabled].sum(), count > 1
        self._pooling = Pooling(
            per_agent=settings.pooling != "shared",
            hierarchical=settings.pooling == "hierarchical",
            openness=settings.openness,
            running_clip=settings.clipping == "running",
            sequential=settings.sequential,
            reaction=settings.reaction,
            eg_rate=math.log(count) if settings.algorithm == "eg" else -1.0,
            loss=Loss(
                kind=LOSSES.index(settings.loss),
                displacement_share=settings.displacement_share,
                top_k=settings.top_k,
                beta=settings.softmin_beta,
                temperature=settings.softsort_temperature,
            ),
            loyalty=tuning.loyalty if settings.reaction and settings.pooling != "shared" else 1.0,
        )

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, Prediction]]:
        mixture, leads, kinds = draft.mixture, draft.leads, draft.motion.kinds
        usual = draft.misses.usual[..., len(leads.times) - 1].copy()
        weights, shared = draft.weights.copy(), np.empty(len(self.experts))
        learners, agents = self._learners(draft.agents.classes), (draft.rows, draft.slots, kinds)
        weigh_agents(learners, self._pooling, agents, usual, self.constants, weights, shared)
        new = draft._replace(weights=weights, shared=shared)
        if not self._several:
            return new, {}

        steps = steps_at(self.settings.lead_times, draft.period, mixture)
        longest = nanoseconds((steps[-1] + 1) * mixture.time_step)
        if fault := self._progress.fault(mixture.stamp, longest):
            self.problems.add(OUTPUT, "not_learning", fault)
        terms = TERMS if self._pooling.loss.kind in (LOG, DENSITY) else 2  # or x and y will do
        poses = shifted_poses(mixture, steps, draft.shifts, leads.spline, terms)
        shares = leads.lines.T.take(steps, axis=0)
        return new, {
            step: Prediction(step, draft.modes, poses[at], kinds, draft.misses.least, shares[at])
            for at, step in enumerate(steps)
        }

    def skip(self, draft: Draft) -> Draft:
        """The prior takes the place of what was learned."""
        weights = (draft.weights > 0) * self._prior
        return draft._replace(weights=weights / weights.sum(1)[:, None], shared=self._shared())

    def learn(self, seen: Observation, due: Sequence[tuple[Prediction, Truth]]) -> None:
        self._progress.note_tracks()
        self.learned["observations"][0] += 1
        if not due:
            return
        pooling, learners = self._pooling, self._learners(seen.agents.classes)
        updates = (
            self._update(self.settings.shared_memory, seen.elapsed),
            self._update(self.settings.agent_memory, seen.elapsed),
        )
        scored = compared = False
        for prediction, truth in due:
            scores = score(
                prediction, truth.poses, len(self.experts), pooling.loss.kind != DISTANCE
            )
            gradients = linear_gradients(pooling.loss, prediction.modes, scores)
            played = learn(
                prediction, truth, scores, gradients, learners, pooling, updates, self.constants
            )
            compared |= played > 0
            scored = scored or compared or bool(scores.awake.any())

        _, oldest = due[0]
        tracked = (
            compared
            or (take_rows(seen.agents.stamps[:, LAST], oldest.rows, 0) > oldest.stamp).any()
        )
        self._progress.note_scores(bool(tracked), bool(scored), compared)

    def state(self) -> State:
        return saving.state_of(self._learners(), self.experts, self.settings)

    def restore(self, state: State) -> None:
        saving.restore(self._learners(), state, self.experts, self.settings)

    def figures(self) -> Figures:
        return {"weight": self._shared()}

    def _learners(self, classes: Array = NO_AGENTS.classes) -> Learners:
        (pooled, largest, merits, _), (own, own_G, leaders) = (
            self.learned.values(),
            self.by_agent.values(),
        )
        return Learners(
            self._prior, self._enabled, pooled, largest, merits, own, own_G, leaders, classes
        )

    def _shared(self) -> Array:
        learner, shared = self.learned["pooled"][SHARED], np.empty(len(self.experts))
        rounds.weigh(learner, self._prior, self._enabled, self._pooling.eg_rate, shared)
        return shared

    def _update(self, memory: float, elapsed: float) -> Update:
        fading, number = (
            math.exp(-elapsed / memory) if memory else 1.0,
            self.learned["observations"],
        )
        return Update(self._pooling.eg_rate >= 0, self.settings.discount, fading, number.item())
