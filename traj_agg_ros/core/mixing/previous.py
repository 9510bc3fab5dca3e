"""The first modes of the last frame, to compare the next frame's with."""

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture
from traj_agg_ros.core.ids import find_rows, take_rows


class Previous:
    def __init__(self, mixture: Mixture) -> None:
        firsts = mixture.starts[:-1]
        self.stamp, self._time_step = mixture.stamp, mixture.time_step
        self._ids, self._lengths = mixture.ids.copy(), mixture.lengths[firsts].astype(int)
        assert mixture.sources is not None
        self._sources = mixture.sources[firsts].astype(int)
        self._origins = mixture.origins @ [1, 1j]
        self._paths = np.zeros((len(firsts), 1 + mixture.steps), np.complex64)
        self._paths.real[:, 1:] = mixture.means[firsts, :, 0]
        self._paths.imag[:, 1:] = mixture.means[firsts, :, 1]

    def sources(self, ids: Array) -> Array:
        """The expert of each of these agents' first mode, or −1."""
        return take_rows(self._sources, find_rows(self._ids, ids), -1)

    def fill(self, mixture: Mixture, times: Array, found: Array) -> None:
        """Write into `found` (A, T) where they have the agents of `mixture`, from its origins.

        `times` are seconds from its stamp. A path goes on past its end as in its last step.
        """
        rows = find_rows(self._ids, mixture.ids)
        known, rows = rows >= 0, rows[rows >= 0, None]
        places = (times + (mixture.stamp - self.stamp) / SECOND) / self._time_step
        early = np.minimum(places.astype(int), self._lengths[rows] - 1)
        before, after = self._paths[rows, early], self._paths[rows, early + 1]
        moved = self._origins[rows] - (mixture.origins[known] @ [1, 1j])[:, None]
        found[known] = moved + before + (places - early) * (after - before)
