"""Pools a frame's answers into one mixture, for the stages to work on."""

from collections.abc import Callable, Mapping

import numpy as np

from traj_agg_ros.core.frames import Aggregate, Array, Mixture, PartialMixture, Weights
from traj_agg_ros.core.ids import by_agent, union
from traj_agg_ros.core.mixing.completion import as_given, completed
from traj_agg_ros.core.settings import Settings


def pool(
    answers: Mapping[str, Mixture],
    experts: tuple[str, ...],
    locate: Callable[[Array], Array],
    spread: float,
) -> tuple[Mixture, dict[str, Mixture]]:
    """Every mode in one mixture, and the answers with the headings that they lacked.

    `answers` are on one grid, and `locate` gives the tracked poses of ids, or NaN.
    """
    whole, given = {}, dict(answers)
    for name, answer in answers.items():
        partial = isinstance(answer, PartialMixture)
        headings = locate(answer.ids)[:, 2] if partial else None
        whole[experts.index(name)] = filled = completed(answer, spread, headings)
        if partial:
            given[name] = as_given(filled, answer)
    return joined(whole, locate), given


def joined(answers: Mapping[int, Mixture], locate: Callable[[Array], Array]) -> Mixture:
    """A new mixture with every mode, by agent and then by expert, at its expert's probability.

    `answers` are by expert index, at least one, which share a grid and have covariances. `locate`
    gives the tracked poses of ids, or NaN.
    """
    parts, first = list(answers.values()), next(iter(answers.values()))
    ids = union(every := np.concatenate([part.ids for part in parts]))
    agents, counts = ids.searchsorted(every), np.concatenate([part.mode_counts for part in parts])
    owners = agents.repeat(counts)
    order = by_agent(np.arange(len(owners)), owners, len(ids))
    places = np.empty_like(order)
    places[order] = np.arange(len(order))

    means, covariances = (np.empty((len(order), first.steps, n), np.float32) for n in (3, 4))
    for part in parts:
        rows, places = places[: len(part.means)], places[len(part.means) :]
        means[rows], covariances[rows] = part.means, part.covariances

    given, origins = np.concatenate([part.origins for part in parts]), np.empty((len(ids), 2))
    origins[agents] = given
    if np.count_nonzero(origins.take(agents, axis=0) != given):
        # Take each agent's nearest, since a wild one would cost precision.
        nearest = np.lexsort((np.hypot(*(given - locate(ids)[agents, :2]).T), agents))
        origins = given[nearest[agents[nearest].searchsorted(np.arange(len(ids)))]]
        shifts = (given - origins[agents]).astype(np.float32).repeat(counts, axis=0)[order]
        for axis in range(2):
            means[..., axis] += shifts[:, axis, None]
    ragged = any(part.mode_steps is not None for part in parts)
    return Mixture(
        stamp=first.stamp,
        time_step=first.time_step,
        ids=ids,
        mode_counts=np.bincount(owners).astype(np.uint32),
        origins=origins,
        probabilities=np.concatenate([part.probabilities for part in parts])[order],
        means=means,
        covariances=covariances,
        mode_steps=np.concatenate([part.lengths for part in parts])[order] if ragged else None,
        sources=np.array(list(answers), np.uint16).repeat([len(p.means) for p in parts])[order],
        frame_id=first.frame_id,
    )


def nobody(
    stamp: int, frame_id: str, experts: tuple[str, ...], shared: Array, settings: Settings
) -> Aggregate:
    ids, nothing = np.empty(0, np.uint64), np.empty(0, np.float32)
    mixture = Mixture(
        stamp, settings.time_step or 0.1, ids, np.empty(0, np.uint32), np.empty((0, 2)), nothing,
        nothing.reshape(0, 1, 3), nothing.reshape(0, 1, 4), None, np.empty(0, np.uint16), frame_id,
    )  # fmt: skip
    weights = Weights(stamp, experts, shared, ids, nothing.reshape(0, len(experts)), frame_id)
    return Aggregate(mixture, weights, {})
