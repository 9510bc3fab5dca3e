"""The first modes of the last frame, to compare the next frame's with."""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture
from traj_agg_ros.core.ids import find_rows, take_rows
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.modes import Modes


class FirstModes(NamedTuple):
    """Of a frame's A agents. They are copies, since the caller gets the mixture."""

    stamp: int
    time_step: float
    ids: Array
    origins: Array
    sources: Array  # int64 (A,)
    lengths: Array  # int64 (A,)
    means: Array  # float32 (A, K, 3)


class Previous(NamedTuple):
    """The last first modes of this frame's A agents, from their origins and at its K steps."""

    paths: Array  # complex (A, K), or NaN for an agent that had none
    sources: Array  # int64 (A,), or −1


def first_modes(mixture: Mixture, modes: Modes) -> FirstModes:
    firsts = modes.starts[:-1]
    return FirstModes(
        mixture.stamp, mixture.time_step, mixture.ids.copy(), mixture.origins.copy(),
        modes.sources[firsts].astype(np.int64), modes.steps[firsts].astype(np.int64),
        mixture.means.take(firsts, 0),
    )  # fmt: skip


def previous_for(mixture: Mixture, last: FirstModes | None, broken: Array) -> Previous:
    """`broken` (A,) are the agents whose last mode no longer applies."""
    paths = np.full((len(mixture.ids), mixture.steps), math.nan, complex)
    if last is None:
        return Previous(paths, np.full(len(paths), -1))
    rows = find_rows(last.ids, mixture.ids)
    rows[broken] = -1
    first, stride = (mixture.stamp - last.stamp) / SECOND, mixture.time_step
    places = (first + stride * np.arange(1, mixture.steps + 1)) / last.time_step
    _follow(last, rows, mixture.origins, places, paths)
    return Previous(paths, take_rows(last.sources, rows, -1))


@kernel
def _follow(last: FirstModes, rows: Array, origins: Array, places: Array, paths: Array) -> None:
    """`places` count the old steps from its stamp. A path goes on past its end as it ended."""
    for agent in range(len(rows)):
        row = rows[agent]
        if row < 0:
            continue
        x, y = last.origins[row, 0] - origins[agent, 0], last.origins[row, 1] - origins[agent, 1]
        for step in range(len(places)):
            early = min(int(places[step]), last.lengths[row] - 1)
            before, after = _point(last.means, row, early - 1), _point(last.means, row, early)
            paths[agent, step] = complex(x, y) + before + (places[step] - early) * (after - before)


@helper
def _point(means: Array, mode: int, step: int) -> complex:
    return complex(means[mode, step, 0], means[mode, step, 1]) if step >= 0 else complex(0, 0)
