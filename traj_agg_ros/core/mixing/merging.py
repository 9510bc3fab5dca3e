"""Makes each published mode take in the modes that it stands for."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, wrap32
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.ids import grouped
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.limits import MAX_STEPS
from traj_agg_ros.core.mixing.modes import pad, relisted
from traj_agg_ros.core.mixing.ordering import Listing

_F = np.float32  # the loops over steps stay in it, so that they vectorise
_ALIKE = 1.0  # metres at the horizon: a mode this far from its pick pulls on it half as hard
_BORROWED = 2.0  # times the variance of the headings that were given, for one that was not
_FLIPPED = _F(math.pi / 2)  # radians: a heading that differs by more is not averaged in
_LEAST = _F(1e-12)  # a mode's mass, so that one of no probability still has a covariance
_SLIGHT = 1e-3  # a member with less of the pull moves nothing
_THINNEST = _F(1 - 2e-6)  # the most correlation, so that rounding leaves a covariance definite

# Sums over the modes that one stands for, at each step.
_MASS, _XX, _XY, _YY, _HEADED, _HH, _SUMS = range(7)


class _Paths(NamedTuple):
    means: Array
    covariances: Array
    lengths: Array


class _Members(NamedTuple):
    """The modes that each published one stands for, itself among them."""

    picks: Array  # int64 (P,)
    starts: Array  # int64 (P + 1,)
    modes: Array  # int64 (M,)
    masses: Array  # float32 (M,), by mode


def merged(pooled: Mixture, listing: Listing, ends: Array, move: bool) -> Mixture:
    """The listed modes of `pooled`, whose poses at the end of the horizon are `ends`.

    Each gets the covariance of its members about its mean, and lasts as long as the longest. With
    `move`, it first moves to the mean of those near it.
    """
    published = relisted(pooled, listing.modes, listing.counts, listing.probabilities)
    assert pooled.covariances is not None
    assert published.covariances is not None
    places = np.empty(len(listing.masses), np.int64)
    places[listing.modes] = np.arange(len(listing.modes))
    places = places[listing.stand_ins]
    order = grouped(places, len(listing.modes))
    starts = places[order].searchsorted(np.arange(len(listing.modes) + 1))
    members = _Members(listing.modes, starts, order, np.maximum(listing.masses, _LEAST))
    old = _Paths(pooled.means, pooled.covariances, pooled.lengths)
    new = _Paths(published.means, published.covariances, published.lengths)
    _extend(old, members, new)
    if move:
        _move(old, members, ends, new)
    _spread(old, members, new)
    _lend_headings(published)
    return published


def _lend_headings(mixture: Mixture) -> None:
    """A heading along the path is a fair guess, so beside given ones it is not called unknown."""
    assert mixture.covariances is not None
    variances = mixture.covariances[..., 3]
    headless = variances[:, 0] >= NO_HEADING
    if 0 < np.count_nonzero(headless) < len(headless):
        masses, firsts = (mixture.probabilities + 1e-20) * ~headless, mixture.starts[:-1]
        totals = np.add.reduceat(masses, firsts)[mixture.owners]
        sums = np.add.reduceat(variances * masses[:, None], firsts)[mixture.owners]
        lent = headless & (totals > 0)
        variances[lent] = np.minimum(_BORROWED * sums[lent] / totals[lent, None], NO_HEADING)


@kernel
def _extend(old: _Paths, members: _Members, new: _Paths) -> None:
    """Past its end, a pick goes on as the heaviest of its members that lasts longer."""
    for pick in range(len(new.means)):
        while new.lengths[pick] < new.means.shape[1]:
            best, length = -1, int(new.lengths[pick])
            for mode in members.modes[members.starts[pick] : members.starts[pick + 1]]:
                heavier = best < 0 or members.masses[mode] > members.masses[best]
                best = mode if old.lengths[mode] > length and heavier else best
            if best < 0:
                break
            for step in range(length, old.lengths[best]):
                for term in range(3):
                    moved = old.means[best, step, term] - old.means[best, step - 1, term]
                    new.means[pick, step, term] = new.means[pick, step - 1, term] + moved
                new.means[pick, step, 2] = wrap32(new.means[pick, step, 2])
            new.lengths[pick] = old.lengths[best]
            pad(new.means, pick, new.lengths[pick])


@kernel
def _move(old: _Paths, members: _Members, ends: Array, new: _Paths) -> None:
    """To the mean of its members. One that has ended keeps the offset that it had."""
    means, paths, moves = old.means, new.means, np.empty((3, MAX_STEPS), _F)
    assert means.shape[2] == 3
    assert paths.shape[2] == 3
    for pick in range(len(paths)):
        start, stop, length = members.starts[pick], members.starts[pick + 1], int(new.lengths[pick])
        if stop - start == 1:
            continue
        total = 0.0
        for member in range(start, stop):
            total += _pull(members, ends, members.modes[member], pick)
        for step in range(length):
            moves[0, step] = moves[1, step] = moves[2, step] = 0
        for member in range(start, stop):
            mode = members.modes[member]
            pull, end = _F(_pull(members, ends, mode, pick) / total), int(old.lengths[mode])
            for step in range(end if pull > _SLIGHT else 0):
                _add_move(moves, step, pull, _offset(means, mode, paths, pick, step))
            for step in range(end, length if pull > _SLIGHT else 0):
                _add_move(moves, step, pull, _offset(means, mode, paths, pick, end - 1))
        for step in range(length):
            paths[pick, step, 0] += moves[0, step]
            paths[pick, step, 1] += moves[1, step]
            paths[pick, step, 2] = wrap32(paths[pick, step, 2] + moves[2, step])
        pad(paths, pick, length)


@helper
def _pull(members: _Members, ends: Array, mode: int, pick: int) -> float:
    x, y = (
        ends[mode, 0] - ends[members.picks[pick], 0],
        ends[mode, 1] - ends[members.picks[pick], 1],
    )
    return float(members.masses[mode] / (1 + np.float64(x * x + y * y) / _ALIKE**2))


@helper
def _offset(means: Array, mode: int, paths: Array, pick: int, step: int) -> tuple[_F, _F, _F]:
    dx, dy = (
        means[mode, step, 0] - paths[pick, step, 0],
        means[mode, step, 1] - paths[pick, step, 1],
    )
    return dx, dy, wrap32(means[mode, step, 2] - paths[pick, step, 2])


@helper
def _add_move(moves: Array, step: int, pull: _F, offset: tuple[_F, _F, _F]) -> None:
    dx, dy, turn = offset
    moves[0, step] += pull * dx
    moves[1, step] += pull * dy
    moves[2, step] += pull * turn if abs(turn) < _FLIPPED else _F(0)


@kernel
def _spread(old: _Paths, members: _Members, new: _Paths) -> None:
    """Give each pick the covariance of its members about its mean."""
    means, covariances, paths, terms = old.means, old.covariances, new.means, new.covariances
    sums, unknown = np.empty((_SUMS, MAX_STEPS), _F), _F(NO_HEADING)
    assert means.shape[2] == 3
    assert paths.shape[2] == 3
    assert covariances.shape[2] == 4
    assert terms.shape[2] == 4
    for pick in range(len(paths)):
        start, stop, length = members.starts[pick], members.starts[pick + 1], int(new.lengths[pick])
        if stop - start == 1:
            continue
        for step in range(length):
            for row in range(_SUMS):
                sums[row, step] = 0
        for member in range(start, stop):
            mode = members.modes[member]
            mass = members.masses[mode]
            for step in range(int(old.lengths[mode])):
                dx, dy, turn = _offset(means, mode, paths, pick, step)
                sums[_MASS, step] += mass
                sums[_XX, step] += mass * (covariances[mode, step, 0] + dx * dx)
                sums[_XY, step] += mass * (covariances[mode, step, 1] + dx * dy)
                sums[_YY, step] += mass * (covariances[mode, step, 2] + dy * dy)
                variance = covariances[mode, step, 3]
                headed = mass if (variance < unknown) & (abs(turn) < _FLIPPED) else _F(0)
                sums[_HEADED, step] += headed
                sums[_HH, step] += headed * (variance + turn * turn)
        for step in range(length):
            share, headed = _F(1) / sums[_MASS, step], sums[_HEADED, step]
            xx, yy = sums[_XX, step] * share, sums[_YY, step] * share
            most = _THINNEST * _F(math.sqrt(xx * yy))
            terms[pick, step, 0], terms[pick, step, 2] = xx, yy
            terms[pick, step, 1] = min(max(sums[_XY, step] * share, -most), most)
            terms[pick, step, 3] = min(sums[_HH, step] / headed, unknown) if headed else unknown
        pad(terms, pick, length)
