"""Which learners an agent's scores teach, and which give its weights."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.stage import Truth
from traj_agg_ros.core.learning.weights.losses import (
    DISTANCE,
    LOG,
    MIN_FRDE,
    Loss,
    log_gradient,
    min_frde_gradient,
)
from traj_agg_ros.core.learning.weights.rounds import (
    VARIANCE,
    Round,
    Update,
    largest,
    play_round,
    weigh,
)
from traj_agg_ros.core.learning.weights.scoring import Prediction, Scores
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.tuning import Tuning

_CLASSES = [label.name.lower() for label in AgentClass]
#: The learners that outlive an agent. What suits a parked car says nothing about a moving one, so
#: all but the first are for one of the two.
POOLED = ("shared", *_CLASSES, "moving", *(f"standing_{name}" for name in _CLASSES), "standing")
SHARED, MOVING, STANDING = map(POOLED.index, ("shared", "moving", "standing"))


class Learners(NamedTuple):
    prior: Array  # (N,)
    enabled: Array  # bool (N,)
    pooled: Array  # (POOLED, PLANES, N)
    shared_G: Array  # (1,): the shared learner's largest gradient so far
    merits: Array  # (KINDS, N): from 0 to 1, how near an expert's usual miss is to the least
    own: Array  # (slots, 2, PLANES, N): each agent's, for when it moves and for when it stands
    own_G: Array  # (slots,)
    leaders: Array  # int64 (slots, 2): 1 + the expert that last had the most weight
    classes: Array  # uint8: for each row of the table of agents


class Pooling(NamedTuple):
    """The settings that the kernels read."""

    per_agent: bool
    hierarchical: bool
    openness: float
    running_clip: bool
    sequential: bool
    reaction: bool
    eg_rate: float
    loss: Loss
    loyalty: float


@kernel
def learn(
    prediction: Prediction,
    truth: Truth,
    scores: Scores,
    gradients: Array,
    learners: Learners,
    pooling: Pooling,
    updates: tuple[Update, Update],
    constants: Array,
) -> int:
    """One round for each agent that two experts or more were scored on, in order of id.

    `gradients` are those of the linear losses, and `updates` are for pooled learners and for
    agents' own. Returns the number of rounds.
    """
    tuning: Tuning = constants[0]
    modes, loss, experts, rounds = prediction.modes, pooling.loss, len(learners.prior), 0
    weights, gradient, awake = np.empty(experts), np.empty(experts), np.empty(experts, np.bool_)
    played, start = Round(weights, gradient, awake), np.empty(experts)
    share = 1.0 if loss.kind == DISTANCE else loss.displacement_share * (loss.kind == LOG)
    peaks = learners.own_G if pooling.per_agent else learners.shared_G
    in_misses = share > 0 and pooling.reaction  # in which a large miss counts for more
    for agent in range(len(gradients)):
        row, slot, kind = truth.rows[agent], truth.slots[agent], prediction.kinds[agent]
        for i in range(experts):
            weights[i], gradient[i] = truth.weights[agent, i], gradients[agent, i]
            awake[i] = scores.awake[agent, i]
        if not _renormalise(weights, awake):
            continue
        if pooling.sequential:
            group = _teacher(learners.pooled, learners.classes, row, kind)
            _find_prior(learners, pooling, group, kind, start)
            _weigh_agent(learners, pooling, slot, kind, start, awake, weights)

        usual = 0.0
        for lead in range(len(prediction.shares)):
            usual += prediction.shares[lead] * length(prediction.least[agent, lead])
        if loss.kind == LOG:
            log_gradient(scores.densities[agent], played)
        elif loss.kind == MIN_FRDE:
            own = slice(modes.starts[agent], modes.starts[agent + 1])
            probabilities, distances = scores.probabilities[own], scores.distances[own]
            min_frde_gradient(loss, modes.sources[own], probabilities, distances, played)
        if share:
            _add_distances(scores.errors[agent], share, usual if pooling.reaction else 0.0, played)

        place = slot if pooling.per_agent else 0
        peaks[place] = G = largest(gradient, awake, peaks[place] if pooling.running_clip else 0.0)
        of_class, of_motion = _groups(learners.classes, row, kind)
        groups = SHARED, of_class, of_motion
        for index in range(3 if pooling.hierarchical else 1):
            unit = tuning.kind_unit * usual if in_misses else 2 * G
            play_round(learners.pooled[groups[index]], played, unit, updates[0])
        if pooling.per_agent:
            unit = tuning.agent_unit * usual if in_misses else 2 * G
            for _ in range(int(tuning.repeats) if in_misses else 1):
                play_round(learners.own[slot, kind % 2], played, unit, updates[1])
        rounds += 1
    return rounds


@helper
def _add_distances(errors: Array, share: float, usual: float, played: Round) -> None:
    """The rest is the density's gradient, scaled to the usual miss or else to the largest."""
    gradient, awake = played.gradient, played.awake
    size = usual if usual else largest(errors, awake, 0.0)
    scale = (1 - share) * size / largest(gradient, awake, 1.0) if share < 1 else 0.0
    for i in range(len(errors)):
        gradient[i] = share * errors[i] + (scale * gradient[i] if scale else 0.0)


