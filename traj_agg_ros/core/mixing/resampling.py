"""Puts experts with different time steps and horizons on one grid."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Mixture
from traj_agg_ros.core.jit import NO_COVARIANCES, helper, kernel, read_only
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_SLACK = 1e-4  # of a step: a time step that went through float32 is still the same


def on_one_grid(
    answers: Mapping[str, Mixture], stamp: int, settings: Settings, problems: Problems
) -> dict[str, Mixture]:
    """The answers that have agents, on the finest step and longest horizon, unless set."""
    given = {name: answer for name, answer in answers.items() if len(answer.ids)}
    if not given:
        return {}
    time_step = settings.time_step or min(answer.time_step for answer in given.values())
    horizon = max(answer.time_step * answer.steps for answer in given.values())
    wanted = max(1, int(min(horizon, settings.horizon or horizon) / time_step + _SLACK))
    step_bytes = limits.POSE_BYTES * sum(len(answer.means) for answer in given.values())
    steps = max(1, min(wanted, limits.MAX_STEPS, limits.MAX_BUFFERED_BYTES // step_bytes))

    resampled = {}
    for name, answer in given.items():
        new = resample(answer, stamp, time_step, steps)
        if len(new.ids):
            resampled[name] = new
        if len(new.ids) < len(answer.ids):
            problems.add(name, "too_short", f"a mode ends before the first step, {time_step:g} s")
        if steps < wanted and answer.steps * answer.time_step > steps * time_step:
            problems.add(name, "over_limit", f"cut to {steps} steps of {time_step:g} s")
    return resampled


def resample(answer: Mixture, stamp: int, time_step: float, steps: int) -> Mixture:
    """`answer` on the given grid. A mode ends at its own horizon, and its last pose pads the rest.

    The one extrapolation is by the difference of the two stamps, which `stamp_tolerance` bounds.
    """
    if (
        (answer.stamp, answer.steps) == (stamp, steps)
        and abs(answer.time_step - time_step) * steps < _SLACK * time_step
        and answer.mode_steps is None
    ):
        return answer if answer.time_step == time_step else replace(answer, time_step=time_step)
    modes = len(answer.means)
    given = answer.lengths
    kept = np.minimum(given * (answer.time_step / time_step) + _SLACK, steps).astype(np.uint32)
    means = np.empty((modes, steps, 3), np.float32)
    covariances = np.empty((0 if answer.covariances is None else modes, steps, 4), np.float32)
    places = (
        np.arange(1, steps + 1) * time_step + (stamp - answer.stamp) / SECOND
    ) / answer.time_step
    _interpolate(
        read_only(answer.means),
        NO_COVARIANCES if answer.covariances is None else read_only(answer.covariances),
        _Grid(given.astype(np.int64), kept.astype(np.int64), places),
        means,
        covariances,
    )
    resampled = replace(
        answer,
        stamp=stamp,
        time_step=time_step,
        means=means,
        covariances=None if answer.covariances is None else covariances,
        mode_steps=None if (kept == steps).all() else kept,
    )
    if kept.all():
        return resampled
    # An agent with a mode that ends before the first output step has no usable mixture.
    return resampled.select(np.minimum.reduceat(kept, answer.starts[:-1]) > 0)


class _Grid(NamedTuple):
    given: Array  # int64 (M,): each mode's steps
    kept: Array  # int64 (M,): and how many it has on the new grid
    places: Array  # (K,): each new step's place among the old, where 0 is the stamp


@kernel
def _interpolate(
    means: Array, covariances: Array, grid: _Grid, new_means: Array, new_covariances: Array
) -> None:
    given, kept, places = grid
    for mode in range(len(means)):
        start_x, start_y = _start(means[mode], given[mode])
        for step in range(len(places)):
            place = places[min(step, max(kept[mode] - 1, 0))]
            after = min(max(int(place), 0), given[mode] - 1)
            before, share = max(after - 1, 0), place - after
            x, y = (means[mode, before, 0], means[mode, before, 1]) if after else (start_x, start_y)
            new_means[mode, step, 0] = x + share * (means[mode, after, 0] - x)
            new_means[mode, step, 1] = y + share * (means[mode, after, 1] - y)
            share = min(max(share, 0.0), 1.0)
            turn = wrap(np.float64(means[mode, after, 2]) - means[mode, before, 2])
            new_means[mode, step, 2] = wrap(means[mode, before, 2] + share * turn)
            if len(covariances):
                # Before its first step, a mode's variance starts from a tenth of that step's.
                remaining = (1 - share) * (1.0 if after else 0.1)
                for term in range(4):
                    new_covariances[mode, step, term] = (
                        remaining * covariances[mode, before, term]
                        + share * covariances[mode, after, term]
                    )


@helper
def _start(path: Array, steps: int) -> tuple[float, float]:
    """Where a path is at its stamp: the origin, unless the path plainly starts somewhere else."""
    if steps < 2:
        return 0.0, 0.0
    dx, dy = np.float64(path[1, 0]) - path[0, 0], np.float64(path[1, 1]) - path[0, 1]
    x, y = path[0, 0] - dx, path[0, 1] - dy
    return (x, y) if math.hypot(x, y) > 2 + math.hypot(dx, dy) / 2 else (0.0, 0.0)
