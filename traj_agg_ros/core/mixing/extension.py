"""Continues each mode that ends early along the modes that last, so that it has no say there.

It becomes one mode for each lasting mode that it agrees with, and shares its probability among them
as their own experts do. So it votes on what it has seen, and on nothing after that.
"""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.mixing.modes import Weighted, modes_of, relisted
from traj_agg_ros.core.mixing.ordering import falling
from traj_agg_ros.core.mixing.shifting import LEVELS_OFF

_TAILS = 6  # the most probable of an agent's lasting modes, which bounds the work
_SLIGHT = 0.05  # of a mode's probability: a continuation with less is left out


def extended(given: Weighted, steps: Array, radii: Array) -> Weighted:
    """All of an agent's modes last as long as its longest. `radii` (A, P) are at these `steps`."""
    modes, pooled = given.modes, given.mixture
    longest = np.maximum.reduceat(modes.steps, modes.starts[:-1])[modes.owners]
    short = np.flatnonzero(modes.steps < longest)
    if not len(short):
        return given
    tails, shares = _tails(given, short, steps, radii)

    # Each short mode is replaced by its continuations, the most probable first.
    copies = np.ones(len(longest), np.int64)
    copies[short] = np.count_nonzero(shares, axis=1)
    heads = np.arange(len(copies)).repeat(copies)
    spliced = np.flatnonzero((modes.steps < longest)[heads])
    masses = given.masses[heads]
    masses[spliced] *= shares[shares > 0]
    counts = np.bincount(modes.owners[heads]).astype(np.uint32)
    mixture = relisted(pooled, heads, counts, masses)
    assert mixture.covariances is not None
    assert pooled.covariances is not None
    tails, ends = tails[shares > 0], modes.steps[heads[spliced]].astype(np.int64) - 1

    # Past its end it keeps its offset from the lasting mode, and the offset's rate levels off.
    head, tail, rows = mixture.means[spliced], pooled.means[tails], np.arange(len(ends))
    beyond = (
        np.minimum(np.arange(pooled.steps), modes.steps[tails, None] - 1) - ends[:, None]
    ) * pooled.time_step
    offsets = head[rows, ends] - tail[rows, ends]
    rates = offsets - (head[rows, ends - 1] - tail[rows, ends - 1]) * (ends > 0)[:, None]
    levelled = -LEVELS_OFF * np.expm1(-np.maximum(beyond, 0) / LEVELS_OFF) / pooled.time_step
    tail += offsets[:, None] + levelled[..., None] * (rates * [1, 1, 0])[:, None]
    tail[..., 2] = wrap(tail[..., 2])
    later = (beyond > 0)[..., None]
    mixture.means[spliced] = np.where(later, tail, head)
    own = mixture.covariances[spliced]
    mixture.covariances[spliced] = np.where(later, pooled.covariances[tails], own)

    whole = (longest == pooled.steps).all()
    mixture = replace(mixture, mode_steps=None if whole else longest[heads])
    points = mixture.means[:, steps, :2].astype(float, order="C").view(complex)[..., 0]
    tops = (copies.cumsum() - copies)[given.tops]
    return Weighted(mixture, modes_of(mixture), masses, points, given.shifts[heads], tops)


def _tails(given: Weighted, short: Array, steps: Array, radii: Array) -> tuple[Array, Array]:
    """(short modes, _TAILS): the lasting modes that continue each, and their falling shares."""
    modes, means = given.modes, given.mixture.means
    agents, ends = modes.owners[short], modes.steps[short].astype(np.int64) - 1
    lasting = np.maximum(given.masses, 1e-30)
    lasting[short] = 0
    places = modes.starts[agents, None] + np.arange(_TAILS)
    real = places < modes.starts[agents + 1, None]
    tails = falling(lasting, modes.owners, len(radii))[np.where(real, places, places[:, :1])]

    gaps = means[tails, ends[:, None], :2] - means[short, ends, None, :2]
    apart = np.hypot(gaps[..., 0], gaps[..., 1]) / abs(
        radii[agents, steps.searchsorted(ends), None]
    )
    shares = real * lasting[tails].astype(float) / (1 + apart**4)
    shares *= shares >= _SLIGHT * shares.max(axis=1, keepdims=True)
    order = (-shares).argsort(axis=1, kind="stable")
    shares = np.take_along_axis(shares / shares.sum(axis=1, keepdims=True), order, axis=1)
    return np.take_along_axis(tails, order, axis=1), shares
