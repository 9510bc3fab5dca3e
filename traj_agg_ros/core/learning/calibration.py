"""Calibrate: scales the published variances along, across and in heading, each by its own factor.

The scales are the most likely ones, by online expectation maximisation. Real errors are not
Gaussian, so one more factor is steered until the 90% region holds 90% of the truths, as in adaptive
conformal prediction (Gibbs and Candès, 2021).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core import coverage
from traj_agg_ros.core.coverage import DX, DY, OUTSIDE, OVER_X, OVER_Y, PROBABILITY, SLOPE, SPARE
from traj_agg_ros.core.density import NO_HEADING, plane_density, whitening, wrap
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.draft import KINDS, LEADS, Draft
from traj_agg_ros.core.learning.misses import fade
from traj_agg_ros.core.learning.stage import Figures, Observation, Stage, Truth
from traj_agg_ros.core.limits import MIN_VARIANCE
from traj_agg_ros.core.mixing.modes import (
    HEADING,
    Modes,
    X,
    Y,
    covariance_of,
    shifted_poses,
)
from traj_agg_ros.core.mixing.scaling import ACROSS, ALONG, ANGLE, AXES, scaled, turned
from traj_agg_ros.core.tuning import Tuning

GROUPS = "first", "later"  # the modes of an agent that have scales of their own
_USUAL, _RECENT = range(2)
_F = np.float32
_WIDEST = 1e4  # times a variance, which keeps it finite
_MOST_AGENTS = 24  # of a frame are learned from, which bounds the work


class _Sums(NamedTuple):
    """A last axis of 2 is the sum of what each truth said that a factor should be, and of 1."""

    sums: Array  # (N, GROUPS, KINDS, LEADS, AXES, 2)
    regions: Array  # (N, KINDS, LEADS, 2): alike for experts that have run side by side
    levels: Array  # (N, KINDS, 2, 2): of logarithms at the first lead time, usual and recent
    stale: Array  # (N, KINDS): the seconds until all frames from before a change are scored
    applied: Array  # (N, GROUPS, KINDS, LEADS, AXES + 1): the last scales, and the steered factor


class _Record(NamedTuple):
    lead: int
    step: int
    seconds: float
    modes: Modes
    kinds: Array
    ways: Array
    poses: Array  # float32 (M, TERMS), as they were published
    applied: Array


class Calibration(Stage[_Record]):
    name, switch, saved = "scales", "calibration", ("sums", "regions", "levels")

    def declare(self, experts: int) -> None:
        each, kinds = (experts, len(GROUPS), len(KINDS), len(LEADS)), (experts, len(KINDS))
        regions = *kinds, len(LEADS), 2
        shapes = (*each, AXES, 2), regions, (*kinds, 2, 2), kinds, (*each, AXES + 1)
        self._sums = _Sums(*map(np.zeros, shapes))
        self.learned = self._sums._asdict()

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, _Record]]:
        leads, known = draft.leads, (draft.modes, draft.motion.kinds, draft.motion.ways)
        _find_scales(self._sums, self.constants)
        applied = self._sums.applied.copy()
        mixture = scaled(draft.mixture, *known, applied, leads.lines)
        poses = shifted_poses(mixture, leads.steps[: len(leads.times)])
        return draft._replace(mixture=mixture), {
            step: _Record(lead, step, seconds, *known, poses[lead], applied)
            for lead, step, seconds in leads.times
        }

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        self.learned["stale"] -= seen.elapsed
        for record, truth in due:
            _add(self._sums, record, truth.stamp, truth.poses, seen.elapsed, self.constants)

    def check(self, key: str, array: Array) -> None:
        super().check(key, array[..., 1] if key == "levels" else array)

    def figures(self) -> Figures:
        """What each expert's deviations are multiplied by, averaged over where that is done."""
        scales = self._sums.applied[..., :ANGLE].reshape(len(self.experts), -1)
        counts = self._sums.sums[..., :ANGLE, 1].reshape(scales.shape) * self.is_on
        logs = (counts * np.log(np.where(scales > 0, scales, 1))).sum(axis=1)
        return {"calibration": np.exp(logs / (counts.sum(axis=1) + 1e-9) / 2)}


