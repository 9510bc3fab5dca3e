"""The check on what a stage gives, so that only finite and valid numbers go out."""

import math
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.draft import Draft

_NOTHING = np.empty(0, np.float32)


def check_changes(old: Draft, new: Draft) -> None:
    """Raises ValueError, and names the field, if something new in `new` is not valid."""
    for name, before, after in zip(Draft._fields, old, new, strict=True):
        if after is before or after is None:
            continue
        if isinstance(after, Mixture):
            valid = _is_valid(old.mixture, after)
        else:
            arrays: Any = after if isinstance(after, tuple) else (after,)
            valid = all(map(_is_finite, arrays))
        if not valid:
            raise ValueError(f"`{name}` has a number that is not valid")


def _is_finite(array: Array) -> bool:
    if (kind := array.dtype.kind) not in "fc":
        return True
    return _are_finite(array.ravel().view(float) if kind == "c" else array.ravel())


def _is_valid(old: Mixture, new: Mixture) -> bool:
    assert new.covariances is not None
    means = _NOTHING if new.means is old.means else new.means.ravel()
    covariances = _NOTHING if new.covariances is old.covariances else new.covariances.ravel()
    return _are_valid(new.probabilities, means, covariances)


@kernel
def _are_finite(values: Array) -> bool:
    finite = True
    for index in range(len(values)):
        finite &= abs(values[index]) < math.inf
    return finite


@kernel
def _are_valid(probabilities: Array, means: Array, covariances: Array) -> bool:
    valid: Any = True
    most = np.float32(1e30)
    for index in range(len(probabilities)):
        valid &= (probabilities[index] >= 0) & (probabilities[index] < 2)
    for index in range(len(means)):
        valid &= abs(means[index]) < most
    for pose in range(len(covariances) // 4):
        xx, xy = np.float64(covariances[4 * pose]), np.float64(covariances[4 * pose + 1])
        yy, hh = np.float64(covariances[4 * pose + 2]), np.float64(covariances[4 * pose + 3])
        valid &= (xx > 0) & (hh > 0) & (xx * yy > xy * xy) & (xx + yy + hh < most)
    return bool(valid)
