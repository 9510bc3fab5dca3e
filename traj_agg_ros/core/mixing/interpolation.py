"""Linear interpolation along many paths at once.

This is NumPy alone, since it also runs while the kernels compile, and in the Autoware bridge.
"""

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import Array

SLACK = 1e-4  # of a step: a time step that went through float32 is still the same


class Interpolator:
    """For M paths that lie in one table, each with `lengths` rows from its row in `firsts`.

    `places` (M, K) count a path's rows from 0, so 1.5 is halfway from its second to its third.
    """

    def __init__(self, firsts: Array, lengths: Array, places: Array) -> None:
        ends = lengths.astype(np.int64) - 1
        before = np.minimum(np.maximum(places.astype(np.int64), 0), ends[:, None])
        self._rows, self._shares = before + firsts[:, None], places - before
        self._lasts, self._is_single = firsts + ends, ends == 0

    @np.errstate(all="ignore")  # anything may stand in the rows between the paths
    def poses(self, table: Array) -> Array:
        """(M, K, 3) from rows of x, y and heading.

        A heading turns the short way round. Beyond either end of a path, its position goes on at
        the same velocity, and its heading stays.
        """
        found = table.take(self._rows, axis=0)
        if not self._shares.any():
            return found
        changes = np.diff(table, axis=0, append=table[-1:])
        changes[self._lasts] = 0
        moving = self._lasts[~self._is_single]
        changes[moving, :2] = changes[moving - 1, :2]
        changes[:, 2] = wrap(changes[:, 2])
        shares, changes = self._shares.astype(table.dtype), changes.take(self._rows, axis=0)
        for column, share in enumerate([shares, shares, np.maximum(shares, 0)]):
            changes[..., column] *= share  # several times as fast as broadcasting
        return found + changes

    def values(self, table: Array) -> Array:
        """(M, K, T) from rows of T values, which stay as they are beyond either end of a path.

        Each is a weighted mean of two rows, so that rounding cannot take a variance to 0.
        """
        shares = self._shares.clip(0, 1).astype(table.dtype).repeat(table.shape[1], axis=1)
        before = table.take(self._rows, axis=0)
        after = table.take(np.minimum(self._rows + 1, self._lasts[:, None]), axis=0)
        shares = shares.reshape(before.shape)
        return (1 - shares) * before + shares * after