@kernel
def _find_scales(learned: _Sums, constants: Array) -> None:
    """Each starts from that of the lead time before, whose truth comes sooner."""
    tuning: Tuning = constants[0]
    prior, least, scales = tuning.scale_prior, tuning.narrowest, np.empty(AXES + 1)
    for expert, group, kind in np.ndindex(learned.sums.shape[:3]):
        for axis in range(AXES + 1):
            scales[axis] = 1.0
        for lead in range(len(LEADS)):
            sums, applied = learned.sums[expert, group, kind, lead], learned.applied[expert, group]
            own = learned.regions[expert, kind, lead]
            region = (OUTSIDE * own[0] + prior * scales[AXES]) / (OUTSIDE * own[1] + prior)
            region = min(max(region, 1 / tuning.steering), tuning.steering)
            applied[kind, lead, AXES] = scales[AXES] = region
            for axis in range(AXES):
                scales[axis] = (sums[axis, 0] + prior * scales[axis]) / (sums[axis, 1] + prior)
                scale = scales[axis] * (region if axis != ANGLE else 1.0)
                applied[kind, lead, axis] = min(max(scale, least), _WIDEST)


@kernel
def _add(
    learned: _Sums, record: _Record, stamp: int, truth: Array, elapsed: float, constants: Array
) -> None:
    tuning: Tuning = constants[0]
    modes, kinds, lead, faded = record.modes, record.kinds, record.lead, 0
    table = np.empty((len(record.poses), coverage.COLUMNS))
    points, stride = np.empty((3, coverage.BLOCK + 1)), len(kinds) // _MOST_AGENTS + 1
    for agent in range(stamp // 1_000_003 % stride, len(kinds), stride):  # others in each frame
        start, stop, kind = modes.starts[agent], modes.starts[agent + 1], kinds[agent]
        mass = _compare(record, start, stop, truth[agent], table)
        if not mass > 0:
            continue
        if not faded >> kind & 1:
            faded |= 1 << kind
            _age(learned, kind, record, elapsed, tuning)
        if _is_fresh(learned, modes.sources[start], kind, record):
            outside = not coverage.is_inside(table[start:stop], mass, points)
            for expert in range(len(learned.regions)):
                steered = record.applied[expert, 0, kind, lead, AXES]
                learned.regions[expert, kind, lead, 0] += steered * outside / OUTSIDE
                learned.regions[expert, kind, lead, 1] += 1
        for mode in range(start, stop):
            turn = wrap(truth[agent, HEADING] - record.poses[mode, HEADING])
            _add_mode(learned, record, agent, mode, table[mode], turn, tuning)
    for expert, kind in np.ndindex(learned.stale.shape if lead == 0 else (0, 0)):
        _follow_change(learned, expert, kind, tuning)


@helper
def _compare(record: _Record, start: int, stop: int, truth: Array, table: Array) -> float:
    """Fill one agent's rows, and give their mass. SPARE is how far each explains the truth."""
    poses, peak, mass, total = record.poses, -math.inf, 0.0, 0.0
    for mode in range(start, start if math.isnan(truth[X]) else stop):
        row, (xx, xy, yy, hh) = table[mode], covariance_of(poses, mode)
        row[DX], row[DY] = truth[X] - poses[mode, X], truth[Y] - poses[mode, Y]
        row[OVER_X], row[SLOPE], row[OVER_Y] = whitening(xx, xy, yy)
        row[PROBABILITY] = record.modes.probabilities[mode] * (
            record.step < record.modes.steps[mode]
        )
        exponent, scale = plane_density(row[DX], row[DY], row[OVER_X], row[SLOPE], row[OVER_Y])
        turn = wrap(truth[HEADING] - poses[mode, HEADING])
        if not math.isnan(turn):
            exponent, scale = exponent - turn * turn / hh / 2, scale / math.sqrt(hh)
        row[SPARE] = exponent + math.log(scale * row[PROBABILITY] + 1e-300)
        peak, mass = max(peak, row[SPARE]), mass + row[PROBABILITY]
    for mode in range(start, stop if mass else start):
        table[mode, SPARE] = math.exp(table[mode, SPARE] - peak)
        total += table[mode, SPARE]
    for mode in range(start, stop if mass else start):
        table[mode, SPARE] /= total
    return mass


@helper
def _age(learned: _Sums, kind: int, record: _Record, elapsed: float, tuning: Tuning) -> None:
    kept, quick = math.exp(-elapsed / tuning.scale_memory), math.exp(-elapsed / record.seconds)
    for expert in range(len(learned.regions)):
        fade(learned.regions[expert, kind, record.lead], kept)
    for expert, group, axis in np.ndindex(len(learned.sums), len(GROUPS), AXES):
        fade(learned.sums[expert, group, kind, record.lead, axis], kept)
    for expert in range(0 if record.lead else len(learned.levels)):
        fade(learned.levels[expert, kind, _USUAL], kept)
        fade(learned.levels[expert, kind, _RECENT], quick)


@helper
def _is_fresh(learned: _Sums, expert: int, kind: int, record: _Record) -> bool:
    """A frame that went out before the errors changed says nothing of now."""
    return learned.stale[expert, kind] <= LEADS[-1] - record.seconds


@helper
def _add_mode(
    learned: _Sums, record: _Record, agent: int, mode: int, row: Array, turn: float, tuning: Tuning
) -> None:
    expert, kind, way = record.modes.sources[mode], record.kinds[agent], record.ways[agent]
    at = expert, int(mode > record.modes.starts[agent]), kind, record.lead
    sums, applied, (xx, xy, yy, hh) = (
        learned.sums[at],
        record.applied[at],
        covariance_of(record.poses, mode),
    )
    on_way, _, aside = turned(_F(xx), _F(xy), _F(yy), _F(way.real), _F(way.imag))
    miss = complex(row[DX], row[DY]) * way.conjugate()
    along, across = (
        miss.real**2 / max(float(on_way), MIN_VARIANCE),
        miss.imag**2 / max(float(aside), MIN_VARIANCE),
    )
    errors, axes = (along, across, turn**2 / hh), ANGLE + (hh < NO_HEADING and not math.isnan(turn))
    for axis in range(axes if _is_fresh(learned, expert, kind, record) else 0):
        sums[axis, 0] += row[SPARE] * applied[axis] * min(errors[axis], tuning.wild)
        sums[axis, 1] += row[SPARE]
    for span in range(0 if record.lead else 2):
        level = along * applied[ALONG] + across * applied[ACROSS]
        level = min(max(level, tuning.narrowest), _WIDEST)
        learned.levels[expert, kind, span, 0] += row[SPARE] * math.log(level)
        learned.levels[expert, kind, span, 1] += row[SPARE]


@helper
def _follow_change(learned: _Sums, expert: int, kind: int, tuning: Tuning) -> None:
    """When its errors have plainly changed in size, as in a fault, an expert starts afresh."""
    usual, recent = learned.levels[expert, kind, _USUAL], learned.levels[expert, kind, _RECENT]
    change = recent[0] - usual[0] / (usual[1] + 1e-9) * recent[1]
    if abs(change) > tuning.changed * (recent[1] + tuning.scale_prior):
        usual[0], learned.stale[expert, kind] = recent[0] / recent[1] * usual[1], LEADS[-1]
        for group, lead, axis in np.ndindex(len(GROUPS), len(LEADS), AXES):
            fade(learned.sums[expert, group, kind, lead, axis], 0.0)
