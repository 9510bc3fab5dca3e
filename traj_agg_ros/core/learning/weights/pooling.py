"""Which learners an agent's scores teach, and which give its weights."""

from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.weights.losses import (
    LOG,
    MIN_FRDE,
    Loss,
    log_gradient,
    min_frde_gradient,
)
from traj_agg_ros.core.learning.weights.rounds import (
    FADED,
    PLANES,
    VARIANCE,
    Round,
    Update,
    largest,
    play_round,
    refresh,
    weigh,
)
from traj_agg_ros.core.learning.weights.scoring import Prediction, Scores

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
    # These have a row for each of the table of agents, and a last for any agent that is not in it.
    own: Array  # (A + 1, 2, PLANES, N): for when it moves, and for when it stands
    own_G: Array  # (A + 1,)
    groups: Array  # int64 (A + 1,): its class's row of `pooled`. Adding MOVING gives the standing


class Pooling(NamedTuple):
    """The settings that the kernels read."""

    per_agent: bool
    hierarchical: bool
    openness: float
    running_clip: bool
    sequential: bool
    loss: Loss


def new_learners(experts: int) -> Learners:
    return Learners(
        prior=np.full(experts, 1 / experts),
        enabled=np.ones(experts, bool),
        pooled=np.zeros((len(POOLED), PLANES, experts)),
        shared_G=np.zeros(1),
        own=np.zeros((1, 2, PLANES, experts)),
        own_G=np.zeros(1),
        groups=np.full(1, MOVING),
    )


def follow_agents(learners: Learners, rows: Array, classes: Array) -> Learners:
    """For a new table of agents, given their rows in the old one. A row of −1 starts afresh."""
    rows = np.append(rows, -1)
    groups = np.append(classes.astype(np.int64) + 1, MOVING)
    return learners._replace(own=learners.own[rows], own_G=learners.own_G[rows], groups=groups)


@kernel
def learn(
    prediction: Prediction,
    scores: Scores,
    gradients: Array,
    learners: Learners,
    pooling: Pooling,
    pooled_update: Update,
    own_update: Update,
) -> None:
    """One round for each agent that two experts or more were scored on, in order of id.

    `gradients` are those of the linear losses.
    """
    modes, loss, experts = prediction.modes, pooling.loss, len(learners.prior)
    weights, start = np.empty(experts), np.empty(experts)
    for agent in range(len(scores.rows)):
        row, stands = scores.rows[agent], int(prediction.standing[agent])
        awake = scores.awake[agent]
        played = Round(weights, gradients[agent], awake)
        if not _renormalise(prediction.weights[agent], played):
            continue
        if pooling.sequential:
            _weigh_agent(learners, pooling, row, stands, awake, start, weights)

        G = learners.own_G[row] if pooling.per_agent else learners.shared_G[0]
        G = G if pooling.running_clip else 0.0
        if loss.kind == LOG:
            G = log_gradient(loss, scores.densities[agent], scores.top_distances[agent], played, G)
        elif loss.kind == MIN_FRDE:
            own = slice(modes.starts[agent], modes.starts[agent + 1])
            probabilities, distances = scores.probabilities[own], scores.distances[own]
            min_frde_gradient(loss, modes.sources[own], probabilities, distances, played)

        of_class, of_motion = _groups(learners, row, stands)
        groups = SHARED, of_class, of_motion
        for index in range(3 if pooling.hierarchical else 1):
            play_round(learners.pooled[groups[index]], played, G, pooled_update)
        if pooling.per_agent:
            play_round(learners.own[row, stands], played, G, own_update)
            learners.own_G[row] = largest(played.gradient, awake, G)
        else:
            learners.shared_G[0] = largest(played.gradient, awake, G)


@kernel
def refresh_all(learners: Learners, update: Update) -> None:
    """After the rounds for one message of the tracker."""
    for row in range(len(learners.pooled)):
        refresh(learners.pooled[row], update.experts, update.use_eg)
    for row in range(len(learners.own)):
        for stands in range(2):
            played = False
            for i in range(len(learners.prior)):
                played |= learners.own[row, stands, FADED, i] == update.observation
            if played:
                refresh(learners.own[row, stands], update.experts, update.use_eg)


@kernel
def weigh_agents(
    learners: Learners, pooling: Pooling, rows: Array, standing: Array, awake: Array, weights: Array
) -> None:
    """Fill `weights` (A, N) for the agents at these rows of the table."""
    start = np.empty(len(learners.prior))
    for agent in range(len(rows)):
        row, stands = rows[agent], int(standing[agent])
        _weigh_agent(learners, pooling, row, stands, awake[agent], start, weights[agent])


@helper
def _weigh_agent(
    learners: Learners,
    pooling: Pooling,
    row: int,
    stands: int,
    awake: Array,
    start: Array,
    weights: Array,
) -> None:
    """`start` takes the prior of its own learner."""
    if not pooling.per_agent:
        weigh(learners.pooled[SHARED], learners.prior, awake, weights)
        return
    # A class that has taught nothing defers to all that move, or stand. Those that stand, to all.
    group, of_motion = _groups(learners, row, stands)
    if not _has_learned(learners.pooled[group]):
        group = of_motion
    if stands and not _has_learned(learners.pooled[group]):
        group = SHARED
    weigh(learners.pooled[group], learners.prior, learners.enabled, start)
    openness = pooling.openness if pooling.hierarchical else 1.0
    for i in range(len(start)):
        start[i] += openness * (learners.prior[i] - start[i])
    weigh(learners.own[row, stands], start, awake, weights)


@helper
def _groups(learners: Learners, row: int, stands: int) -> tuple[int, int]:
    """An agent's rows of `pooled`: for its class as it moves or stands, and for all that do so."""
    return learners.groups[row] + stands * MOVING, STANDING if stands else MOVING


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
