"""Checks on each message's contents. A bad agent is left out; the others go on.

What comes back has exactly the array types that the kernels are compiled for.
"""

import math
from dataclasses import fields, replace
from typing import NamedTuple, TypeVar

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.frames import AgentClass, Array, Mixture, PartialMixture, Tracks
from traj_agg_ros.core.jit import NO_COVARIANCES, helper, kernel, read_only
from traj_agg_ros.core.limits import MAX_COORDINATE, MAX_MODES, MAX_VARIANCE, MIN_VARIANCE
from traj_agg_ros.core.problems import Report, report_agents
from traj_agg_ros.errors import MessageError

# An agent's fault is an index into this table. All but the first two leave the agent out.
_FAULTS = (
    ("", ""),
    ("unnormalised", "`probabilities` do not sum to 1, and were rescaled"),
    ("repeated_id", "it is in `ids` twice; the first is kept"),
    ("no_modes", "it has no modes"),
    ("over_limit", f"it has more than {MAX_MODES} modes"),
    ("bad_length", "`mode_steps` is not between 1 and `steps`"),
    ("bad_probability", "`probabilities` are negative, all zero or not finite"),
    ("not_finite", f"a position is not finite, or it or a heading is beyond {MAX_COORDINATE:g}"),
    ("bad_covariance", "`covariances` are not finite and positive definite"),
)
_SOUND, _UNNORMALISED, _REPEATED, _NO_MODES, _TOO_MANY = range(5)
_STEPS, _PROBABILITY, _POSE, _COVARIANCE = range(5, 9)
_Real = np.float32
_Frame = TypeVar("_Frame", Tracks, Mixture)
ROUNDING = 0.01  # by which a correlation may pass 1: a little over the precision of bfloat16
_THINNEST = 1e-5  # an ellipse's least width to length, in variance, that float32 keeps definite
_LAST_CLASS = int(max(AgentClass))


def check_tracks(tracks: Tracks, report: Report) -> Tracks:
    """`tracks` without its bad agents. Raises MessageError if none of it is usable."""
    ids = _ids(tracks.ids)
    agents = len(ids)
    poses = _typed("poses", tracks.poses, np.float64, (agents, 3))
    classes = _optional("classes", tracks.classes, np.uint8, (agents,))
    velocities = _optional("velocities", tracks.velocities, np.float32, (agents, 2))
    sizes = _optional("sizes", tracks.sizes, np.float32, (agents, 2))
    if classes is not None:
        classes[classes > _LAST_CLASS] = AgentClass.UNKNOWN
    faults = np.zeros(agents, np.uint8)
    if not (finite := np.abs(poses) <= MAX_COORDINATE).all():
        poses[~finite[:, 2], 2] = math.nan
        faults[~finite[:, :2].all(axis=1)] = _POSE
    checked = replace(
        tracks,
        stamp=int(tracks.stamp),
        ids=ids,
        poses=poses,
        classes=classes,
        velocities=velocities,
        sizes=sizes,
    )
    return _without_faulty(checked, faults, report)


def check_mixture(mixture: Mixture, report: Report) -> Mixture:
    """`mixture` without its bad agents, normalised. Raises MessageError if none is usable."""
    checked, faults = _with_faults(mixture)
    if checked.covariances is not None and _COVARIANCE in faults.tolist():
        checked, faults = _with_faults(replace(mixture, covariances=mended(checked.covariances)))
    return _without_faulty(checked, faults, report)


def mended(covariances: Array) -> Array:
    """A float32 copy (..., 4) in which those that are singular, to within rounding, are definite.

    Networks give them whenever a tanh reaches 1 or an exp reaches 0. The others stay as they are.
    """
    with np.errstate(all="ignore"):  # what follows a mode's end may be anything
        xx, xy, yy, hh = np.moveaxis(covariances, -1, 0)
        least = np.maximum(_THINNEST * (xx + yy), MIN_VARIANCE)
        rounded = (xx + yy > 0) & (np.minimum(xx, yy) >= -least)
        rounded &= xy * xy <= (1 + ROUNDING) ** 2 * np.maximum(xx, least) * np.maximum(yy, least)
        xx, yy = (np.where(rounded & (each < MIN_VARIANCE), least, each) for each in (xx, yy))
        largest = np.where(rounded, (1 - _THINNEST) * np.sqrt(xx * yy), np.inf)
        hh = np.where(hh > 0, np.maximum(hh, MIN_VARIANCE), hh)
        return np.stack([xx, xy.clip(-largest, largest), yy, hh], axis=-1).astype(np.float32)


def _with_faults(mixture: Mixture) -> tuple[Mixture, Array]:
    checked = _in_shape(mixture)
    covariances = NO_COVARIANCES if checked.covariances is None else checked.covariances
    arrays = _Arrays(
        checked.mode_counts, checked.origins.ravel(), checked.probabilities,
        checked.means.ravel(), covariances.ravel(), checked.lengths, checked.steps,
    )  # fmt: skip
    faults = np.zeros(len(checked.ids), np.uint8)
    if _find_faults(arrays, faults):
        checked = PartialMixture(*(getattr(checked, field.name) for field in fields(checked)))
    return checked, faults


