"""Checks on each message's contents. A bad agent is left out; the others go on.

What comes back has exactly the array types that the kernels were compiled for.
"""

import math

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.agents import GOLDEN
from traj_agg_ros.core.frames import AgentClass, Array, Mixture, Tracks
from traj_agg_ros.core.jit import NO_COVARIANCES, inlined_kernel, kernel, read_only
from traj_agg_ros.core.limits import MAX_COORDINATE, MAX_MODES, MAX_VARIANCE, MIN_VARIANCE
from traj_agg_ros.core.problems import Report
from traj_agg_ros.errors import MessageError

# An agent's verdict is an index into this table. All but the first two leave the agent out.
_VERDICTS = (
    ("", ""),
    ("unnormalised", "`probabilities` do not sum to 1, and were rescaled"),
    ("repeated_id", "it is in `ids` twice; the first is kept"),
    ("no_modes", "it has no modes"),
    ("over_limit", f"it has more than {MAX_MODES} modes"),
    ("bad_length", "`mode_steps` is not between 1 and `steps`"),
    ("bad_probability", "`probabilities` are negative, all zero or not finite"),
    ("not_finite", f"a position or heading is not finite, or is beyond {MAX_COORDINATE:g}"),
    ("bad_covariance", "`covariances` are not finite and positive definite"),
)
_UNNORMALISED, _REPEATED, _NO_MODES, _TOO_MANY, _STEPS, _PROBABILITY, _POSE, _COVARIANCE = range(
    1, 9
)
_NO_STEPS, _NO_CLASSES = np.empty(0, np.uint32), np.empty(0, np.uint8)
_UNKNOWN_CLASS, _LAST_CLASS = int(AgentClass.UNKNOWN), int(max(AgentClass))


def check_tracks(tracks: Tracks, report: Report) -> Tracks:
    """`tracks` without its bad agents. Raises MessageError if none of it is usable."""
    ids = _ids(tracks.ids)
    agents = len(ids)
    checked = Tracks(
        int(tracks.stamp),
        ids,
        _typed("poses", tracks.poses, np.float64, (agents, 3)),
        _optional("classes", tracks.classes, np.uint8, (agents,)),
        _optional("velocities", tracks.velocities, np.float32, (agents, 2)),
        _optional("sizes", tracks.sizes, np.float32, (agents, 2)),
        tracks.frame_id,
    )
    classes = _NO_CLASSES if checked.classes is None else checked.classes
    verdicts = np.zeros(agents, np.uint8)
    if _judge_tracks(ids, checked.poses, classes, verdicts):
        return checked.select(_sound(verdicts, ids, report))
    return checked


def check_mixture(mixture: Mixture, report: Report) -> Mixture:
    """`mixture` without its bad agents, normalised. Raises MessageError if none is usable."""
    ids = _ids(mixture.ids)
    counts = _typed("mode_counts", mixture.mode_counts, np.uint32, ids.shape)
    modes = sum(counts.tolist())
    means = np.ascontiguousarray(mixture.means, np.float32)
    steps = means.shape[1] if means.ndim == 3 else 0
    _check_grid(modes, steps, mixture.time_step)
    _check_shape("means", means, (modes, steps, 3))
    covariances = None
    if mixture.covariances is not None:
        covariances = read_only(np.ascontiguousarray(mixture.covariances, np.float32))
        _check_shape("covariances", covariances, (modes, steps, 4))
    checked = Mixture(
        int(mixture.stamp),
        float(mixture.time_step),
        ids,
        counts,
        _typed("origins", mixture.origins, np.float64, (len(ids), 2)),
        _typed("probabilities", mixture.probabilities, np.float32, (modes,)),
        read_only(means),
        covariances,
        _optional("mode_steps", mixture.mode_steps, np.uint32, (modes,)),
        frame_id=mixture.frame_id,
    )
    verdicts = np.zeros(len(ids), np.uint8)
    if _judge_mixture(
        ids, counts, checked.origins, checked.probabilities,
        checked.means, NO_COVARIANCES if covariances is None else covariances,
        _NO_STEPS if checked.mode_steps is None else checked.mode_steps, verdicts,
    ):  # fmt: skip
        sound = _sound(verdicts, ids, report)
        return checked if sound.all() else checked.select(sound)
    return checked


def _ids(values: Array) -> Array:
    if len(values) > limits.MAX_AGENTS:
        raise MessageError("over_limit", f"{len(values)} agents; the limit is {limits.MAX_AGENTS}")
    return _typed("ids", values, np.uint64, (len(values),))


def _check_grid(modes: int, steps: int, time_step: float) -> None:
    if steps > limits.MAX_STEPS:
        raise MessageError("over_limit", f"{steps} steps; the limit is {limits.MAX_STEPS}")
    if modes * steps * limits.POSE_BYTES > limits.MAX_MESSAGE_BYTES:
        limit = limits.MAX_MESSAGE_BYTES >> 20
        raise MessageError("over_limit", f"{modes} modes of {steps} steps are over {limit} MiB")
    if modes and not steps:
        raise MessageError("bad_length", "`means` has no steps")
    if modes and not limits.MIN_TIME_STEP <= time_step <= limits.MAX_TIME_STEP:
        allowed = f"{limits.MIN_TIME_STEP:g} to {limits.MAX_TIME_STEP:g} s"
        raise MessageError("bad_time_step", f"`time_step` is {time_step:g}, outside {allowed}")


