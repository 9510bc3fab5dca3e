"""Keeps, in the aggregate, every mode of one expert that a planner would have acted on.

A planner takes an agent's most probable modes, or those over a cut-off. The guarded expert's modes
go out pose for pose. Its most probable stay the most probable, and each stays over any cut-off up
to `FLOOR`.
"""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import SECOND, Aggregate, Array, Mixture, Tracks
from traj_agg_ros.core.ids import find_rows, take_rows, union
from traj_agg_ros.core.mixing.completion import completed, tracked_headings
from traj_agg_ros.core.mixing.interpolation import SLACK
from traj_agg_ros.core.mixing.resampling import most_steps, on_grid, padded
from traj_agg_ros.core.settings import Settings

FLOOR = 0.1  # a probability: the highest cut-off among the modules of Autoware's planner
RUNNER_UP = 0.99  # of the highest probability: the most that a mode gets if it must not tie
_ROUNDING = 1 + 1e-6  # a probability that was exactly at a cut-off has since been normalised
_LEAST_GAIN = 1e-3  # of what a guarded mode has over its floor, so that their order is kept
_ON_TIME = 0.02  # seconds: stamps this close differ by jitter, as `stamp_tolerance` has by default


def guard(
    aggregate: Aggregate, answer: Mixture | None, tracks: Tracks | None, settings: Settings
) -> Aggregate:
    """`aggregate` with the modes of `answer`, from the guarded expert, listed first.

    They replace whatever mixing made of them. `answer` is checked, and may be an older one.
    """
    if answer is None or not len(answer.ids) or not settings.guarded_expert:
        return aggregate
    mixed, source = aggregate.mixture, aggregate.weights.experts.index(settings.guarded_expert)
    time_step = mixed.time_step if len(mixed.ids) else settings.time_step or answer.time_step
    own = completed(padded(answer), settings.spread, _headings(answer.ids, tracks, mixed))
    own = _as_of(own, mixed.stamp, time_step, settings.horizon)
    own = own.take(np.arange(len(own.ids)), np.lexsort((-own.probabilities, own.owners)))
    own.sources = np.full(len(own.means), source, np.uint16)
    both, guarded = _joined(own, mixed)

    # The guarded modes take over the share that mixing gave to their expert.
    owners = both.owners
    replaced = ~guarded & (both.sources == source) & (both.sums(guarded) > 0)[owners]
    shares = both.sums(replaced * both.probabilities)
    kept = ~replaced
    if settings.max_modes:  # which cuts only the others, since some planners take every mode
        places = np.cumsum(kept) - kept
        kept &= guarded | (places - places[both.starts[owners]] < settings.max_modes)
    mixture = both.with_modes(kept)
    mixture.probabilities = _floored(mixture, guarded[kept], shares)
    if (mixture.lengths == mixture.steps).all():
        mixture.mode_steps = None

    rows = find_rows(mixed.ids, mixture.ids)
    weights = take_rows(aggregate.weights.weights, rows, 0)
    weights[rows < 0, source] = 1
    applied = replace(aggregate.weights, ids=mixture.ids, weights=weights)
    return replace(aggregate, mixture=mixture, weights=applied)


def _headings(ids: Array, tracks: Tracks | None, mixed: Mixture) -> Array:
    """As tracked. Mixing remembers them, so its first modes serve a frame that has no tracks."""
    if tracks is not None:
        return tracked_headings(ids, tracks)
    return take_rows(mixed.means[mixed.starts[:-1], 0, 2], find_rows(mixed.ids, ids), np.nan)


def _as_of(answer: Mixture, stamp: int, time_step: float, horizon: float) -> Mixture:
    """`answer` on the aggregate's grid, and cut to `horizon` unless that is 0.

    An older one loses what is past, and so ends sooner. Every pose stays where the expert has the
    agent at that time: stretching a path would change its speed, and extending it could undo a cut.
    """
    if abs(age := (stamp - answer.stamp) / SECOND) <= _ON_TIME:
        answer, age = replace(answer, stamp=stamp), 0.0
    most = most_steps(len(answer.means))
    if horizon:
        most = min(most, max(1, int(horizon / time_step + SLACK)))
    kept = ((answer.lengths * answer.time_step - age) / time_step + SLACK).clip(1, most)
    steps = int(kept.max())
    if not age and abs(answer.time_step - time_step) * steps < SLACK * time_step:
        assert answer.covariances is not None
        means, covariances = answer.means[:, :steps], answer.covariances[:, :steps]
        answer = replace(answer, time_step=time_step, means=means, covariances=covariances)
        return replace(answer, mode_steps=kept.astype(np.uint32))
    return on_grid(answer, stamp, time_step, steps, kept.astype(np.uint32), hold=True)


def _joined(own: Mixture, mixed: Mixture) -> tuple[Mixture, Array]:
    """Each agent's modes from `own` and then from `mixed`, and the mask of the former."""
    ids, parts = union(own.ids, mixed.ids), (own, mixed)
    origins, steps = np.empty((len(ids), 2)), max(own.steps, mixed.steps)
    for part in parts:
        origins[ids.searchsorted(part.ids)] = part.origins
    own.means[..., :2] += (own.origins - origins[ids.searchsorted(own.ids)])[own.owners, None]
    owners = np.concatenate([ids.searchsorted(part.ids)[part.owners] for part in parts])
    order = owners.argsort(kind="stable")

    def joined(field: str) -> Array:
        arrays = [getattr(part, field) for part in parts]
        for index, array in enumerate(arrays):
            if array.ndim == 3 and array.shape[1] < steps:  # the last pose pads the rest
                arrays[index] = array.take(np.arange(steps), axis=1, mode="clip")
        return np.concatenate(arrays)[order]

    both = Mixture(
        mixed.stamp, own.time_step, ids, np.bincount(owners).astype(np.uint32), origins,
        joined("probabilities"), joined("means"), joined("covariances"), joined("lengths"),
        joined("sources"), mixed.frame_id,
    )  # fmt: skip
    return both, order < len(own.means)


def _floored(mixture: Mixture, guarded: Array, shares: Array) -> Array:
    """Probabilities that sum to 1, and give the guarded modes their share, or as much as they need.

    A guarded mode of probability p has the floor f = min(p, FLOOR), and gets f + g (p − f). The
    others divide what is left. The least g is taken that keeps the guarded modes on top.
    """
    owners, firsts = mixture.owners, mixture.starts[:-1]
    own, others = guarded * mixture.probabilities, ~guarded * mixture.probabilities
    own_mass, other_mass = mixture.sums(own), mixture.sums(others)
    own = own / np.where(own_mass > 0, own_mass, 1)[owners]
    others = others / np.where(other_mass > 0, other_mass, 1)[owners]
    floors = np.minimum(own, FLOOR)
    free = np.maximum(1 - mixture.sums(floors), 1e-12)

    rival = np.maximum.reduceat(others, firsts) * free / RUNNER_UP
    on_top = (rival - floors[firsts]) / np.maximum(rival + own[firsts] - floors[firsts], 1e-30)
    gains = np.maximum(on_top, 1 - (1 - shares) / free).clip(_LEAST_GAIN, 1)
    gains[other_mass == 0] = 1
    floored = np.minimum((floors + gains[owners] * (own - floors)) * _ROUNDING, 1)
    floored += others * ((1 - gains) * free)[owners]
    return np.where(own_mass[owners] > 0, floored, mixture.probabilities).astype(np.float32)