@kernel
def weigh_agents(
    learners: Learners,
    pooling: Pooling,
    agents: tuple[Array, Array, Array],
    misses: Array,
    constants: Array,
    weights: Array,
    shared: Array,
) -> None:
    """Fill `shared` (N,), and `weights` (A, N) for the agents with these rows, slots and kinds.

    `weights` come as 0 where an expert is asleep. `misses` (KINDS, N) are the usual ones.
    """
    tuning: Tuning = constants[0]
    _find_merits(misses, learners.enabled, tuning.merit, learners.merits)
    (rows, slots, kinds), awake = agents, np.empty(len(shared), np.bool_)
    priors = np.empty((len(POOLED), len(misses), len(shared)))  # each is found once, if needed
    for group, kind in np.ndindex(priors.shape[:2]):
        priors[group, kind, 0] = -1.0
    for agent in range(len(rows)):
        slot, kind = slots[agent], kinds[agent]
        group = _teacher(learners.pooled, learners.classes, rows[agent], kind)
        if priors[group, kind, 0] < 0:
            _find_prior(learners, pooling, group, kind, priors[group, kind])
        for i in range(len(awake)):
            awake[i] = weights[agent, i] > 0
        _weigh_agent(learners, pooling, slot, kind, priors[group, kind], awake, weights[agent])
        _favour_leader(weights[agent], learners.leaders[:, kind % 2], slot, pooling.loyalty)
    weigh(learners.pooled[SHARED], learners.prior, learners.enabled, pooling.eg_rate, shared)


@helper
def _find_merits(misses: Array, enabled: Array, power: float, merits: Array) -> None:
    for kind in range(len(misses)):
        least = math.inf
        for i in range(len(enabled)):
            least = min(least, length(misses[kind, i]) + 1e-9) if enabled[i] else least
        for i in range(len(enabled)):
            merits[kind, i] = min(least / (length(misses[kind, i]) + 1e-9), 1.0) ** power + 1e-100


@helper
def _teacher(pooled: Array, classes: Array, row: int, kind: int) -> int:
    """A class that has taught nothing defers to all that move, or stand. The latter, to all."""
    group, of_motion = _groups(classes, row, kind)
    group = group if _has_learned(pooled, group) else of_motion
    return group if _has_learned(pooled, group) | (kind % 2 == 0) else SHARED


@helper
def _find_prior(learners: Learners, pooling: Pooling, group: int, kind: int, out: Array) -> None:
    """That of an agent's own learner, which in a hierarchy is the weights of its `_teacher`."""
    prior, enabled = learners.prior, learners.enabled
    for i in range(len(out)):
        out[i] = prior[i]
    if pooling.hierarchical:
        weigh(learners.pooled[group], prior, enabled, pooling.eg_rate, out)
        _share(out, prior, learners.merits[kind], enabled, pooling.openness)


@helper
def _weigh_agent(
    learners: Learners,
    pooling: Pooling,
    slot: int,
    kind: int,
    prior: Array,
    awake: Array,
    weights: Array,
) -> None:
    own, pooled, given, merits = learners.own, learners.pooled, learners.prior, learners.merits
    learner = own[slot, kind % 2] if pooling.per_agent else pooled[SHARED]
    weigh(learner, prior, awake, pooling.eg_rate, weights)
    if pooling.hierarchical:
        _share(weights, given, merits[kind], awake, pooling.openness)


@helper
def _share(weights: Array, prior: Array, merits: Array, awake: Array, openness: float) -> None:
    """Fixed share (Herbster and Warmuth, 1998), of which a poor expert gets next to none."""
    total = 0.0
    for i in range(len(weights)):
        total += prior[i] * merits[i] * awake[i]
    for i in range(len(weights)):
        weights[i] += openness * (prior[i] * merits[i] * awake[i] / total - weights[i])


@helper
def _favour_leader(weights: Array, leaders: Array, slot: int, loyalty: float) -> None:
    """Hysteresis. Between equal experts, the first mode would jump from one route to the other."""
    old, best = leaders[slot] - 1, 0
    total = 1 + (loyalty - 1) * weights[old] if old >= 0 else 1.0
    for i in range(len(weights)):
        weights[i] *= (loyalty if i == old else 1.0) / total
        best = i if weights[i] > weights[best] else best
    leaders[slot] = best + 1 if slot else 0


@helper
def _groups(classes: Array, row: int, kind: int) -> tuple[int, int]:
    """An agent's rows of `pooled`: for its class as it moves or stands, and for all that do so."""
    of_class = classes[row] + 1 + kind % 2 * MOVING if row >= 0 else MOVING
    return of_class, STANDING if kind % 2 else MOVING


@helper
def _has_learned(pooled: Array, group: int) -> bool:
    learned = False
    for i in range(pooled.shape[2]):
        learned |= pooled[group, VARIANCE, i] > 0
    return learned


@helper
def _renormalise(weights: Array, awake: Array) -> bool:
    """Share the published weights among those that are awake. False if they are fewer than two."""
    count, total = 0, 0.0
    for i in range(len(weights)):
        if awake[i]:
            count, total = count + 1, total + weights[i]
    for i in range(len(weights)):
        weights[i] = weights[i] / total if awake[i] else 0.0
    return count > 1