def _check_shape(name: str, array: Array, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise MessageError("bad_length", f"`{name}` has the shape {array.shape}, not {shape}")


def _typed(name: str, values: Array, dtype: type, shape: tuple[int, ...]) -> Array:
    array: Array = np.array(values, dtype, order="C")
    _check_shape(name, array, shape)
    return array


def _optional(name: str, values: Array | None, dtype: type, shape: tuple[int, ...]) -> Array | None:
    return None if values is None else _typed(name, values, dtype, shape)


def _sound(verdicts: Array, ids: Array, report: Report) -> Array:
    """Report each kind of fault once, and return the mask of the agents to keep."""
    for verdict in np.unique(verdicts[verdicts > 0]):
        reason, cause = _VERDICTS[verdict]
        first, *others = ids[verdicts == verdict]
        report(reason, f"agent {first}{f' (and {len(others)} more)' if others else ''}: {cause}")
    return verdicts <= _UNNORMALISED


@kernel
def _judge_tracks(ids: Array, poses: Array, classes: Array, verdicts: Array) -> bool:
    for agent in range(len(classes)):
        if classes[agent] > _LAST_CLASS:
            classes[agent] = _UNKNOWN_CLASS
    for agent in range(len(ids)):
        if not _within(poses[agent, :2]):
            verdicts[agent] = _POSE
        if not abs(poses[agent, 2]) <= MAX_COORDINATE:
            poses[agent, 2] = math.nan
    return _mark_repeats(ids, verdicts)


@kernel
def _judge_mixture(
    ids: Array, counts: Array, origins: Array, probabilities: Array,
    means: Array, covariances: Array, mode_steps: Array, verdicts: Array,
) -> bool:  # fmt: skip
    """Fill `verdicts`, normalise `probabilities`, and tell whether anything was wrong."""
    # One pass over the whole arrays is vectorised. Only if it fails do we look for the culprit.
    poses_sound = _within(means.reshape(-1))
    covariances_sound = _definite(covariances.reshape(-1))
    stop = 0
    for agent in range(len(ids)):
        start, stop = stop, stop + counts[agent]
        verdict = _normalise(probabilities, start, stop)
        if not _within(origins[agent]):
            verdict = _POSE
        if len(mode_steps) or not (poses_sound and covariances_sound):
            for mode in range(start, stop):
                steps = int(mode_steps[mode]) if len(mode_steps) else means.shape[1]
                if not 1 <= steps <= means.shape[1]:
                    verdict = _STEPS
                elif not _within(means[mode][:steps].reshape(-1)):
                    verdict = _POSE
                elif len(covariances) and not _definite(covariances[mode][:steps].reshape(-1)):
                    verdict = _COVARIANCE
        verdicts[agent] = verdict
    return _mark_repeats(ids, verdicts)


@inlined_kernel
def _normalise(probabilities: Array, start: int, stop: int) -> int:
    if not 0 < stop - start <= MAX_MODES:
        return _NO_MODES if stop == start else _TOO_MANY
    total = 0.0
    for mode in range(start, stop):
        total += probabilities[mode] if probabilities[mode] >= 0 else math.nan
    if not 0 < total < math.inf:
        return _PROBABILITY
    for mode in range(start, stop):
        probabilities[mode] = abs(probabilities[mode]) / total  # −0 would be sorted by its bits
    return _UNNORMALISED if abs(total - 1) > 1e-3 else 0


@kernel
def _mark_repeats(ids: Array, verdicts: Array) -> bool:
    seen = np.full(4 * len(ids), -1, np.int32)  # a hash table of rows
    for agent in range(len(ids)):
        place = np.int64(ids[agent] * GOLDEN >> np.uint64(32)) * len(seen) >> 32
        while seen[place] >= 0 and ids[seen[place]] != ids[agent]:
            place -= 1  # below 0 it wraps round
        if seen[place] >= 0:
            verdicts[agent] = _REPEATED
        seen[place] = agent
    return bool(verdicts.any())


@kernel
def _within(values: Array) -> bool:
    sound = True
    for index in range(len(values)):
        sound &= abs(values[index]) <= np.float32(MAX_COORDINATE)
    return sound


@kernel
def _definite(flat: Array) -> bool:
    low, high = np.float32(MIN_VARIANCE), np.float32(MAX_VARIANCE)
    sound = True
    for pose in range(len(flat) // 4):
        xx, xy, yy, hh = flat[4 * pose], flat[4 * pose + 1], flat[4 * pose + 2], flat[4 * pose + 3]
        sound &= (xx >= low) & (yy >= low) & (hh >= low) & (xx + yy + hh <= high)
        sound &= xy * xy < xx * yy
    return sound
