"""Pools a frame's answers into one mixture, for the stages to work on."""

from collections.abc import Callable, Mapping

import numpy as np

from traj_agg_ros.core.frames import Aggregate, Array, Mixture, PartialMixture, Weights
from traj_agg_ros.core.mixing.completion import as_given, completed
from traj_agg_ros.core.mixing.modes import joined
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
