"""Takes the zigzag out of paths that no vehicle could drive, and leaves all others alone."""

from functools import lru_cache

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture

_MAX_JERK = 20.0  # m/s³, at which an emergency stop sets in
_KINKS = 4  # steps of a harder jerk, which a sudden braking and its end at rest account for
_SMOOTHED_OVER = 0.25  # seconds: shorter than any manoeuvre, and longer than a network's noise


def smooth(mixture: Mixture, modes: Array) -> None:
    """Change the positions of those of `modes` that jerk too hard, and last the whole horizon."""
    if mixture.steps < 4:
        return
    paths = mixture.means[modes, :, :2]
    jerks = np.diff(paths, 3, axis=1) / mixture.time_step**3
    rough = (jerks[..., 0] ** 2 + jerks[..., 1] ** 2 > _MAX_JERK**2).sum(axis=1) > _KINKS
    rough &= mixture.lengths[modes] == mixture.steps
    mixture.means[modes[rough], :, :2] = _smoother(mixture.steps, mixture.time_step) @ paths[rough]


@lru_cache(maxsize=8)
def _smoother(steps: int, time_step: float) -> Array:
    """Whittaker's smoother on third differences, which keeps a steady acceleration as it is."""
    differences = np.diff(np.eye(steps), 3, axis=0)
    stiffness = min(_SMOOTHED_OVER / time_step, 30) ** 6  # more would lose float64's digits
    return np.linalg.inv(np.eye(steps) + stiffness * differences.T @ differences)
