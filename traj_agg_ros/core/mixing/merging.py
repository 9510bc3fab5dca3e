"""Makes the published modes from the picks, in one pass over their full paths.

Each pick is shifted, and widened by the spread about it of the entries that it stands for, as in
moment matching. Their own covariances are left out: each expert's are on a scale of its own, and a
poor one's would blur a good one's.
"""

import math

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, wrap32
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.limits import MIN_VARIANCE
from traj_agg_ros.core.mixing.entries import Entries, Yardsticks
from traj_agg_ros.core.mixing.modes import Weighted, pad
from traj_agg_ros.core.mixing.selection import Picks
from traj_agg_ros.core.mixing.shifting import shift

_F = np.float32  # the loops over steps stay in it, so that they vectorise
_FLIPPED = math.pi / 2  # radians: a heading that differs by more is not averaged in
_THINNEST = _F(1 - 2e-6)  # the most correlation, so that rounding leaves a covariance definite


def merged(
    given: Weighted, entries: Entries, picks: Picks, by: Yardsticks, spline: Array, squares: Array
) -> Mixture:
    """Each agent's picks, by falling probability. `spline` and `squares` are as in `Leads`."""
    pooled, (agents, most, points) = given.mixture, picks.points.shape
    assert pooled.sources is not None
    assert pooled.covariances is not None
    counts, shifts = np.zeros(agents, np.uint32), np.empty((agents * most, points), complex)
    listed = np.empty((3, agents * most), np.int64)
    count = _list(picks, entries.modes, given.points, counts, listed, shifts)
    rows, owners, modes = listed[0, :count], listed[1, :count], listed[2, :count]
    mixture = Mixture(
        pooled.stamp, pooled.time_step, pooled.ids, counts, pooled.origins,
        picks.probabilities.take(rows).astype(_F), pooled.means.take(modes, 0),
        (covariances := np.empty((count, pooled.steps, 4), _F)),
        None if pooled.mode_steps is None else pooled.mode_steps[modes],
        pooled.sources[modes], pooled.frame_id,
    )  # fmt: skip
    shift(mixture, np.arange(count), shifts, by.ways[owners], spline)

    spreads, headed = np.zeros((agents * most, points, 4), _F), np.full(agents, -1)
    _find_spreads(pooled.means, pooled.covariances, by.steps, entries, picks, spreads, headed)
    out = mixture.lengths, covariances
    _widen(pooled.covariances, modes, rows, spreads, headed[owners], squares, *out)
    return mixture


@kernel
def _list(
    picks: Picks, modes: Array, points: Array, counts: Array, listed: Array, shifts: Array
) -> int:
    """List the picks that have a probability, and return how many there are.

    The rows of `listed` take each one's flat index, its agent and its mode, and `shifts` how far
    it is from that mode.
    """
    (agents, most), chances, end = picks.chosen.shape, picks.probabilities, 0
    for agent in range(agents):
        start = end
        for place in range(most):
            if not chances[agent, place] <= 0:  # a NaN goes on to the check
                at, end = end, end + 1
                while at > start and chances[agent, listed[0, at - 1]] < chances[agent, place]:
                    listed[0, at], at = listed[0, at - 1], at - 1
                listed[0, at] = place
        counts[agent] = end - start
        for row in range(start, end):
            place = listed[0, row]
            mode = modes[picks.chosen[agent, place]]
            listed[0, row], listed[1, row], listed[2, row] = agent * most + place, agent, mode
            for at in range(points.shape[1]):
                shifts[row, at] = picks.points[agent, place, at] - points[mode, at]
    return end


@helper
def definite(xx: _F, xy: _F, yy: _F) -> tuple[_F, _F, _F]:
    """A covariance that rounding may have made singular, as a definite one."""
    xx, yy = max(xx, _F(MIN_VARIANCE)), max(yy, _F(MIN_VARIANCE))
    largest = _THINNEST * _F(math.sqrt(xx * yy))
    return xx, min(max(xy, -largest), largest), yy


@kernel
def _find_spreads(
    means: Array,
    covariances: Array,
    steps: Array,
    entries: Entries,
    picks: Picks,
    spreads: Array,
    headed: Array,
) -> None:
    """Fill `spreads` (A B, P, 4), and `headed` (A,) with a mode that has headings, if any has."""
    for entry in range(entries.starts[-1]):
        agent, place, mode = entries.owners[entry], picks.stand_ins[entry], entries.modes[entry]
        pick, own = agent * picks.chosen.shape[1] + place, entries.modes[picks.chosen[agent, place]]
        share = entries.masses[entry] / (picks.probabilities[agent, place] + 1e-30)
        known = covariances[mode, 0, 3] < NO_HEADING
        headed[agent] = mode if known and headed[agent] < 0 else headed[agent]
        for at in range(len(steps)):
            apart = entries.points[entry, at] - picks.points[agent, place, at]
            turn = wrap32(means[mode, steps[at], 2] - means[own, steps[at], 2])
            spreads[pick, at, 0] += share * apart.real * apart.real
            spreads[pick, at, 1] += share * apart.real * apart.imag
            spreads[pick, at, 2] += share * apart.imag * apart.imag
            spreads[pick, at, 3] += share * turn * turn * (known and abs(turn) < _FLIPPED)


@kernel
def _widen(
    terms: Array,
    modes: Array,
    picks: Array,
    spreads: Array,
    headed: Array,
    squares: Array,
    lengths: Array,
    out: Array,
) -> None:
    """Fill `out` with the covariances of these `modes`, plus the spreads of these `picks`.

    One that has no heading takes that variance from its `headed` mode.
    """
    assert terms.shape[2] == 4
    assert out.shape[2] == 4
    added, unknown = np.empty((out.shape[1], 4), _F), _F(NO_HEADING)
    for row in range(len(modes)):
        mode, pick = modes[row], picks[row]
        for step in range(out.shape[1]):
            added[step, 0] = added[step, 1] = added[step, 2] = added[step, 3] = 0
        for at in range(len(squares)):
            xx, xy = spreads[pick, at, 0], spreads[pick, at, 1]
            yy, hh = spreads[pick, at, 2], spreads[pick, at, 3]
            for step in range(out.shape[1]):
                share = squares[at, step]
                added[step, 0] += xx * share
                added[step, 1] += xy * share
                added[step, 2] += yy * share
                added[step, 3] += hh * share
        other = headed[row] if headed[row] >= 0 and terms[mode, 0, 3] >= unknown else mode
        for step in range(lengths[row]):
            xx, xy = terms[mode, step, 0] + added[step, 0], terms[mode, step, 1] + added[step, 1]
            yy, hh = terms[mode, step, 2] + added[step, 2], terms[other, step, 3]
            out[row, step, 0], out[row, step, 1], out[row, step, 2] = definite(xx, xy, yy)
            out[row, step, 3] = min(hh + added[step, 3], _F(0.99) * unknown) if hh < unknown else hh
        pad(out, row, lengths[row])
