"""Copies modes out of the experts' large arrays, in any order, at the speed of memory.

After a frame's idle time nothing is in the caches. Writing in order, and asking for rows before
they are needed, is then much quicker than scattering one expert's rows after another's.
"""

from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.addresses import address_of, copy_bytes, floats_at, prefetch, prefetch_bytes
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel

MEAN_BYTES, COVARIANCE_BYTES = 3 * 4, 4 * 4
_AHEAD = 16  # modes


class Paths(NamedTuple):
    """Where each of M modes is."""

    means: Array  # intp (M,): addresses
    covariances: Array  # intp (M,)
    shifts: Array  # float32 (M, 2): to add to x and y


@kernel
def locate(means: Array, covariances: Array, steps: int) -> tuple[int, int]:
    assert means.shape == (len(means), steps, 3)
    assert covariances.shape == (len(means), steps, 4)
    return address_of(means), address_of(covariances)


@kernel
def copy_poses(paths: Paths, steps: Array, poses: Array) -> None:
    """Fill float32 (steps, 7, M) with every mode's mean and covariance at these steps."""
    means, covariances, shifts = paths
    for mode in range(len(means)):
        mean, covariance = floats_at(means[mode]), floats_at(covariances[mode])
        shift_x, shift_y = shifts[mode, 0], shifts[mode, 1]
        soon = min(mode + _AHEAD, len(means) - 1)
        for index in range(len(steps)):
            step = steps[index]
            prefetch(means[soon] + step * MEAN_BYTES)
            prefetch(covariances[soon] + step * COVARIANCE_BYTES)
            poses[index, 0, mode] = mean[3 * step] + shift_x
            poses[index, 1, mode] = mean[3 * step + 1] + shift_y
            poses[index, 2, mode] = mean[3 * step + 2]
            for term in range(4):
                poses[index, 3 + term, mode] = covariance[4 * step + term]


@kernel
def copy_modes(paths: Paths, modes: Array, means: Array, covariances: Array) -> None:
    """Fill `means` and `covariances` with these modes."""
    _copy_rows(paths.covariances, modes, covariances)
    _copy_rows(paths.means, modes, means)
    shifts = paths.shifts
    for place in range(len(modes)):
        shift_x, shift_y = shifts[np.uint64(modes[place]), 0], shifts[np.uint64(modes[place]), 1]
        if shift_x != 0 or shift_y != 0:
            for step in range(means.shape[1]):
                means[place, step, 0] += shift_x
                means[place, step, 1] += shift_y


@kernel
def _copy_rows(addresses: Array, modes: Array, out: Array) -> None:
    start, size = address_of(out), out.strides[0]
    for place in range(len(modes)):
        soon = addresses[np.uint64(modes[min(place + _AHEAD, len(modes) - 1)])]
        prefetch_bytes(soon, size)
        copy_bytes(start + place * size, addresses[np.uint64(modes[place])], size)
