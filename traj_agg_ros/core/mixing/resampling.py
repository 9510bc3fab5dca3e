"""Puts experts with different time steps and horizons on one grid."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Mixture
from traj_agg_ros.core.mixing.interpolation import SLACK, Interpolator
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_START_VARIANCE = 0.1  # of the first step's: at its stamp, an agent's place is nearly known
_ELSEWHERE = 2.0  # metres, and half a stride: more than a tracker's noise puts a path's start off


def on_one_grid(
    answers: Mapping[str, Mixture], stamp: int, settings: Settings, problems: Problems
) -> dict[str, Mixture]:
    """The answers that have agents, on the finest step and longest horizon, unless set."""
    given = {name: answer for name, answer in answers.items() if len(answer.ids)}
    if not given:
        return {}
    time_step = settings.time_step or min(answer.time_step for answer in given.values())
    horizon = max(answer.time_step * answer.steps for answer in given.values())
    wanted = max(1, int(min(horizon, settings.horizon or horizon) / time_step + SLACK))
    steps = min(wanted, most_steps(sum(len(answer.means) for answer in given.values())))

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


def most_steps(modes: int) -> int:
    """The longest grid that the limits allow for so many modes."""
    return max(1, min(limits.MAX_STEPS, limits.MAX_BUFFERED_BYTES // (limits.POSE_BYTES * modes)))


def resample(answer: Mixture, stamp: int, time_step: float, steps: int) -> Mixture:
    """`answer` on the given grid. A mode ends at its own horizon, and its last pose pads the rest.

    The one extrapolation is by the difference of the two stamps, which `stamp_tolerance` bounds.
    """
    if (
        (answer.stamp, answer.steps) == (stamp, steps)
        and abs(answer.time_step - time_step) * steps < SLACK * time_step
        and answer.mode_steps is None
    ):
        return answer if answer.time_step == time_step else replace(answer, time_step=time_step)
    kept = np.minimum(answer.lengths * (answer.time_step / time_step) + SLACK, steps)
    kept = kept.astype(np.uint32)
    resampled = on_grid(answer, stamp, time_step, steps, kept)
    if kept.all():
        return resampled
    # An agent with a mode that ends before the first output step has no usable mixture.
    return resampled.select(np.minimum.reduceat(kept, answer.starts[:-1]) > 0)


def on_grid(
    answer: Mixture, stamp: int, time_step: float, steps: int, kept: Array, hold: bool = False
) -> Mixture:
    """`answer` at the first `kept` (M,) steps of the given grid. Its last pose pads the rest.

    Past its end a mode goes on at its last velocity or, with `hold`, stays where it ended.
    """
    leads = np.arange(1, steps + 1) * time_step + (stamp - answer.stamp) / SECOND
    places = leads / answer.time_step
    places = np.minimum(places, places[np.maximum(kept, 1) - 1, None])
    if hold:
        places = np.minimum(places, answer.lengths[:, None])

    # In these tables, each mode's first row is for the answer's own stamp.
    firsts = np.arange(len(kept)) * (answer.steps + 1)
    interpolator = Interpolator(firsts, answer.lengths + 1, places)
    means = interpolator.poses(_table(_starts(answer), answer.means))
    means[..., 2] = wrap(means[..., 2])
    if (covariances := answer.covariances) is not None:
        covariances = interpolator.values(_table(_START_VARIANCE * covariances[:, 0], covariances))
    return replace(
        answer,
        stamp=stamp,
        time_step=time_step,
        means=means,
        covariances=covariances,
        mode_steps=None if (kept == steps).all() else kept,
    )


def padded(answer: Mixture) -> Mixture:
    """With each mode's last pose after its end, since the checks let anything stand there."""
    if answer.mode_steps is None:
        return answer
    steps = np.minimum(np.arange(answer.steps), answer.lengths[:, None].astype(int) - 1)
    poses = np.arange(len(steps))[:, None], steps
    covariances = None if answer.covariances is None else answer.covariances[poses]
    return replace(answer, means=answer.means[poses], covariances=covariances)


def _starts(answer: Mixture) -> Array:
    """(M, 3): each mode at its stamp. That is the origin, unless it plainly starts elsewhere."""
    means, lengths = answer.means, answer.lengths
    starts = means[:, 0].copy()
    strides = means[np.arange(len(means)), np.minimum(lengths, 2) - 1, :2] - starts[:, :2]
    starts[:, :2] -= strides
    elsewhere = np.hypot(*starts[:, :2].T) > _ELSEWHERE + np.hypot(*strides.T) / 2
    starts[~elsewhere | (lengths < 2), :2] = 0
    return starts


def _table(starts: Array, steps: Array) -> Array:
    return np.concatenate([starts[:, None], steps], axis=1).reshape(-1, steps.shape[2])
