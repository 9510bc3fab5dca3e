"""Whether an agent's path runs into a vehicle that keeps to its real one."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel

MARGIN = 0.5  # metres: boxes that come this near at the same time are in conflict
_NEGLIGIBLE = 0.001  # a mode's probability, far under any planner's cut-off
X, Y, COS, SIN, HALF_LENGTH, HALF_WIDTH = range(6)  # a box's columns


class Pairs(NamedTuple):
    """P pairs of an ego and another agent, as rows among B agents, sorted by the agent."""

    egos: Array  # int64 (P,)
    agents: Array  # int64 (P,)


class Paths(NamedTuple):
    """The M modes of B agents. An agent that was not predicted has none."""

    spans: Array  # int64 (B, 2): each agent's first mode, and the one after its last
    tops: Array  # int64 (B,): its top mode
    origins: Array  # float64 (B, 2)
    shares: Array  # float64 (M,): probabilities, or 0 for a mode that ends too early
    means: Array  # float32 (M, at least K, 3), read-only


def find_conflicts(boxes: Array, sizes: Array, pairs: Pairs, paths: Paths) -> tuple[Array, Array]:
    """For each pair: whether the agent's top mode conflicts, and the probability that any does.

    `boxes` (B, K, 6) are everyone's as the ego, and `sizes` (B, 2) theirs as the other agent.
    """
    by_top, chances = np.zeros(len(pairs.egos), bool), np.zeros(len(pairs.egos))
    starts = pairs.agents.searchsorted(np.arange(len(boxes) + 1))
    _find(boxes, sizes, pairs.egos, starts, paths, by_top, chances)
    return by_top, chances


@kernel
def _find(
    boxes: Array,
    sizes: Array,
    egos: Array,
    starts: Array,
    paths: Paths,
    by_top: Array,
    chances: Array,
) -> None:
    """Nearly every pair is ruled out by the bounds of what the two sweep, or else by distance."""
    spans, tops, origins, shares, means = paths
    steps, swept = boxes.shape[1], _swept(boxes)
    for agent in range(len(spans)):
        half_length, half_width = sizes[agent, 0] / 2, sizes[agent, 1] / 2
        reach = math.hypot(half_length, half_width) + MARGIN
        x, y = origins[agent, 0], origins[agent, 1]
        for mode in range(spans[agent, 0], spans[agent, 1]):
            if shares[mode] < _NEGLIGIBLE and mode != tops[agent]:
                continue
            west, east, south, north = math.inf, -math.inf, math.inf, -math.inf
            for step in range(steps):
                west, east = min(west, means[mode, step, 0]), max(east, means[mode, step, 0])
                south, north = min(south, means[mode, step, 1]), max(north, means[mode, step, 1])
            west, east = x + west - reach, x + east + reach
            south, north = y + south - reach, y + north + reach
            for pair in range(starts[agent], starts[agent + 1]):
                ego = egos[pair]
                if east < swept[ego, 0] or west > swept[ego, 1]:
                    continue
                if north < swept[ego, 2] or south > swept[ego, 3]:
                    continue
                for step in range(steps):
                    cos, sin = boxes[ego, step, COS], boxes[ego, step, SIN]
                    dx = x + means[mode, step, 0] - boxes[ego, step, X]
                    dy = y + means[mode, step, 1] - boxes[ego, step, Y]
                    ahead, aside = dx * cos + dy * sin, dy * cos - dx * sin
                    own = boxes[ego, step, HALF_LENGTH], boxes[ego, step, HALF_WIDTH]
                    if abs(ahead) > own[0] + reach or abs(aside) > own[1] + reach:
                        continue
                    c, s = math.cos(means[mode, step, 2]), math.sin(means[mode, step, 2])
                    turn = c * cos + s * sin, s * cos - c * sin
                    if _are_near(own, (half_length, half_width), ahead, aside, turn[0], turn[1]):
                        chances[pair] += shares[mode]
                        by_top[pair] |= mode == tops[agent]
                        break


@helper
def _swept(boxes: Array) -> Array:
    """(B, 4): the least and greatest x, and then y, that each ego covers."""
    swept = np.empty((len(boxes), 4))
    for ego in range(len(boxes)):
        for axis in range(2):
            low, high = math.inf, -math.inf
            for step in range(boxes.shape[1]):
                half = abs(boxes[ego, step, COS + axis]) * boxes[ego, step, HALF_LENGTH]
                half += abs(boxes[ego, step, SIN - axis]) * boxes[ego, step, HALF_WIDTH]
                low = min(low, boxes[ego, step, axis] - half)
                high = max(high, boxes[ego, step, axis] + half)
            swept[ego, 2 * axis], swept[ego, 2 * axis + 1] = low, high
    return swept


Halves = tuple[float, float]  # of a box's length and width


@helper
def _are_near(one: Halves, other: Halves, x: float, y: float, cos: float, sin: float) -> bool:
    """`other` is at (x, y) in the axes of `one`, and is turned by the angle of (cos, sin)."""
    back_x, back_y = -x * cos - y * sin, x * sin - y * cos
    gap = max(
        _axis_gap(one, other, x, y, cos, sin), _axis_gap(other, one, back_x, back_y, cos, sin)
    )
    if gap <= 0 or gap >= MARGIN:  # they overlap, or one axis alone holds them apart
        return gap <= 0
    nearest = _corner_gap(one, other, x, y, cos, sin)
    return min(nearest, _corner_gap(other, one, back_x, back_y, cos, -sin)) < MARGIN


@helper
def _axis_gap(one: Halves, other: Halves, x: float, y: float, cos: float, sin: float) -> float:
    along = abs(x) - one[0] - other[0] * abs(cos) - other[1] * abs(sin)
    return max(along, abs(y) - one[1] - other[0] * abs(sin) - other[1] * abs(cos))


@helper
def _corner_gap(one: Halves, other: Halves, x: float, y: float, cos: float, sin: float) -> float:
    """From `one` to the nearest corner of `other`."""
    least = math.inf
    for ahead in (-other[0], other[0]):
        for aside in (-other[1], other[1]):
            dx = max(abs(x + ahead * cos - aside * sin) - one[0], 0.0)
            dy = max(abs(y + ahead * sin + aside * cos) - one[1], 0.0)
            least = min(least, dx * dx + dy * dy)
    return math.sqrt(least)
