"""How each expert's past prediction fared, at one lead time, against what happened."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents, find_rows, truth
from traj_agg_ros.core.density import normal_parts, quick_exp
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.pool import Modes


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
    starts, sources, origins = lesson.modes.starts, lesson.modes.sources, lesson.modes.origins
    rows = find_rows(agents.ids, lesson.modes.ids)

    # The truth once for each mode, so that the costly steps are flat loops, which vectorise.
    truths = np.zeros((3, len(sources)))
    for agent, row in enumerate(rows):
        x = y = heading = math.nan
        if row >= 0:
            x, y, heading = truth(agents.stamps, agents.poses, row, lesson.stamp, lesson.due)
        if math.isnan(x):
            rows[agent] = -1
            continue
        for mode in range(np.uint64(starts[agent]), np.uint64(starts[agent + 1])):
            truths[0, mode], truths[1, mode] = x - origins[agent, 0], y - origins[agent, 1]
            truths[2, mode] = heading
    chances = np.empty(len(sources))
    for mode in range(len(sources)):
        chances[mode] = lesson.modes.probabilities[mode] * (lesson.step < lesson.modes.steps[mode])
    distances, densities, peaks = _measure(truths, lesson.poses, starts, chances)

    scores = Scores(
        rows, np.zeros(lesson.applied.shape, np.bool_), np.zeros(lesson.applied.shape), peaks,
        np.zeros(lesson.applied.shape), chances, distances,
    )  # fmt: skip
    _sum_by_expert(starts, sources, densities, scores, errors)
    return scores


@kernel
def _measure(truths: Array, poses: Array, starts: Array, chances: Array) -> tuple[Array, ...]:
    """Each mode's distance and its density over exp(peak), and each agent's peak exponent."""
    distances, exponents, scales = np.empty(len(chances)), np.empty(len(chances)), chances.copy()
    for mode in range(len(chances)):
        dx, dy = truths[0, mode] - poses[0, mode], truths[1, mode] - poses[1, mode]
        distances[mode] = math.sqrt(dx * dx + dy * dy)
    for mode in range(len(chances)):
        exponents[mode], scales[mode] = normal_parts(
            truths[0, mode] - poses[0, mode], truths[1, mode] - poses[1, mode],
            truths[2, mode] - poses[2, mode],
            poses[3, mode], poses[4, mode], poses[5, mode], poses[6, mode],
        )  # fmt: skip
    peaks = np.empty(len(starts) - 1)
    for agent in range(len(peaks)):
        first, last, peak = np.uint64(starts[agent]), np.uint64(starts[agent + 1]), -1e300
        for mode in range(first, last):
            peak = max(peak, exponents[mode] if chances[mode] > 0 else -1e300)
        for mode in range(first, last):
            exponents[mode] = min(exponents[mode] - peak, 0.0)
        peaks[agent] = peak
    for mode in range(len(chances)):
        scales[mode] *= quick_exp(exponents[mode])
    return distances, scales, peaks


@kernel
def _sum_by_expert(
    starts: Array, sources: Array, densities: Array, scores: Scores, errors: Array
) -> None:
    rows, awake, expert_densities, _, top_distances, chances, distances = scores
    one = np.uint64(1)
    for agent in range(len(rows)):
        mode, last = np.uint64(starts[agent]), np.uint64(starts[agent + 1])
        while mode < last and rows[agent] >= 0:
            expert, first = sources[mode], mode
            mass = density = best = distance = 0.0
            while mode < last and sources[mode] == expert:
                mass += chances[mode]
                density += chances[mode] * densities[mode]
                distance = distances[mode] if chances[mode] > best else distance
                best = max(best, chances[mode])
                mode += one
            if mass > 0:
                for own in range(first, mode):
                    chances[own] *= 1 / mass
                awake[agent, expert], expert_densities[agent, expert] = True, density / mass
                top_distances[agent, expert] = distance
                errors[0, expert] += distance
                errors[1, expert] += 1
