"""Where a predicted path is between its steps, and before the first."""

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture
from traj_agg_ros.core.jit import helper, kernel, read_only


def states_at(answer: Mixture, stamp: int) -> Array:
    """(M, 4): each mode's position, from its agent's origin, and its velocity at this time."""
    states = np.empty((len(answer.means), 4))
    time = (stamp - answer.stamp) / SECOND
    _fill_states(read_only(answer.means), answer.lengths, answer.time_step, time, states)
    return states


def mean_states_at(answer: Mixture, stamp: int) -> Array:
    """(A, 4): the same, averaged over each agent's modes."""
    weighted = states_at(answer, stamp) * answer.probabilities[:, None]
    return np.add.reduceat(weighted, answer.starts[:-1]) if len(weighted) else weighted


@kernel
def _fill_states(
    means: Array, lengths: Array, time_step: float, time: float, states: Array
) -> None:
    for mode in range(len(means)):
        for axis in range(2):
            position, slope = _parabola(means, mode, axis, int(lengths[mode]), time / time_step - 1)
            states[mode, axis], states[mode, 2 + axis] = position, slope / time_step


@helper
def _parabola(means: Array, mode: int, axis: int, length: int, place: float) -> tuple[float, float]:
    """The value and slope at a place among the steps, through the three that are nearest."""
    if length == 1:  # all that is known is that it left its origin
        return means[mode, 0, axis] * (place + 1), np.float64(means[mode, 0, axis])
    first = max(min(int(place - 0.5), length - 3), 0)
    a, b = np.float64(means[mode, first, axis]), np.float64(means[mode, first + 1, axis])
    bend = means[mode, first + 2, axis] - 2 * b + a if length > 2 else 0.0
    t = place - first
    return a + t * (b - a + (t - 1) * bend / 2), b - a + (t - 0.5) * bend
