"""How each expert's past prediction fared, at one lead time, against what happened."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents, find_rows, truth
from traj_agg_ros.core.density import normal_parts, quick_exp
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import finite_kernel, kernel
from traj_agg_ros.core.mixing.modes import Modes

_NO_DENSITY = -1e300  # an exponent


class Lesson(NamedTuple):
    """What is kept of a published frame until the tracks for one lead time arrive."""

    stamp: int
    due: int  # the time that `poses` are for
    step: int
    modes: Modes
    poses: Array  # float32 (7, M): mean and covariance
    applied: Array  # float64 (A, N): the weights that were published


class Scores(NamedTuple):
    """An expert is awake for an agent if it has modes that reach the lead time."""

    rows: Array  # int64 (A,): in the table of agents, or −1 where the truth is not known
    awake: Array  # bool (A, N)
    densities: Array  # (A, N), divided by exp(peaks) so that they cannot all underflow
    peaks: Array  # (A,)
    top_distances: Array  # (A, N): of the expert's most probable mode
    chances: Array  # (M,): probabilities among the modes that reach the lead time
    distances: Array  # (M,)


@kernel
def score(lesson: Lesson, agents: Agents, errors: Array) -> Scores:
    """Also adds each expert's top distances, and their count, to the two rows of `errors`."""
    ids, starts, origins, sources, probabilities, steps = lesson.modes
    rows, stamps, sightings = find_rows(agents.ids, ids), agents.stamps, agents.poses

    # The truth once for each mode, so that the costly steps are flat loops, which vectorise.
    xs, ys, headings = np.zeros(len(sources)), np.zeros(len(sources)), np.zeros(len(sources))
    for agent in range(len(rows)):
        x = y = heading = math.nan
        if rows[agent] >= 0:
            x, y, heading = truth(stamps, sightings, rows[agent], lesson.stamp, lesson.due)
        if math.isnan(x):
            rows[agent] = -1
            continue
        x, y = x - origins[agent, 0], y - origins[agent, 1]
        for mode in range(np.uint64(starts[agent]), np.uint64(starts[agent + 1])):
            xs[mode], ys[mode], headings[mode] = x, y, heading
    chances = np.empty(len(sources))
    for mode in range(len(sources)):
        chances[mode] = probabilities[mode] * (lesson.step < steps[mode])
    distances, exponents, densities = _measure(xs, ys, headings, lesson.poses, chances)
    peaks = _take_out_peaks(starts, exponents)
    for mode in range(len(sources)):
        densities[mode] *= chances[mode] * quick_exp(exponents[mode])

    scores = Scores(
        rows, np.zeros(lesson.applied.shape, np.bool_), np.zeros(lesson.applied.shape), peaks,
        np.zeros(lesson.applied.shape), chances, distances,
    )  # fmt: skip
    _sum_by_expert(starts, sources, densities, scores, errors)
    return scores


@kernel
def _measure(
    xs: Array, ys: Array, headings: Array, poses: Array, chances: Array
) -> tuple[Array, Array, Array]:
    """Each mode's distance, and the two parts of its density."""
    distances, exponents, scales = np.empty(len(xs)), np.empty(len(xs)), np.empty(len(xs))
    for mode in range(len(xs)):
        dx, dy = xs[mode] - poses[0, mode], ys[mode] - poses[1, mode]
        distances[mode] = math.sqrt(dx * dx + dy * dy)
    for mode in range(len(xs)):
        exponent, scales[mode] = normal_parts(
            xs[mode] - poses[0, mode], ys[mode] - poses[1, mode], headings[mode] - poses[2, mode],
            poses[3, mode], poses[4, mode], poses[5, mode], poses[6, mode],
        )  # fmt: skip
        exponents[mode] = exponent if chances[mode] > 0 else _NO_DENSITY
    return distances, exponents, scales


@finite_kernel
def _take_out_peaks(starts: Array, exponents: Array) -> Array:
    peaks = np.empty(len(starts) - 1)
    for agent in range(len(peaks)):
        first, last, peak = np.uint64(starts[agent]), np.uint64(starts[agent + 1]), _NO_DENSITY
        for mode in range(first, last):
            peak = max(peak, exponents[mode])
        for mode in range(first, last):
            exponents[mode] -= peak
        peaks[agent] = peak
    return peaks


@kernel
def _sum_by_expert(
    starts: Array, sources: Array, densities: Array, scores: Scores, errors: Array
) -> None:
    rows, awake, expert_densities, _, top_distances, chances, distances = scores
    one = np.uint64(1)
    for agent in range(len(rows)):
        mode, last = np.uint64(starts[agent]), np.uint64(starts[agent + 1])
        while mode < last and rows[agent] >= 0:
            expert, first, top = sources[mode], mode, mode
            mass = density = best = 0.0
            while mode < last and sources[mode] == expert:
                mass += chances[mode]
                density += densities[mode]
                top = mode if chances[mode] > best else top
                best = max(best, chances[mode])
                mode += one
            if mass > 0:
                if mass < 1 - 1e-6:  # some modes end before the lead time
                    for own in range(first, mode):
                        chances[own] /= mass
                awake[agent, expert], expert_densities[agent, expert] = True, density / mass
                top_distances[agent, expert] = distances[top]
                errors[0, expert] += distances[top]
                errors[1, expert] += 1
