"""What the reduction chooses among: each mode with its correction, and top modes without.

A place is a path at the P points, along and across its agent's way, in units of the radii within
which two paths are near each other.
"""

from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.modes import TERMS, VAR_X, Modes, Weighted, X, Y
from traj_agg_ros.core.tuning import Tuning

ROUNDING = 1.001  # by which one probability is over another, so that float32 keeps it so
_F = np.float32  # the loops over entries stay in it, so that they vectorise
_U = np.uint32  # for indices, so that numba need not test whether they count from the end


class Yardsticks(NamedTuple):
    kinds: Array  # int64 (A,)
    ways: Array  # complex (A,)
    radii: Array  # complex (A, P): along and across, within which two paths are near
    usual: Array  # complex (KINDS, N, P): each expert's usual miss
    steps: Array  # int64 (P,)
    leads: int  # how many of those are lead times
    middle: int  # the point nearest to the middle of the horizon


class Entries(NamedTuple):
    """E of them, by agent."""

    starts: Array  # uint32 (A + 1,)
    anchors: Array  # uint32 (A,): its first that is uncorrected. Those go by falling weight
    owners: Array  # uint32 (E,)
    modes: Array  # uint32 (E,): in the mixture
    masses: Array  # float32 (E,)
    points: Array  # complex (E, P), with any correction
    places: Array  # float32 (2 P, E)
    poses: Array  # float32 (2, E, TERMS): at the two points where k-medoids compares them


def entries_of(
    given: Weighted, weights: Array, most: int, yardsticks: Yardsticks, constants: Array
) -> Entries:
    """With room for `most` picks for each agent, one of which is the first mode's."""
    assert given.mixture.covariances is not None
    (agents, experts), points = weights.shape, len(yardsticks.steps)
    size = len(given.masses) + agents * min(experts, most - 1)
    out = Entries(
        np.zeros(agents + 1, _U), np.empty(agents, _U), np.full(size, agents - 1, _U),
        np.empty(size, _U), np.zeros(size, _F), np.empty((size, points), complex),
        np.empty((2 * points, size), _F), np.empty((2, size, TERMS), _F),
    )  # fmt: skip
    _list(given.modes, given.masses, given.tops, weights, most, constants, out)
    _place(given.points, given.shifts, given.mixture.covariances, yardsticks, out)
    return out


@helper
def place_of(point: complex, way: complex, radius: complex) -> tuple[float, float]:
    own = point * way.conjugate()
    return own.real / radius.real, own.imag / radius.imag


@helper
def measure(places: Array, start: int, stop: int, target: Array, apart: Array) -> None:
    """Each entry's greatest squared distance from `target`, in radii. Up to 1 is near."""
    last = len(places) - 2
    for a in range(0, len(places), 6):  # a loop is costly to start, so each takes three points
        b, c = min(a + 2, last), min(a + 4, last)
        one, two = (target[a], target[a + 1]), (target[b], target[b + 1])
        three = target[c], target[c + 1]
        for index in range(stop - start):
            entry, most = start + index, apart[index] if a else _F(0)
            most = max(most, _squared(places[a, entry], places[a + 1, entry], one))
            most = max(most, _squared(places[b, entry], places[b + 1, entry], two))
            apart[index] = max(most, _squared(places[c, entry], places[c + 1, entry], three))


@helper
def _squared(x: _F, y: _F, target: tuple[_F, _F]) -> _F:
    return (x - target[0]) * (x - target[0]) + (y - target[1]) * (y - target[1])


@kernel
def _list(
    modes: Modes,
    masses: Array,
    tops: Array,
    weights: Array,
    most: int,
    constants: Array,
    out: Entries,
) -> None:
    tuning: Tuning = constants[0]
    entry, left = 0, np.empty(weights.shape[1])
    for agent in range(len(weights)):
        first = entry - modes.starts[agent]  # from a mode to its entry
        for mode in range(modes.starts[agent], modes.starts[agent + 1]):
            out.owners[entry], out.modes[entry], out.masses[entry] = agent, mode, masses[mode]
            entry += 1

        # An expert's top path keeps a share of its probability where the expert put it.
        out.anchors[agent] = entry
        for expert in range(len(left)):
            left[expert] = weights[agent, expert]
        for rank in range(min(most - 1, len(left))):
            best = 0
            for expert in range(len(left)):
                best = expert if left[expert] > left[best] else best
            if rank and left[best] < tuning.weighty:
                break
            top, left[best] = tops[agent, best], -1.0
            out.owners[entry], out.modes[entry] = agent, top
            out.masses[entry] = min(tuning.kept * masses[top], tuning.likely * ROUNDING)
            out.masses[first + top] -= out.masses[entry]
            entry += 1
        out.starts[agent + 1] = entry


@kernel
def _place(
    points: Array, shifts: Array, covariances: Array, yardsticks: Yardsticks, out: Entries
) -> None:
    for agent in range(len(out.anchors)):
        start, anchors, stop = out.starts[agent], out.anchors[agent], out.starts[agent + 1]
        for at in range(points.shape[1]):
            way, radius = yardsticks.ways[agent], yardsticks.radii[agent, at]
            for entry in range(start, stop):
                mode = out.modes[entry]
                point = points[mode, at] + (shifts[mode, at] if entry < anchors else 0j)
                out.points[entry, at] = point
                out.places[2 * at, entry], out.places[2 * at + 1, entry] = place_of(
                    point, way, radius
                )
    for half in range(2):
        at = points.shape[1] - 1 if half else yardsticks.middle
        poses, terms = out.poses[half], covariances[:, yardsticks.steps[at]]
        for entry in range(out.starts[-1]):
            mode, point = out.modes[entry], out.points[entry, at]
            poses[entry, X], poses[entry, Y] = point.real, point.imag
            for term in range(3):
                poses[entry, VAR_X + term] = terms[mode, term]
