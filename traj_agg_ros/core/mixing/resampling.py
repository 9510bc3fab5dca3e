"""Puts experts with different time steps and horizons on one grid."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Mixture
from traj_agg_ros.core.jit import NO_COVARIANCES, kernel, read_only
from traj_agg_ros.core.settings import Settings

_SLACK = 1e-4  # of a step: a time step that went through float32 is still the same


def output_grid(answers: Collection[Mixture], settings: Settings) -> tuple[float, int]:
    """The time step and steps of a frame: the finest and the longest, unless they are set."""
    if not answers:
        return settings.time_step or 0.1, 1
    time_step = settings.time_step or min([answer.time_step for answer in answers])
    horizon = max([answer.time_step * answer.steps for answer in answers])
    horizon = min(horizon, settings.horizon or horizon)
    return time_step, max(1, int(horizon / time_step + _SLACK))


def affordable_steps(answers: Collection[Mixture]) -> int:
    """The most steps that a frame with these modes can have within the limits."""
    step_bytes = limits.POSE_BYTES * max(1, sum([len(answer.means) for answer in answers]))
    return max(1, min(limits.MAX_STEPS, limits.MAX_BUFFERED_BYTES // step_bytes))


def resample(answer: Mixture, stamp: int, time_step: float, steps: int) -> Mixture:
    """`answer` on the given grid. A mode ends at its own horizon, and its last pose pads the rest.

    The one extrapolation is by the difference of the two stamps, which `stamp_tolerance` bounds.
    """
    if (
        (answer.stamp, answer.steps) == (stamp, steps)
        and abs(answer.time_step - time_step) * steps < _SLACK * time_step
        and answer.mode_steps is None
    ):
        return answer
    modes = len(answer.means)
    given = np.full(modes, answer.steps) if answer.mode_steps is None else answer.mode_steps
    kept = np.minimum(given * (answer.time_step / time_step) + _SLACK, steps).astype(np.uint32)
    means = np.empty((modes, steps, 3), np.float32)
    covariances = np.empty((0 if answer.covariances is None else modes, steps, 4), np.float32)
    # Each output step's place among the answer's own, where 0 is its stamp and 1 its first step.
    places = (
        np.arange(1, steps + 1) * time_step + (stamp - answer.stamp) / SECOND
    ) / answer.time_step
    _interpolate(
        read_only(answer.means),
        NO_COVARIANCES if answer.covariances is None else read_only(answer.covariances),
        given.astype(np.int64), kept, places, means, covariances,
    )  # fmt: skip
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


@kernel
def _interpolate(
    means: Array, covariances: Array, given: Array, kept: Array, places: Array,
    new_means: Array, new_covariances: Array,
) -> None:  # fmt: skip
    for mode in range(len(means)):
        start_x, start_y = _start(means[mode], given[mode])
        for step in range(len(places)):
            place = places[min(step, max(int(kept[mode]) - 1, 0))]
            after = min(max(int(place), 0), given[mode] - 1)
            before, share = max(after - 1, 0), place - after
            x, y = (means[mode, before, 0], means[mode, before, 1]) if after else (start_x, start_y)
            new_means[mode, step, 0] = x + share * (means[mode, after, 0] - x)
            new_means[mode, step, 1] = y + share * (means[mode, after, 1] - y)
            share = min(max(share, 0.0), 1.0)
            turn = wrap(1.0 * means[mode, after, 2] - means[mode, before, 2])
            new_means[mode, step, 2] = wrap(means[mode, before, 2] + share * turn)
            if len(covariances):
                # Before its first step, a mode's variance starts from a tenth of that step's.
                remaining = (1 - share) * (1.0 if after else 0.1)
                for term in range(4):
                    new_covariances[mode, step, term] = (
                        remaining * covariances[mode, before, term]
                        + share * covariances[mode, after, term]
                    )


@kernel
def _start(path: Array, steps: int) -> tuple[float, float]:
    """Where a path is at its stamp: the origin, unless the path plainly starts somewhere else."""
    if steps < 2:
        return 0.0, 0.0
    dx, dy = 1.0 * path[1, 0] - path[0, 0], 1.0 * path[1, 1] - path[0, 1]
    x, y = path[0, 0] - dx, path[0, 1] - dy
    return (x, y) if math.hypot(x, y) > 2 + math.hypot(dx, dy) / 2 else (0.0, 0.0)
