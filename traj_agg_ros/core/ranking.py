"""Lists each agent's modes best first, and cuts them down to a few distinct ones."""

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.pool import Modes

PICKS = 6  # how many modes are placed by expected error when all are kept
_CANDIDATES = 32  # the modes that may be picked, which keeps the work linear in their number


def comparison_steps(steps: int) -> list[int]:
    """The two steps at which modes are compared: the middle of the horizon, and its end."""
    return [(steps - 1) // 2, steps - 1]


@kernel
def rank(
    modes: Modes, weights: Array, poses: Array, by_error: bool, max_modes: int, separation: float
) -> tuple[Array, Array, Array]:
    """The slots to publish, their probabilities, and how many each agent has.

    `poses` is (2, M, 7), at the comparison steps. By expected error, each pick is the mode that
    most lowers the mixture's expected distance to the nearest pick (greedy k-medoids). With
    `max_modes`, near-copies are not picked, and every other mode gives its mass to the nearest pick.
    """
    total = len(modes.sources)
    chosen, masses = np.empty(total, np.int64), np.empty(total, np.float32)
    counts = np.empty(len(modes.ids), np.uint32)
    most = 0
    for agent in range(len(counts)):
        most = max(most, modes.starts[agent + 1] - modes.starts[agent])
    keys, mass = np.empty(most, np.int64), np.empty(most, np.float32)
    bits = mass.view(np.int32)
    apart = np.empty((most, _CANDIDATES), np.float32)
    nearest, owner = np.empty(most, np.float32), np.empty(most, np.int64)
    candidates, points = np.zeros(_CANDIDATES, np.int64), np.zeros((4, _CANDIDATES), np.float32)
    costs, picked = np.empty(_CANDIDATES, np.float32), np.empty(most, np.bool_)

    out = 0
    for agent in range(len(counts)):
        first, count, begun = (
            modes.starts[agent],
            modes.starts[agent + 1] - modes.starts[agent],
            out,
        )
        for mode in range(count):
            mass[mode] = (
                weights[agent, modes.sources[first + mode]] * modes.probabilities[first + mode]
            )
            # Positive floats sort as their bits do, so one integer holds the key and its index.
            keys[mode] = (-np.int64(bits[mode]) << 32) + mode
            nearest[mode], picked[mode] = np.inf, False
        _sort(keys, count)

        wanted = min(count, max_modes if max_modes else PICKS if by_error else 0)
        options = min(count, _CANDIDATES)
        if wanted:
            for option in range(options):
                # The most probable half, then an even spread over the rest.
                half = _CANDIDATES // 2
                place = (
                    option
                    if option < half
                    else half + (option - half) * (count - half) // (options - half)
                )
                mode = candidates[option] = keys[place] & 0xFFFFFFFF
                for term in range(4):
                    points[term, option] = poses[term // 2, first + mode, term % 2]
            _measure(poses, first, count, points, apart)

        for _ in range(wanted):
            if by_error:
                _expected_errors(mass, nearest, apart, count, costs)
            best = -1
            for option in range(options):
                mode = candidates[option]
                if picked[mode] or (max_modes and (nearest[mode] <= separation or mass[mode] == 0)):
                    continue
                if best < 0 or (by_error and costs[option] < costs[best]):
                    best = option
            if best < 0:
                break
            for mode in range(count):
                closer = apart[mode, best] < nearest[mode]
                owner[mode] = out if closer else owner[mode]
                nearest[mode] = min(nearest[mode], apart[mode, best])
            mode = candidates[best]
            chosen[out], masses[out], picked[mode] = (
                first + mode,
                0 if max_modes else mass[mode],
                True,
            )
            out += 1

        for place in range(count):
            mode = keys[place] & 0xFFFFFFFF
            if max_modes:
                masses[owner[mode]] += mass[mode]
            elif not picked[mode]:
                chosen[out], masses[out] = first + mode, mass[mode]
                out += 1
        counts[agent] = out - begun
    return chosen[:out], masses[:out], counts


@kernel
def _measure(poses: Array, first: int, count: int, points: Array, apart: Array) -> None:
    """The root mean square distance from each mode to each candidate."""
    for mode in range(count):
        x0, y0 = poses[0, first + mode, 0], poses[0, first + mode, 1]
        x1, y1 = poses[1, first + mode, 0], poses[1, first + mode, 1]
        for option in range(points.shape[1]):
            a, b = points[0, option] - x0, points[1, option] - y0
            c, d = points[2, option] - x1, points[3, option] - y1
            apart[mode, option] = np.sqrt((a * a + b * b + c * c + d * d) * np.float32(0.5))


@kernel
def _expected_errors(mass: Array, nearest: Array, apart: Array, count: int, costs: Array) -> None:
    costs[:] = 0
    for mode in range(count):
        share, bound = mass[mode], nearest[mode]
        for option in range(len(costs)):
            costs[option] += share * min(bound, apart[mode, option])


@kernel
def _sort(keys: Array, count: int) -> None:
    """Shell sort, in place. For a few dozen keys it is much quicker than numba's own."""
    gap = 1
    while gap < count // 32:
        gap = 3 * gap + 1
    while gap:
        for index in range(gap, count):
            key = keys[index]
            while index >= gap and keys[index - gap] > key:
                keys[index] = keys[index - gap]
                index -= gap
            keys[index] = key
        gap //= 3
