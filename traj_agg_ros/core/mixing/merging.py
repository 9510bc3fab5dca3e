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
    order = (-picks.probabilities).argsort(axis=1, kind="stable")
    order += np.arange(0, agents * most, most)[:, None]
    listed = order[picks.probabilities.take(order) > 0]
    owners, modes = listed // most, entries.modes[picks.chosen.take(listed)]
    mixture = Mixture(
        pooled.stamp, pooled.time_step, pooled.ids, np.bincount(owners).astype(np.uint32),
        pooled.origins, picks.probabilities.take(listed).astype(_F), pooled.means.take(modes, 0),
        (covariances := np.empty((len(modes), pooled.steps, 4), _F)),
        None if pooled.mode_steps is None else pooled.mode_steps[modes],
        pooled.sources[modes], pooled.frame_id,
    )  # fmt: skip
    shifts = picks.points.reshape(-1, points).take(listed, axis=0) - given.points.take(
        modes, axis=0
    )
    shift(mixture, np.arange(len(modes)), shifts, by.ways[owners], spline)

    spreads, headed = np.zeros((agents * most, points, 4), _F), np.full(agents, -1)
    _find_spreads(pooled.means, pooled.covariances, by.steps, entries, picks, spreads, headed)
    out = mixture.lengths, covariances
    _widen(pooled.covariances, modes, listed, spreads, headed[owners], squares, *out)
    return mixture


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
    added, unknown = np.empty((4, out.shape[1]), _F), _F(NO_HEADING)
    for row in range(len(modes)):
        mode, pick = modes[row], picks[row]
        for term in range(4):
            for step in range(out.shape[1]):
                added[term, step] = 0
            for at in range(len(squares)):
                spread = spreads[pick, at, term]
                for step in range(out.shape[1]):
                    added[term, step] += spread * squares[at, step]
        other = headed[row] if headed[row] >= 0 and terms[mode, 0, 3] >= unknown else mode
        for step in range(lengths[row]):
            xx, xy = terms[mode, step, 0] + added[0, step], terms[mode, step, 1] + added[1, step]
            yy, hh = terms[mode, step, 2] + added[2, step], terms[other, step, 3]
            out[row, step, 0], out[row, step, 1], out[row, step, 2] = definite(xx, xy, yy)
            out[row, step, 3] = min(hh + added[3, step], _F(0.99) * unknown) if hh < unknown else hh
        pad(out, row, lengths[row])
