"""Which learners an agent's scores teach, and which give its weights."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.losses import min_frde_gradient, squared_error_gradient
from traj_agg_ros.core.learning.rounds import (
    LARGEST,
    VARIANCE,
    Forgetting,
    clipped_regrets,
    posterior,
    update,
)
from traj_agg_ros.core.learning.scoring import Lesson, Scores, score

SHARED = 0  # the row of the shared learner; class c has row 1 + c
LOG, DENSITY, MIN_FRDE, SQUARED_ERROR, BEST_K = range(5)  # in the order of settings.LOSSES
_NEGLIGIBLE = 0.05  # metres: among errors this small, which is smaller says little


class Rule(NamedTuple):
    """The settings that the kernels read."""

    loss: int
    use_eg: bool
    per_agent: bool
    hierarchical: bool
    running_clip: bool
    sequential: bool
    openness: float
    displacement_share: float
    top_k: int
    beta: float
    temperature: float


@kernel
def learn(
    lesson: Lesson, agents: Agents, pooled: Array, prior: Array, rule: Rule,
    pooled_forgetting: Forgetting, agent_forgetting: Forgetting, errors: Array,
) -> None:  # fmt: skip
    """Algorithm 1: one update for each agent whose truth is known, in order of id."""
    scores = score(lesson, agents, errors)
    experts, learners, applied = len(prior), agents.learners, lesson.applied
    awake, weights, start = np.empty(experts, np.bool_), np.empty(experts), np.empty(experts)
    gradient, regrets = np.empty(experts), np.empty(experts)
    for agent, row in enumerate(scores.rows):
        present, total = 0, 0.0
        for expert in range(experts):
            awake[expert] = scores.awake[agent, expert]
            present += awake[expert]
            total += applied[agent, expert] * awake[expert]
        if present < 2:
            continue
        group = 1 + agents.classes[row]

        # The weights that were played.
        if not rule.sequential:
            for expert in range(experts):
                weights[expert] = applied[agent, expert] * awake[expert] / total
        elif rule.per_agent:
            _starting_weights(pooled, group, prior, rule, start)
            posterior(learners, row, start, awake, rule.use_eg, weights)
        else:
            posterior(pooled, SHARED, prior, awake, rule.use_eg, weights)

        # The loss's gradient at those weights.
        if rule.loss in (LOG, DENSITY):
            mixed = 0.0
            for expert in range(experts):
                mixed += weights[expert] * scores.densities[agent, expert]
            scale = 1 / mixed if rule.loss == LOG else math.exp(scores.peaks[agent])
            for expert in range(experts):
                gradient[expert] = -scores.densities[agent, expert] * scale
        else:
            _displacement_gradient(lesson, scores, agent, weights, rule, gradient)

        # Its clipped regrets, in part replaced by those of the top modes' distances.
        largest = learners[row, LARGEST, 0] if rule.per_agent else pooled[SHARED, LARGEST, 0]
        largest = clipped_regrets(gradient, weights, awake, largest * rule.running_clip, regrets)
        if rule.loss == LOG and rule.displacement_share:
            for expert in range(experts):
                gradient[expert] = scores.top_distances[agent, expert] + _NEGLIGIBLE
            clipped_regrets(gradient, weights, awake, 0.0, start)
            for expert in range(experts):
                regrets[expert] += rule.displacement_share * (start[expert] - regrets[expert])

        update(pooled, SHARED, regrets, awake, rule.use_eg, pooled_forgetting)
        if rule.hierarchical:
            update(pooled, group, regrets, awake, rule.use_eg, pooled_forgetting)
        if rule.per_agent:
            update(learners, row, regrets, awake, rule.use_eg, agent_forgetting)
            learners[row, LARGEST, 0] = largest
        else:
            pooled[SHARED, LARGEST, 0] = largest


@kernel
def weigh(
    rows: Array, awake: Array, agents: Agents, pooled: Array, prior: Array, rule: Rule
) -> tuple[Array, Array]:
    """The weights (A, N) for agents at these rows of the table, and the shared weights (N,)."""
    experts = len(prior)
    weights, shared = np.empty((len(rows), experts)), np.empty(experts)
    posterior(pooled, SHARED, prior, np.ones(experts, np.bool_), rule.use_eg, shared)
    starts, known = np.empty((len(pooled), experts)), np.zeros(len(pooled), np.bool_)
    for agent, row in enumerate(rows):
        if not rule.per_agent:
            posterior(pooled, SHARED, prior, awake[agent], rule.use_eg, weights[agent])
            continue
        group = 1 + agents.classes[row] if row >= 0 else SHARED
        if not known[group]:
            _starting_weights(pooled, group, prior, rule, starts[group])
            known[group] = True
        posterior(agents.learners, row, starts[group], awake[agent], rule.use_eg, weights[agent])
    return weights, shared


@kernel
def _starting_weights(pooled: Array, group: int, prior: Array, rule: Rule, weights: Array) -> None:
    """The prior of an agent's own learner. A class that has taught nothing defers to all."""
    taught = group if pooled[group, VARIANCE].any() else SHARED
    posterior(pooled, taught, prior, np.ones(len(prior), np.bool_), rule.use_eg, weights)
    openness = rule.openness if rule.hierarchical else 1.0
    for expert in range(len(prior)):
        weights[expert] = (1 - openness) * weights[expert] + openness * prior[expert]


@kernel
def _displacement_gradient(
    lesson: Lesson, scores: Scores, agent: int, weights: Array, rule: Rule, gradient: Array
) -> None:
    own = slice(lesson.modes.starts[agent], lesson.modes.starts[agent + 1])
    sources, chances, distances = (
        lesson.modes.sources[own],
        scores.chances[own],
        scores.distances[own],
    )
    if rule.loss == MIN_FRDE:
        min_frde_gradient(
            sources, chances, distances, weights, rule.top_k, rule.beta, rule.temperature, gradient
        )
    else:
        k = rule.top_k if rule.loss == BEST_K else 0
        squared_error_gradient(sources, chances, distances, k, gradient)
