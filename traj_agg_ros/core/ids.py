"""Looking agents up by id, and sorting by agent."""

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel


def find_rows(known: Array, wanted: Array) -> Array:
    """The row of each wanted id among the known, which are sorted, or −1."""
    if not len(known):
        return np.full(len(wanted), -1)
    rows = known.searchsorted(wanted)
    rows[known.take(rows, mode="clip") != wanted] = -1
    return rows


def find_unsorted(known: Array, wanted: Array) -> Array:
    """As `find_rows`, among distinct ids in any order."""
    if known.dtype == wanted.dtype and known.tobytes() == wanted.tobytes():  # as is usual
        return np.arange(len(known))
    order = known.argsort()
    return take_rows(order, find_rows(known[order], wanted), -1)


def union(*ids: Array) -> Array:
    """The distinct ids, rising. `np.unique` takes several times as long."""
    every = np.concatenate(ids)
    every.sort()
    firsts = np.empty(len(every), bool)
    firsts[:1], firsts[1:] = True, every[1:] != every[:-1]
    return every[firsts]


def by_agent(modes: Array, owners: Array, agents: int) -> Array:
    """`modes`, which has each index of `owners` once, sorted stably by agent."""
    out = np.empty(len(modes), np.int64)
    _deal_out(modes, owners.astype(np.int64, copy=False), np.zeros(agents, np.int64), out)
    return out


@kernel
def _deal_out(modes: Array, owners: Array, places: Array, out: Array) -> None:
    """A counting sort. `places` come as zeros, one for each agent."""
    for owner in owners:
        places[owner] += 1
    end = 0
    for agent in range(len(places)):
        places[agent], end = end, end + places[agent]
    for mode in modes:
        out[places[owners[mode]]] = mode
        places[owners[mode]] += 1


def take_rows(table: Array, rows: Array, absent: float) -> Array:
    """These rows of `table`, with `absent` for a row of −1."""
    if not len(table):
        return np.full((len(rows), *table.shape[1:]), absent, table.dtype)
    taken = table.take(rows, axis=0)
    if np.count_nonzero(missing := rows < 0):
        taken[missing] = absent
    return taken
