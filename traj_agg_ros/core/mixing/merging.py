"""Makes each published mode take in the modes that it stands for."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, wrap32
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.limits import MAX_STEPS
from traj_agg_ros.core.mixing.modes import X, Y, pad, relisted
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
    """Which of P published modes stands for each of M. They are read in the order of memory."""

    starts: Array  # int64 (A + 1,): each agent's first of the M
    firsts: Array  # int64 (A + 1,): and of the P
    picks: Array  # int64 (M,): among the P
    counts: Array  # int64 (P,): how many it stands for, itself among them
    masses: Array  # float32 (M,)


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
    picks, masses = places[listing.stand_ins], np.maximum(listing.masses, _LEAST)
    members = _Members(pooled.starts, published.starts, picks, np.bincount(picks), masses)
    old = _Paths(pooled.means, pooled.covariances, pooled.lengths)
    new = _Paths(published.means, published.covariances, published.lengths)
    most = int(listing.counts.max(initial=0))
    _extend(old, members, new)
    if move:
        _move(old, members, _pulls(members, ends, listing.stand_ins), new, most)
    _spread(old, members, new, most)
    _lend_headings(published)
    return published


def _pulls(members: _Members, ends: Array, stand_ins: Array) -> Array:
    """float32 (M,): each mode's share in the mean of its pick, or 0 if that is slight."""
    x, y = ends[:, X] - ends[:, X].take(stand_ins), ends[:, Y] - ends[:, Y].take(stand_ins)
    pulls = members.masses / (1 + (x * x + y * y) / _ALIKE**2)
    pulls = (pulls / np.bincount(members.picks, pulls)[members.picks]).astype(_F)
    return pulls * (pulls > _SLIGHT)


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
    for agent in range(len(members.starts) - 1):
        for pick in range(members.firsts[agent], members.firsts[agent + 1]):
            while new.lengths[pick] < new.means.shape[1]:
                best, length = -1, new.lengths[pick]
                for mode in range(members.starts[agent], members.starts[agent + 1]):
                    if members.picks[mode] == pick and old.lengths[mode] > length:
                        heavier = best < 0 or members.masses[mode] > members.masses[best]
                        best = mode if heavier else best
                if best < 0:
                    break
                _continue(new, pick, old, best)


@helper
def _continue(new: _Paths, pick: int, old: _Paths, mode: int) -> None:
    for step in range(new.lengths[pick], old.lengths[mode]):
        for term in range(3):
            moved = old.means[mode, step, term] - old.means[mode, step - 1, term]
            new.means[pick, step, term] = new.means[pick, step - 1, term] + moved
        new.means[pick, step, 2] = wrap32(new.means[pick, step, 2])
    new.lengths[pick] = old.lengths[mode]
    pad(new.means, pick, new.lengths[pick])


@kernel
def _move(old: _Paths, members: _Members, pulls: Array, new: _Paths, most: int) -> None:
    """To the mean of its members. One that has ended keeps the offset that it had."""
    means, paths, moves = old.means, new.means, np.empty((most, 3, MAX_STEPS), _F)
    assert means.shape[2] == 3
    assert paths.shape[2] == 3
    for agent in range(len(members.starts) - 1):
        first, stop = members.firsts[agent], members.firsts[agent + 1]
        _clear(moves, stop - first, paths.shape[1])
        for mode in range(members.starts[agent], members.starts[agent + 1]):
            pick, pull, end = members.picks[mode], pulls[mode], int(old.lengths[mode])
            if pull == 0 or members.counts[pick] == 1:
                continue
            for step in range(end):
                _add_move(moves, pick - first, step, pull, _offset(means, mode, paths, pick, step))
            for step in range(end, new.lengths[pick]):
                offset = _offset(means, mode, paths, pick, end - 1)
                _add_move(moves, pick - first, step, pull, offset)
        for pick in range(first, stop):
            for step in range(new.lengths[pick] if members.counts[pick] > 1 else 0):
                paths[pick, step, 0] += moves[pick - first, 0, step]
                paths[pick, step, 1] += moves[pick - first, 1, step]
                paths[pick, step, 2] = wrap32(paths[pick, step, 2] + moves[pick - first, 2, step])
            pad(paths, pick, new.lengths[pick])


@helper
def _clear(sums: Array, picks: int, steps: int) -> None:
    for pick in range(picks):
        for row in range(sums.shape[1]):
            for step in range(steps):
                sums[pick, row, step] = 0


@helper
def _offset(means: Array, mode: int, paths: Array, pick: int, step: int) -> tuple[_F, _F, _F]:
    dx, dy = (
        means[mode, step, 0] - paths[pick, step, 0],
        means[mode, step, 1] - paths[pick, step, 1],
    )
    return dx, dy, wrap32(means[mode, step, 2] - paths[pick, step, 2])


@helper
def _add_move(moves: Array, at: int, step: int, pull: _F, offset: tuple[_F, _F, _F]) -> None:
    dx, dy, turn = offset
    moves[at, 0, step] += pull * dx
    moves[at, 1, step] += pull * dy
    moves[at, 2, step] += pull * turn if abs(turn) < _FLIPPED else _F(0)


@kernel
def _spread(old: _Paths, members: _Members, new: _Paths, most: int) -> None:
    """Give each pick the covariance of its members about its mean."""
    means, covariances, paths, terms = old.means, old.covariances, new.means, new.covariances
    sums, unknown = np.empty((most, _SUMS, MAX_STEPS), _F), _F(NO_HEADING)
    assert means.shape[2] == 3
    assert paths.shape[2] == 3
    assert covariances.shape[2] == 4
    assert terms.shape[2] == 4
    for agent in range(len(members.starts) - 1):
        first, stop = members.firsts[agent], members.firsts[agent + 1]
        _clear(sums, stop - first, paths.shape[1])
        for mode in range(members.starts[agent], members.starts[agent + 1]):
            pick, mass = members.picks[mode], members.masses[mode]
            own = sums[pick - first]
            for step in range(old.lengths[mode] if members.counts[pick] > 1 else 0):
                dx, dy, turn = _offset(means, mode, paths, pick, step)
                own[_MASS, step] += mass
                own[_XX, step] += mass * (covariances[mode, step, 0] + dx * dx)
                own[_XY, step] += mass * (covariances[mode, step, 1] + dx * dy)
                own[_YY, step] += mass * (covariances[mode, step, 2] + dy * dy)
                variance = covariances[mode, step, 3]
                headed = mass if (variance < unknown) & (abs(turn) < _FLIPPED) else _F(0)
                own[_HEADED, step] += headed
                own[_HH, step] += headed * (variance + turn * turn)
        for pick in range(first, stop):
            own = sums[pick - first]
            for step in range(new.lengths[pick] if members.counts[pick] > 1 else 0):
                share, headed = _F(1) / own[_MASS, step], own[_HEADED, step]
                xx, yy = own[_XX, step] * share, own[_YY, step] * share
                largest = _THINNEST * _F(math.sqrt(xx * yy))
                terms[pick, step, 0], terms[pick, step, 2] = xx, yy
                terms[pick, step, 1] = min(max(own[_XY, step] * share, -largest), largest)
                terms[pick, step, 3] = min(own[_HH, step] / headed, unknown) if headed else unknown
            pad(terms, pick, new.lengths[pick])
