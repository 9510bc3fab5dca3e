"""How far a mixture is from the truth, kept mode by mode so that it can be weighed again.

The work is in float32, as the messages are, with a lane for each step.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.addresses import address_of, copy_bytes, prefetch_bytes
from traj_agg_ros.core.density import TURN, wrap
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import NO_COVARIANCES, inlined_kernel, kernel, read_only
from traj_agg_ros.core.lanes import (
    LANES,
    filled,
    load,
    load_3_columns,
    load_4_columns,
    root,
    store,
    times_plus,
    total,
    where_less,
)
from traj_agg_ros.evaluation.lane_math import exp, log, wrapped

# DX × OVER_X and (DY − SLOPE × DX) × OVER_Y are the error in standard deviations.
DX, DY, OVER_X, SLOPE, OVER_Y, ADE, PROBABILITY, COLUMNS = range(8)
NO_DENSITY = -3e38  # as a logarithm
_X, _Y, _HEADING, _HAS_HEADING, _STEP = range(5)


class Errors(NamedTuple):
    """Of B agents with up to L modes, at E horizons of up to K steps. What is not known is NaN."""

    modes: Array  # float32 (B, E, L, COLUMNS), at each horizon's last step
    log_densities: Array  # float32 (B, K in whole lanes): of the modes that reach each step


def measure(mixture: Mixture, agents: Array, futures: Array, ends: Array) -> Errors:
    """Compare the agents in these rows of `mixture` with their futures. A row of −1 is absent.

    `futures` is (B, K, 3) on the mixture's time grid. A NaN position ends a future, and a NaN
    heading is unknown. `ends` are the horizons, as rising counts of steps.
    """
    reaches = np.empty(len(mixture.means), np.int64)
    reaches[:] = mixture.steps if mixture.mode_steps is None else mixture.mode_steps
    return _measure(
        _typed(mixture.mode_counts, np.uint32), _typed(mixture.origins, np.float64),
        _typed(mixture.probabilities, np.float32), _typed(mixture.means, np.float32),
        NO_COVARIANCES if mixture.covariances is None else _typed(mixture.covariances, np.float32),
        reaches, agents, futures, ends,
    )  # fmt: skip


def _typed(array: Array, dtype: type) -> Array:
    return read_only(np.ascontiguousarray(array, dtype))


@kernel
def _measure(
    counts: Array, origins: Array, probabilities: Array, means: Array, covariances: Array,
    reaches: Array, agents: Array, futures: Array, ends: Array,
) -> Errors:  # fmt: skip
    starts, most = np.zeros(len(counts) + 1, np.int64), 0
    for agent in range(len(counts)):
        starts[agent + 1], most = starts[agent] + counts[agent], max(most, counts[agent])
    assert starts[-1] == len(means), "`mode_counts` does not sum to the modes"
    steps, width = means.shape[1], -(-futures.shape[1] // LANES) * LANES
    modes = np.full((len(agents), len(ends), most, COLUMNS), np.nan, np.float32)
    log_densities = np.full((len(agents), width), np.nan, np.float32)

    truth, terms = np.zeros((_STEP + 1, width), np.float32), np.empty((most, width), np.float32)
    for step in range(width):
        truth[_STEP, step] = step
    by_step, masses = np.full((ADE + 1, width), np.nan, np.float32), np.empty(width, np.float32)
    # One agent's modes, with room for the last lanes to run over.
    paths = np.zeros((most * steps + LANES, 3), np.float32)
    spreads = np.ones((most * steps + LANES if len(covariances) else 0, 4), np.float32)
    for row, agent in enumerate(agents):
        known = _place_truth(futures[row], origins[agent], truth) if agent >= 0 else 0
        if not known:
            continue
        first, count = starts[agent], counts[agent]
        _copy(means, first, count, paths)
        if len(spreads):
            _copy(covariances, first, count, spreads)
        masses[:] = 0
        upcoming = starts[agents[min(row + 1, len(agents) - 1)]]  # long since out of the caches
        for mode in range(count):
            _prefetch(means, upcoming + mode)
            _prefetch(covariances, upcoming + mode)
            share, length = probabilities[first + mode], min(reaches[first + mode], known, steps)
            _measure_steps(truth, paths, spreads, mode * steps, share, length, by_step, terms[mode])
            _note_ends(truth, share, length, by_step, ends, masses, modes[row], mode)
        for end in range(len(ends)):
            for mode in range(count if ends[end] <= known else 0):
                modes[row, end, mode, PROBABILITY] /= masses[ends[end] - 1]
        if len(spreads):
            _sum_modes(terms, count, masses, log_densities[row])
    return Errors(modes, log_densities)


@inlined_kernel
def _place_truth(future: Array, origin: Array, truth: Array) -> int:
    """Fill `truth` as seen from `origin`, and give the number of known steps."""
    for step in range(len(future)):
        if math.isnan(future[step, 0]):
            return step
        truth[_X, step], truth[_Y, step] = future[step, 0] - origin[0], future[step, 1] - origin[1]
        truth[_HAS_HEADING, step] = has_heading = not math.isnan(future[step, 2])
        truth[_HEADING, step] = wrap(future[step, 2]) if has_heading else 0.0
    return len(future)


@inlined_kernel
def _prefetch(modes: Array, mode: int) -> None:
    size = modes.shape[1] * modes.shape[2] * modes.itemsize
    prefetch_bytes(address_of(modes) + mode * size, size)


@inlined_kernel
def _copy(modes: Array, first: int, count: int, to: Array) -> None:
    size = modes.shape[1] * to.strides[0]
    copy_bytes(address_of(to), address_of(modes) + first * size, count * size)


@inlined_kernel
def _measure_steps(
    truth: Array, paths: Array, spreads: Array, first: int, share: float, length: int,
    by_step: Array, terms: Array,
) -> None:  # fmt: skip
    """For one mode: the columns, with each step's distance as ADE, and log(share × density)."""
    blocks, log_share = len(terms) // LANES, math.log(share / TURN)
    for block in range(blocks):
        if block * LANES >= length:
            store(terms, block, filled(NO_DENSITY))
            continue
        x, y, heading = load_3_columns(paths, first + block * LANES)
        dx, dy = load(truth, _X * blocks + block) - x, load(truth, _Y * blocks + block) - y
        store(by_step, DX * blocks + block, dx)
        store(by_step, DY * blocks + block, dy)
        store(by_step, ADE * blocks + block, root(dx * dx + dy * dy))
        if not len(spreads):
            continue

        xx, xy, yy, hh = load_4_columns(spreads, first + block * LANES)
        # Kahan's determinant, which stays exact for a thin ellipse.
        determinant = times_plus(xx, yy, xy * xy * -1) + times_plus(xy * -1, xy, xy * xy)
        determinant = max(determinant, 1e-9 * xx * yy)
        over_x, over_y = 1 / root(xx), root(xx / determinant)
        slope = xy * over_x * over_x
        store(by_step, OVER_X * blocks + block, over_x)
        store(by_step, SLOPE * blocks + block, slope)
        store(by_step, OVER_Y * blocks + block, over_y)

        has_heading = load(truth, _HAS_HEADING * blocks + block)
        u, v = dx * over_x, (dy - slope * dx) * over_y
        turn = has_heading * wrapped(load(truth, _HEADING * blocks + block) - heading)
        volume = determinant * where_less(0, has_heading, TURN * hh, 1)
        term = log_share - 0.5 * (u * u + v * v + turn * turn / hh + log(volume))
        step = load(truth, _STEP * blocks + block)
        store(terms, block, where_less(step, length, max(term, NO_DENSITY), NO_DENSITY))


