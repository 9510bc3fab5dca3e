"""Which learners an agent's scores teach, and which give its weights."""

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
    loyalty: float
    eg_rate: float
    loss: Loss


@kernel
def learn(
    prediction: Prediction,
    truth: Truth,
    scores: Scores,
    gradients: Array,
    learners: Learners,
    pooling: Pooling,
    updates: tuple[Update, Update],
    tuning: Tuning,
) -> int:
    """One round for each agent that two experts or more were scored on, in order of id.

    `gradients` are those of the linear losses, and `updates` are for pooled learners and for
    agents' own. Returns the number of rounds.
    """
    modes, loss, experts, rounds = prediction.modes, pooling.loss, len(learners.prior), 0
    weights, start = np.empty(experts), np.empty(experts)
    share = 1.0 if loss.kind == DISTANCE else loss.displacement_share * (loss.kind == LOG)
    for agent in range(len(gradients)):
        row, slot, kind = truth.rows[agent], truth.slots[agent], prediction.kinds[agent]
        awake, gradient = scores.awake[agent], gradients[agent]
        played = Round(weights, gradient, awake)
        if not _renormalise(truth.weights[agent], played):
            continue
        if pooling.sequential:
            _weigh_agent(learners, pooling, (row, slot, kind), awake, start, weights)

        usual = prediction.usual[agent]
        if loss.kind == LOG:
            log_gradient(scores.densities[agent], played)
        elif loss.kind == MIN_FRDE:
            own = slice(modes.starts[agent], modes.starts[agent + 1])
            probabilities, distances = scores.probabilities[own], scores.distances[own]
            min_frde_gradient(loss, modes.sources[own], probabilities, distances, played)
        if share:
            _add_distances(scores.errors[agent], share, usual if pooling.reaction else 0.0, played)

        # In units of the usual miss, a large miss counts for more than a small one.
        peaks, place = (learners.own_G, slot) if pooling.per_agent else (learners.shared_G, 0)
        peaks[place] = G = largest(gradient, awake, peaks[place] if pooling.running_clip else 0.0)
        in_misses = share > 0 and pooling.reaction
        of_class, of_motion = _groups(learners, row, kind)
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
    awake: Array,
    weights: Array,
    shared: Array,
) -> None:
    """Fill `weights` (A, N) for the agents with these rows, slots and kinds, and `shared` (N,)."""
    (rows, slots, kinds), start = agents, np.empty(len(shared))
    for agent in range(len(rows)):
        own = rows[agent], slots[agent], kinds[agent]
        _weigh_agent(learners, pooling, own, awake[agent], start, weights[agent])
        _favour_leader(
            weights[agent], learners.leaders[:, kinds[agent] % 2], slots[agent], pooling.loyalty
        )
    weigh(learners.pooled[SHARED], learners.prior, learners.enabled, pooling.eg_rate, shared)


@helper
def _weigh_agent(
    learners: Learners,
    pooling: Pooling,
    agent: tuple[int, int, int],
    awake: Array,
    start: Array,
    weights: Array,
) -> None:
    """`start` takes the prior of its own learner."""
    (row, slot, kind), learner, prior = agent, learners.pooled[SHARED], learners.prior
    if pooling.per_agent:
        learner = learners.own[slot, kind % 2]
    if pooling.hierarchical:
        # A class that has taught nothing defers to all that move, or stand. The latter, to all.
        group, of_motion = _groups(learners, row, kind)
        if not _has_learned(learners.pooled[group]):
            group = of_motion
        if kind % 2 and not _has_learned(learners.pooled[group]):
            group = SHARED
        weigh(learners.pooled[group], prior, learners.enabled, pooling.eg_rate, start)
        _share(start, learners, kind, learners.enabled, pooling.openness)
        prior = start
    weigh(learner, prior, awake, pooling.eg_rate, weights)
    if pooling.hierarchical:
        _share(weights, learners, kind, awake, pooling.openness)


@helper
def _share(weights: Array, learners: Learners, kind: int, awake: Array, openness: float) -> None:
    """Fixed share (Herbster and Warmuth, 1998), of which a poor expert gets next to none."""
    total = 0.0
    for i in range(len(weights)):
        total += learners.prior[i] * learners.merits[kind, i] * awake[i]
    for i in range(len(weights)):
        own = learners.prior[i] * learners.merits[kind, i] * awake[i] / total
        weights[i] += openness * (own - weights[i])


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
def _groups(learners: Learners, row: int, kind: int) -> tuple[int, int]:
    """An agent's rows of `pooled`: for its class as it moves or stands, and for all that do so."""
    of_class = learners.classes[row] + 1 + kind % 2 * MOVING if row >= 0 else MOVING
    return of_class, STANDING if kind % 2 else MOVING


@helper
def _has_learned(learner: Array) -> bool:
    learned = False
    for i in range(learner.shape[1]):
        learned |= learner[VARIANCE, i] > 0
    return learned


@helper
def _renormalise(published: Array, played: Round) -> bool:
    """Share the published weights among those that are awake. False if they are fewer than two."""
    weights, awake = played.weights, played.awake
    count, total = 0, 0.0
    for i in range(len(weights)):
        if awake[i]:
            count, total = count + 1, total + published[i]
    for i in range(len(weights)):
        weights[i] = published[i] / total if awake[i] else 0.0
    return count > 1
