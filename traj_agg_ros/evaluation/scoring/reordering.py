"""Scores the experts, and fixed mixtures of them, with their modes in the aggregate's order.

Order alone lowers minADE, so a model that is ranked by its probabilities would lose to one that is
no better. The modes' errors are known already, and only their places change.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.coverage import COLUMNS, PROBABILITY
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.ids import find_rows, find_unsorted, take_rows
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.mixing.modes import (
    Modes,
    comparison_poses,
    comparison_steps,
    masses_of,
    modes_of,
    with_paths,
)
from traj_agg_ros.core.mixing.ordering import add_picks, falling, list_modes
from traj_agg_ros.core.mixing.pooling import joined
from traj_agg_ros.evaluation.scoring.mode_errors import Errors
from traj_agg_ros.evaluation.scoring.scores import TOP, score


class Order(NamedTuple):
    by_error: bool  # or else by probability
    max_modes: int  # with it, every other mode gives its probability to the nearest pick
    separation: float


class Unordered(NamedTuple):
    """What it takes to order the M modes that the experts gave for a frame's A agents."""

    modes: Modes
    poses: Array  # float32 (2, M, 7): at the comparison steps
    rows: Array  # (A,): each agent's among the B that are scored, or −1


def unordered(answers: Mapping[int, Mixture], aggregate: Mixture, scored: Array) -> Unordered:
    """`answers` are those of `aggregate`, completed. `scored` are the ids of the B agents."""
    if all(answer.mode_steps is None for answer in answers.values()):
        answers = {expert: _at_comparison_steps(own) for expert, own in answers.items()}
    pooled = joined(
        answers, lambda ids: take_rows(aggregate.origins, find_rows(aggregate.ids, ids), math.nan)
    )
    return Unordered(modes_of(pooled), comparison_poses(pooled), find_unsorted(scored, pooled.ids))


def _at_comparison_steps(answer: Mixture) -> Mixture:
    assert answer.covariances is not None
    steps = comparison_steps(answer.steps)
    return with_paths(answer, answer.means.take(steps, 1), answer.covariances.take(steps, 1))


def ordered_scores(
    frame: Unordered, errors: Mapping[int, Array], mixtures: Array, order: Order, ends: Array
) -> Array:
    """(N + X, B, E, metrics) for each expert and then each of the (X, N) fixed weights.

    `errors` has the `Errors.modes` of the experts that answered. Only distances are scored.
    """
    modes, poses, rows = frame
    experts, stacked = mixtures.shape[1], np.concatenate(list(errors.values()), axis=2)
    models, (scored, horizons, _, _) = experts + len(mixtures), stacked.shape
    tops = np.full((models * scored, horizons, TOP, COLUMNS), np.nan, np.float32)

    # An entry is one expert's modes for one agent. They stand together, in the expert's order.
    entries, firsts = np.unique(modes.owners * experts + modes.sources, return_index=True)
    agents, sources = np.divmod(entries, experts)
    starts = np.append(firsts, len(modes.owners))
    owners = np.arange(len(entries)).repeat(np.diff(starts))
    widths = np.zeros(experts, np.int64)
    widths[list(errors)] = [own.shape[2] for own in errors.values()]
    slots = np.arange(len(owners)) + ((widths.cumsum() - widths)[sources] - firsts)[owners]

    def place(grouped: Modes, weights: Array, model: Array | int, row: Array) -> None:
        listed, probabilities, counts = _listed(grouped, weights, poses, order)
        targets = np.where(row < 0, -1, model * scored + row)
        _copy_tops(stacked, (slots[listed], probabilities), (counts, row, targets), tops)

    # Each entry is ordered as an agent of its own, which does all the experts at once.
    apart = modes._replace(starts=starts, owners=owners)
    place(apart, np.eye(experts)[sources], sources, rows[agents])
    awake = np.zeros((len(rows), experts))
    awake[agents, sources] = 1
    for index, weights in enumerate(mixtures):
        place(modes, awake * weights / (awake @ weights)[:, None], experts + index, rows)

    no_densities = np.full((len(tops), ends[-1]), np.nan, np.float32)
    scores = score(Errors(tops, no_densities), ends, ranked=True, regions=False)
    return scores.reshape(models, scored, *scores.shape[1:])


def _listed(modes: Modes, weights: Array, poses: Array, order: Order) -> tuple[Array, Array, Array]:
    """The modes to score, their probabilities, and how many each agent has."""
    if not order.max_modes:
        return *list_modes(modes, weights, poses if order.by_error else None), np.diff(modes.starts)
    masses, picks = masses_of(modes, weights), np.full((len(weights), order.max_modes), -1)
    by_mass = falling(masses, modes.owners, len(weights))
    add_picks(modes.starts, by_mass, masses, poses, order.by_error, order.separation, picks)
    merged = np.zeros(len(masses), np.float32)
    _give_to_nearest(modes.owners, masses, poses, picks, merged)
    return picks[picks >= 0], merged[picks[picks >= 0]], np.count_nonzero(picks >= 0, axis=1)


@kernel
def _give_to_nearest(owners: Array, masses: Array, poses: Array, picks: Array, out: Array) -> None:
    for mode in range(len(masses)):
        best, least = mode, math.inf
        for pick in picks[owners[mode]]:
            apart = 0.0 if pick >= 0 else math.inf
            for half in range(2):
                for axis in range(2):
                    apart += (poses[half, mode, axis] - poses[half, pick, axis]) ** 2
            if apart < least:
                best, least = pick, apart
        out[best] += masses[mode]


@kernel
def _copy_tops(
    errors: Array, modes: tuple[Array, Array], lists: tuple[Array, Array, Array], tops: Array
) -> None:
    """For each list and horizon, copy the errors of the first modes that reach it."""
    (slots, probabilities), (counts, rows, targets), stop = modes, lists, 0
    for index in range(len(counts)):
        start, stop = stop, stop + int(counts[index])
        row, target = rows[index], targets[index]
        for horizon in range(errors.shape[1] if row >= 0 else 0):
            taken = 0
            for mode in range(start, stop):
                if taken < TOP and not math.isnan(errors[row, horizon, slots[mode], PROBABILITY]):
                    for column in range(COLUMNS):
                        value = errors[row, horizon, slots[mode], column]
                        tops[target, horizon, taken, column] = value
                    tops[target, horizon, taken, PROBABILITY] = probabilities[mode]
                    taken += 1