@inlined_kernel
def _note_ends(
    truth: Array, share: float, length: int, by_step: Array, ends: Array, masses: Array,
    out: Array, mode: int,
) -> None:  # fmt: skip
    """Write one mode's columns at the horizons that it reaches, and add it to each step's mass."""
    blocks = len(masses) // LANES
    for block in range(blocks):
        step = load(truth, _STEP * blocks + block)
        store(masses, block, load(masses, block) + where_less(step, length, share, 0))
    for end in range(len(ends)):
        if ends[end] > length:
            break
        travelled = filled(0)
        for block in range(blocks):
            step = load(truth, _STEP * blocks + block)
            travelled += where_less(step, ends[end], load(by_step, ADE * blocks + block), 0)
        for column in range(ADE):
            out[end, mode, column] = by_step[column, np.uint64(ends[end] - 1)]
        out[end, mode, ADE], out[end, mode, PROBABILITY] = total(travelled) / ends[end], share


@inlined_kernel
def _sum_modes(terms: Array, count: int, masses: Array, out: Array) -> None:
    """Each step's sum is taken relative to its largest term, so that it never underflows."""
    blocks = len(masses) // LANES
    for block in range(blocks):
        top, density, mass = filled(NO_DENSITY), filled(0), load(masses, block)
        for mode in range(count):
            top = max(top, load(terms, mode * blocks + block))
        for mode in range(count):
            density += exp(load(terms, mode * blocks + block) - top)
        store(out, block, where_less(0, mass, top + log(density / mass), math.nan))