def compile_checks() -> None:
    """For a node that uses no other kernel: compile now, and not while a frame waits."""
    tracks = Tracks(0, np.zeros(1, np.uint64), np.zeros((1, 3)))
    check_mixture(Mixture.from_paths(tracks, 0.1, np.zeros((1, 1, 1, 3))), print)


def _in_shape(mixture: Mixture) -> Mixture:
    """A copy with the right types. The two large arrays are shared, and so made read-only."""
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
    return Mixture(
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


def _without_faulty(checked: _Frame, faults: Array, report: Report) -> _Frame:
    """Report each kind of fault once, and leave out the agents that it makes unusable."""
    ids = checked.ids
    if len(set(ids.tolist())) < len(ids):
        firsts = np.unique(ids, return_index=True)[1]
        faults[np.delete(np.arange(len(ids)), firsts)] = _REPEATED
    if not np.count_nonzero(faults):
        return checked
    for fault in np.unique(faults[faults > _SOUND]):
        report_agents(report, *_FAULTS[fault], ids[faults == fault])
    sound = faults <= _UNNORMALISED
    return checked if sound.all() else checked.select(sound)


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


class _Arrays(NamedTuple):
    """A mixture's, flat."""

    mode_counts: Array
    origins: Array
    probabilities: Array
    means: Array
    covariances: Array
    mode_steps: Array
    steps: int


@kernel
def _find_faults(arrays: _Arrays, faults: Array) -> bool:
    """Fill `faults` and normalise the probabilities. True if something is given as unknown."""
    mode_counts, origins, probabilities, means, covariances, mode_steps, steps = arrays
    # One pass over the whole arrays is vectorised. Only if it fails do we look for the culprit.
    all_sound = _within(means) and _definite(covariances)
    stop, partial = 0, False
    for agent in range(len(faults)):
        start, stop = stop, stop + int(mode_counts[agent])
        fault = _normalise(probabilities, start, stop)
        x, y = origins[2 * agent], origins[2 * agent + 1]
        if not (abs(x) <= MAX_COORDINATE and abs(y) <= MAX_COORDINATE):
            fault = _POSE
        for mode in range(start, stop):
            first, last = mode * steps, mode * steps + int(mode_steps[mode])
            if not 1 <= mode_steps[mode] <= steps:
                fault = _STEPS
            elif not all_sound:
                path, terms = means[3 * first : 3 * last], covariances[4 * first : 4 * last]
                if not (_within(path) and _definite(terms)):
                    found = _fault_besides_unknowns(path, terms)
                    fault, partial = found or fault, partial or not found
        faults[agent] = fault
    return partial


@helper
def _fault_besides_unknowns(path: Array, terms: Array) -> int:
    """A heading may be NaN, and its variance or the whole covariance in the plane may be zero."""
    for pose in range(len(path) // 3):
        x, y, heading = path[3 * pose], path[3 * pose + 1], path[3 * pose + 2]
        within = abs(x) <= MAX_COORDINATE and abs(y) <= MAX_COORDINATE
        if not within or abs(heading) > MAX_COORDINATE:
            return _POSE
    for pose in range(len(terms) // 4):
        at = 4 * pose
        xx, xy, yy, hh = terms[at], terms[at + 1], terms[at + 2], terms[at + 3]
        hh = np.float32(1) if hh == 0 or math.isnan(path[3 * pose + 2]) else hh
        if xx == 0 and xy == 0 and yy == 0:
            xx = yy = np.float32(1)
        if not _is_definite(xx, xy, yy, hh):
            return _COVARIANCE
    return _SOUND


@helper
def _normalise(probabilities: Array, start: int, stop: int) -> int:
    if not 0 < stop - start <= MAX_MODES:
        return _NO_MODES if stop == start else _TOO_MANY
    total = 0.0
    for mode in range(start, stop):
        total += np.float64(probabilities[mode]) if probabilities[mode] >= 0 else math.nan
    if not 0 < total < math.inf:
        return _PROBABILITY
    for mode in range(start, stop):
        probabilities[mode] = abs(probabilities[mode]) / total  # so that −0 goes out as 0
    return _UNNORMALISED if abs(total - 1) > 1e-3 else _SOUND


@helper
def _within(values: Array) -> bool:
    sound = True
    for index in range(len(values)):
        sound &= abs(values[index]) <= np.float32(MAX_COORDINATE)
    return sound


@helper
def _definite(flat: Array) -> bool:
    sound = True
    for at in range(len(flat) // 4):
        sound &= _is_definite(flat[4 * at], flat[4 * at + 1], flat[4 * at + 2], flat[4 * at + 3])
    return sound


@helper
def _is_definite(xx: _Real, xy: _Real, yy: _Real, hh: _Real) -> bool:
    low, high = np.float32(MIN_VARIANCE), np.float32(MAX_VARIANCE)
    wide = xy * xy < np.float32(1 - _THINNEST) * xx * yy
    return bool((xx >= low) & (yy >= low) & (hh >= low) & (xx + yy + hh <= high) & wide)
