"""Scores one past frame at one lead time against the truth, and updates the learners."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents, find_rows, truth
from traj_agg_ros.core.density import normal_parts
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learners import LARGEST, Forgetting, clipped_regrets, posterior, update
from traj_agg_ros.core.losses import best_k_gradient, min_frde_gradient
from traj_agg_ros.core.pool import Modes

SHARED = 0  # the row of the shared learner; class c has row 1 + c
LOG, DENSITY, MIN_FRDE, SQUARED_ERROR, BEST_K = range(5)  # in the order of settings.LOSSES


class Lesson(NamedTuple):
    stamp: int
    due: int  # the time that `poses` are for
    step: int
    modes: Modes
    poses: Array  # float32 (M, 7): mean and covariance
    applied: Array  # float64 (A, N): the weights that were published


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
    """One update for each agent whose truth is known. Adds distances and counts to `errors`."""
    modes, experts = lesson.modes, len(prior)
    rows = find_rows(agents.ids, modes.ids)
    chances, distances = np.empty(len(modes.sources)), np.empty(len(modes.sources))
    scratch = np.empty((2, len(modes.sources)))
    awake = np.empty(experts, np.bool_)
    weights, gradient, regrets = np.empty(experts), np.empty(experts), np.empty(experts)
    density, distance, start_from = np.empty(experts), np.empty(experts), np.empty(experts)
    extra = np.empty(experts)

    for agent in range(len(rows)):
        row, first, last = rows[agent], modes.starts[agent], modes.starts[agent + 1]
        if row < 0:
            continue
        x, y, heading = truth(agents.stamps, agents.poses, row, lesson.stamp, lesson.due)
        if math.isnan(x):
            continue
        x, y = x - modes.origins[agent, 0], y - modes.origins[agent, 1]

        # An expert is awake if it has modes that reach this far. They are renormalised.
        gradient[:] = 0
        for mode in range(first, last):
            chances[mode] = modes.probabilities[mode] if lesson.step < modes.steps[mode] else 0.0
            gradient[modes.sources[mode]] += chances[mode]
        present = 0
        for expert in range(experts):
            awake[expert] = gradient[expert] > 0
            present += awake[expert]
            density[expert] = distance[expert] = extra[expert] = 0

        # Densities are relative to the best mode's exponent, so they cannot all underflow.
        peak = -math.inf
        for mode in range(first, last):
            distances[mode] = 0
            if chances[mode] > 0:
                pose, source = lesson.poses[mode], modes.sources[mode]
                dx, dy = x - pose[0], y - pose[1]
                chances[mode] /= gradient[source]
                distances[mode] = math.sqrt(dx * dx + dy * dy)
                distance[source] += chances[mode] * distances[mode]
                extra[source] += chances[mode] * distances[mode] ** 2
                scratch[0, mode], scratch[1, mode] = normal_parts(
                    dx, dy, heading - pose[2], pose[3], pose[4], pose[5], pose[6]
                )
                peak = max(peak, scratch[0, mode])
        for mode in range(first, last):
            if chances[mode] > 0:
                relative = math.exp(scratch[0, mode] - peak) * scratch[1, mode]
                density[modes.sources[mode]] += chances[mode] * relative
        for expert in range(experts):
            errors[0, expert] += distance[expert]
            errors[1, expert] += awake[expert]
        if present < 2:
            continue

        if not rule.sequential:
            total = 0.0
            for expert in range(experts):
                total += lesson.applied[agent, expert] * awake[expert]
            for expert in range(experts):
                weights[expert] = lesson.applied[agent, expert] * awake[expert] / total
        elif rule.per_agent:
            starting_weights(pooled, 1 + agents.classes[row], prior, rule, start_from)
            posterior(agents.learners, row, start_from, awake, rule.use_eg, weights)
        else:
            posterior(pooled, SHARED, prior, awake, rule.use_eg, weights)

        if rule.loss == MIN_FRDE:
            min_frde_gradient(
                modes.sources[first:last], chances[first:last], distances[first:last], weights,
                rule.top_k, rule.beta, rule.temperature, gradient,
            )  # fmt: skip
        elif rule.loss == BEST_K:
            best_k_gradient(
                modes.sources[first:last], chances[first:last], distances[first:last], rule.top_k,
                gradient,
            )  # fmt: skip
        else:
            mixed = 0.0
            for expert in range(experts):
                mixed += weights[expert] * density[expert]
            scale = math.exp(peak) if rule.loss == DENSITY else 1 / mixed
            for expert in range(experts):
                gradient[expert] = (
                    extra[expert] if rule.loss == SQUARED_ERROR else -density[expert] * scale
                )

        own = agents.learners if rule.per_agent else pooled
        own_row = row if rule.per_agent else SHARED
        largest = own[own_row, LARGEST, 0] if rule.running_clip else 0.0
        own[own_row, LARGEST, 0] = clipped_regrets(gradient, weights, awake, largest, regrets)
        if rule.loss == LOG and rule.displacement_share > 0:
            clipped_regrets(distance, weights, awake, 0.0, extra)
            for expert in range(experts):
                regrets[expert] += rule.displacement_share * (extra[expert] - regrets[expert])

        update(pooled, SHARED, regrets, awake, rule.use_eg, pooled_forgetting)
        if rule.per_agent:
            update(agents.learners, row, regrets, awake, rule.use_eg, agent_forgetting)
        if rule.hierarchical:
            update(pooled, 1 + agents.classes[row], regrets, awake, rule.use_eg, pooled_forgetting)


@kernel
def starting_weights(pooled: Array, row: int, prior: Array, rule: Rule, weights: Array) -> None:
    """The prior of an agent's own learner. `row` is its class's learner, or SHARED if unknown."""
    if rule.hierarchical:
        posterior(pooled, row, prior, np.ones(len(prior), np.bool_), rule.use_eg, weights)
    openness = rule.openness if rule.hierarchical else 1.0
    for expert in range(len(prior)):
        taught = (1 - openness) * weights[expert] if rule.hierarchical else 0.0
        weights[expert] = taught + openness * prior[expert]


@kernel
def weigh(
    rows: Array, awake: Array, agents: Agents, pooled: Array, prior: Array, rule: Rule
) -> tuple[Array, Array]:
    """The weights (A, N) for agents at these rows of the table, and the shared weights (N,)."""
    experts = len(prior)
    weights, shared = np.empty((len(rows), experts)), np.empty(experts)
    posterior(pooled, SHARED, prior, np.ones(experts, np.bool_), rule.use_eg, shared)
    starts, known = np.empty((len(pooled), experts)), np.zeros(len(pooled), np.bool_)
    for agent in range(len(rows)):
        row = rows[agent]
        if not rule.per_agent:
            posterior(pooled, SHARED, prior, awake[agent], rule.use_eg, weights[agent])
            continue
        group = 1 + agents.classes[row] if row >= 0 else SHARED
        if not known[group]:
            starting_weights(pooled, group, prior, rule, starts[group])
            known[group] = True
        posterior(agents.learners, row, starts[group], awake[agent], rule.use_eg, weights[agent])
    return weights, shared
