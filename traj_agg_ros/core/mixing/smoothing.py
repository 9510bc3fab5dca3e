"""Takes the zigzag out of paths that no vehicle could drive, and leaves all others alone."""

from functools import lru_cache

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel

_MAX_JERK = 20.0  # m/s³, at which an emergency stop sets in
_KINKS = 4  # steps of a harder jerk, which a sudden braking and its end at rest account for
_SMOOTHED_OVER = 0.25  # seconds: shorter than any manoeuvre, and longer than a network's noise


def smooth(mixture: Mixture, modes: Array) -> None:
    """Change the positions of those of `modes` that jerk too hard, and last the whole horizon."""
    if mixture.steps < 4:
        return
    kinks = np.zeros(len(modes), np.int64)
    _count_kinks(mixture.means, modes, _MAX_JERK * mixture.time_step**3, kinks)
    if len(rough := modes[kinks > _KINKS]):
        rough = rough[mixture.lengths[rough] == mixture.steps]
        smoother = _smoother(mixture.steps, mixture.time_step)
        mixture.means[rough, :, :2] = smoother @ mixture.means[rough, :, :2]


@kernel
def _count_kinks(means: Array, modes: Array, most: float, kinks: Array) -> None:
    """Of each path's third differences, those that are over `most`."""
    for index in range(len(modes)):
        path = means[modes[index]]
        for step in range(len(path) - 3):
            x = path[step + 3, 0] - path[step, 0] - 3 * (path[step + 2, 0] - path[step + 1, 0])
            y = path[step + 3, 1] - path[step, 1] - 3 * (path[step + 2, 1] - path[step + 1, 1])
            kinks[index] += x * x + y * y > most * most


@lru_cache(maxsize=8)
def _smoother(steps: int, time_step: float) -> Array:
    """Whittaker's smoother on third differences, which keeps a steady acceleration as it is."""
    differences = np.diff(np.eye(steps), 3, axis=0)
    stiffness = min(_SMOOTHED_OVER / time_step, 30) ** 6  # more would lose float64's digits
    return np.linalg.inv(np.eye(steps) + stiffness * differences.T @ differences)
