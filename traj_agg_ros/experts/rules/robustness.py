"""By how much each branch keeps each rule. Infinity means that the rule does not apply."""

import numpy as np

from traj_agg_ros.core.frames import Array, SignalState
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.experts.rules.agents import Agents
from traj_agg_ros.experts.rules.tree import Tree

_BRAKING = 3.0  # m/s² that a driver will use to stop for a light
_SPEEDING = 2.0  # m/s that drivers allow themselves
_LEAST_SHARE = 0.25  # of the distance at the present speed, which allows for firm braking
_PULL_AWAY = 0.25  # m/s² expected of the first vehicle at a green light: even a truck does that
_AT_THE_LINE = 5.0  # metres: about one car
_ALIGNED = 0.3  # radians off a lane's direction, which an ordinary lane change stays within
_SHRUNK = 0.75  # of their size, since tracked boxes are rough and often overlap a little
_CLEAR = 3.0  # metres: a larger gap changes no reward


def robustness(tree: Tree, agents: Agents) -> Array:
    """(Q, B, N), in the order of `reward.RULES`."""
    paths, owners, horizon = tree.paths, tree.paths.owners, tree.times[-1]
    speeds, travelled = tree.speeds[owners], tree.distances[owners, :, -1]
    speed = agents.speeds[owners, None]

    def worst(values: Array) -> Array:
        """The least of a path's values, as far as each branch gets."""
        return np.minimum.accumulate(values, axis=1).ravel()[tree.samples[..., -1]]

    # A vehicle stops for red if it can at all, and for amber if it can in comfort.
    to_lights = paths.lights - agents.lengths[owners, None] / 2
    red, amber, green = (
        to_lights[:, [state]] for state in (SignalState.RED, SignalState.AMBER, SignalState.GREEN)
    )
    red = np.where(speed < 1, np.maximum(red, 0.3), red)  # it may wait with its nose over the line
    line = np.minimum(red, np.where(amber > speed**2 / (2 * _BRAKING), amber, np.inf))
    stopped_at = travelled + speeds[..., -1] ** 2 / (2 * _BRAKING)

    # One that is over the limit already is expected not to go faster still.
    allowed = np.maximum(paths.speed_limits.ravel()[tree.samples], speed[..., None]) + _SPEEDING
    least = _LEAST_SHARE * speed * horizon - 1
    least = np.where(green < _AT_THE_LINE, np.maximum(least, _PULL_AWAY * horizon**2 / 2), least)
    aligned = np.maximum(_ALIGNED, paths.heading_errors[:, :1] + 0.05) - paths.heading_errors
    return np.stack(
        [
            _clearance(tree, agents),
            worst(paths.in_road),
            line - stopped_at,
            (allowed - speeds).min(axis=2),
            travelled - least,
            worst(paths.in_lane),
            worst(aligned),
        ],
        axis=-1,
    )


def _clearance(tree: Tree, agents: Agents) -> Array:
    """Against the others, each on the branch that costs it least effort."""
    owners = tree.paths.owners
    order = np.lexsort((tree.effort.min(axis=1), owners))
    path = order[np.searchsorted(owners, np.arange(len(agents.speeds)))]
    likely = path, tree.effort[path].argmin(axis=1)
    half_sizes = (agents.lengths + 1j * agents.widths) / 2 * _SHRUNK
    others = tree.points[likely], tree.directions[likely]
    return _gaps(owners, tree.points, tree.directions, *others, half_sizes, agents.walking)


@kernel
def _gaps(
    owners: Array,
    points: Array,
    directions: Array,
    other_points: Array,
    other_directions: Array,
    half_sizes: Array,
    walking: Array,
) -> Array:
    paths, branches, knots = points.shape
    gaps = np.full((paths, branches), _CLEAR)
    for path in range(paths):
        own, back = owners[path], directions[path, 0, 0].conjugate()
        for other in range(len(other_points)):
            theirs, sizes = other_points[other], (half_sizes[own], half_sizes[other])
            seen, both = (theirs[0] - points[path, 0, 0]) * back, sizes[0] + sizes[1]
            # Those that follow must keep their own distance.
            follows = seen.real < 0 and abs(seen.imag) < both.imag - seen.real / 10
            overlaps = _gap(seen, other_directions[other, 0] * back, *sizes) <= 0
            if other == own or follows or overlaps or (walking[own] and walking[other]):
                continue
            near = both.real + both.imag + _CLEAR
            for knot in range(1, knots):
                # The first branch is the slowest and the last the fastest: the rest lie between.
                slowest, fastest = points[path, 0, knot - 1], points[path, -1, knot]
                middle = (slowest + fastest) / 2
                apart = _closest(theirs[knot - 1] - middle, theirs[knot] - middle)
                if _square(apart) > 2 * near**2 + _square(fastest - slowest):
                    continue
                for branch in range(branches):
                    ours, turn = points[path, branch], directions[path, branch, knot].conjugate()
                    apart = _closest(theirs[knot - 1] - ours[knot - 1], theirs[knot] - ours[knot])
                    gap = _gap(apart * turn, other_directions[other, knot] * turn, *sizes)
                    gaps[path, branch] = min(gaps[path, branch], gap)
    return gaps


@helper
def _closest(start: complex, end: complex) -> complex:
    """A segment's point nearest to 0. Fast agents would pass through each other between knots."""
    move = end - start
    share = -(start * move.conjugate()).real / (_square(move) + 1e-12)
    return start + min(max(share, 0.0), 1.0) * move


@helper
def _square(vector: complex) -> float:
    return vector.real**2 + vector.imag**2


@helper
def _gap(seen: complex, turn: complex, own: complex, other: complex) -> float:
    """Between two boxes, along the first one's axes, given the second's pose in its frame."""
    cos, sin = abs(turn.real), abs(turn.imag)
    ahead = abs(seen.real) - own.real - other.real * cos - other.imag * sin
    aside = abs(seen.imag) - own.imag - other.real * sin - other.imag * cos
    return max(ahead, aside)
