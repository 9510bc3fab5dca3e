"""Makes each published mode take in the modes that it stands for."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import DEFINITE, NO_HEADING, wrap
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.ordering import Listing

_BORROWED = 2.0  # times the variance of the headings that were given, for one that was not
_FLIPPED = math.pi / 2  # radians: a heading that differs by more is not averaged in

# Sums over the modes that one stands for, at each step.
_MASS, _XX, _XY, _YY, _HEADED, _HH, _SUMS = range(7)


class _Paths(NamedTuple):
    means: Array
    covariances: Array
    lengths: Array


class _Members(NamedTuple):
    """The modes that each published one stands for, itself among them."""

    starts: Array  # int64 (P + 1,)
    modes: Array  # int64 (M,)
    masses: Array  # (M,), by mode
    pulls: Array  # (M,), by mode: its share in the published mode's mean


def merge(pooled: Mixture, listing: Listing, published: Mixture, pulls: Array | None) -> None:
    """Change `published`, which has the listed modes of `pooled`.

    Each gets the covariance of its members about its mean, and lasts as long as the longest. With
    `pulls` (M,), it also moves to their mean under those weights.
    """
    assert pooled.covariances is not None
    assert published.covariances is not None
    places = np.empty(len(listing.masses), np.int64)
    places[listing.modes] = np.arange(len(listing.modes))
    places = places[listing.stand_ins]
    starts = np.concatenate([[0], np.bincount(places).cumsum()])
    pulls = np.zeros(len(places)) if pulls is None else pulls / np.bincount(places, pulls)[places]
    members = _Members(starts, places.argsort(kind="stable"), listing.masses.astype(float), pulls)
    new = _Paths(published.means, published.covariances, published.lengths)
    old = _Paths(pooled.means, pooled.covariances, pooled.lengths)
    _merge(old, members, new, np.empty((_SUMS, pooled.steps)))
    _lend_headings(published)


def _lend_headings(mixture: Mixture) -> None:
    """A heading along the path is a fair guess, so beside given ones it is not called unknown."""
    assert mixture.covariances is not None
    variances = mixture.covariances[..., 3]
    headless = variances[:, 0] >= NO_HEADING
    if headless.any() and not headless.all():
        masses, firsts = (mixture.probabilities + 1e-20) * ~headless, mixture.starts[:-1]
        totals = np.add.reduceat(masses, firsts)[mixture.owners]
        sums = np.add.reduceat(variances * masses[:, None], firsts)[mixture.owners]
        lent = headless & (totals > 0)
        variances[lent] = np.minimum(_BORROWED * sums[lent] / totals[lent, None], NO_HEADING)


@kernel
def _merge(old: _Paths, members: _Members, new: _Paths, sums: Array) -> None:
    means, covariances, steps = old.means, old.covariances, new.means.shape[1]
    for pick in range(len(new.means)):
        own, path = members.modes[members.starts[pick] : members.starts[pick + 1]], new.means[pick]
        if len(own) == 1:
            continue
        length = new.lengths[pick] = _extend(old, own, members.masses, path, int(new.lengths[pick]))
        _move(old, own, members.pulls, path, length, sums)

        sums[:] = 0.0
        for mode in own:
            mass = members.masses[mode] + 1e-20
            for step in range(min(old.lengths[mode], length)):
                dx, dy = means[mode, step, 0] - path[step, 0], means[mode, step, 1] - path[step, 1]
                sums[_MASS, step] += mass
                sums[_XX, step] += mass * (covariances[mode, step, 0] + np.float64(dx) * dx)
                sums[_XY, step] += mass * (covariances[mode, step, 1] + np.float64(dx) * dy)
                sums[_YY, step] += mass * (covariances[mode, step, 2] + np.float64(dy) * dy)
                turn = wrap(np.float64(means[mode, step, 2]) - path[step, 2])
                if covariances[mode, step, 3] < NO_HEADING and abs(turn) < _FLIPPED:
                    sums[_HEADED, step] += mass
                    sums[_HH, step] += mass * (covariances[mode, step, 3] + turn * turn)
        for step in range(steps):
            at, terms = min(step, length - 1), new.covariances[pick, step]  # the last pads the rest
            share, headed = 1 / sums[_MASS, at], sums[_HEADED, at]
            terms[0], terms[2] = sums[_XX, at] * share, sums[_YY, at] * share
            terms[1] = sums[_XY, at] * share * DEFINITE
            terms[3] = min(sums[_HH, at] / headed, NO_HEADING) if headed > 0 else NO_HEADING
            path[step, 0], path[step, 1], path[step, 2] = path[at, 0], path[at, 1], path[at, 2]


@helper
def _extend(old: _Paths, own: Array, masses: Array, path: Array, length: int) -> int:
    """Past its end, `path` goes on as the heaviest mode that lasts longer. Returns its length."""
    while True:
        best = -1
        for mode in own:
            if old.lengths[mode] > length and (best < 0 or masses[mode] > masses[best]):
                best = mode
        if best < 0:
            return length
        for step in range(length, old.lengths[best]):
            for term in range(3):
                moved = old.means[best, step, term] - old.means[best, step - 1, term]
                path[step, term] = path[step - 1, term] + moved
            path[step, 2] = wrap(path[step, 2])
        length = int(old.lengths[best])


@helper
def _move(old: _Paths, own: Array, pulls: Array, path: Array, length: int, moves: Array) -> None:
    """To the mean of its members. One that has ended keeps the offset that it had."""
    moves[:] = 0.0
    for mode in own:
        for step in range(length if pulls[mode] > 1e-3 else 0):
            at = min(step, old.lengths[mode] - 1)
            moves[0, step] += pulls[mode] * (old.means[mode, at, 0] - path[at, 0])
            moves[1, step] += pulls[mode] * (old.means[mode, at, 1] - path[at, 1])
            turn = wrap(np.float64(old.means[mode, at, 2]) - path[at, 2])
            moves[2, step] += pulls[mode] * turn if abs(turn) < _FLIPPED else 0.0
    for step in range(length):
        path[step, 0] += moves[0, step]
        path[step, 1] += moves[1, step]
        path[step, 2] = wrap(path[step, 2] + moves[2, step])
