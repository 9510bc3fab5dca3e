"""What a live tracker does to tracks. Recordings are often smoothed, and a vehicle's are not."""

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.experts.learned.samples import Samples
from traj_agg_ros.experts.protocol import HISTORY_POSES

# The share of samples that get each fault. Noise is the common one, and all leave most untouched,
# so that the network stays sharp behind a good tracker.
_NOISY, _SLOW_TRACKER, _GAPS, _YOUNG = 0.35, 0.05, 0.1, 0.1
_NO_VELOCITY, _NO_CLASS, _NO_HEADING, _BACKWARDS = 0.2, 0.05, 0.05, 0.02


def augmented(samples: Samples, noise: float, random: np.random.Generator) -> Samples:
    """A copy with some rows made noisy, by up to `noise` metres, and some made incomplete."""
    count = len(samples)

    def some(share: float) -> Array:
        return np.flatnonzero(random.random(count) < share)

    def jitter(array: Array, rows: Array, scales: Array) -> None:
        draws = random.standard_normal((len(rows), *array.shape[1:]), np.float32)
        array[rows] += draws * scales.reshape(len(rows), *[1] * (array.ndim - 2), scales.shape[1])

    history, velocities = samples.history.copy(), samples.velocities.copy()
    classes, future = samples.classes.copy(), samples.future.copy()

    # The future is noisy too: the aggregator scores a prediction against the same tracker.
    rows = some(_NOISY)
    metres = noise * random.uniform(0.15, 1, (len(rows), 1)) ** 2
    radians = metres * random.uniform(0, 0.5, metres.shape)
    jitter(history, rows, np.hstack([metres, metres, radians]))
    jitter(future, rows, np.hstack([metres, metres, radians]))
    jitter(velocities, rows, metres * random.uniform(0, 4, metres.shape))
    origins = history[:, 0, -1, :2].copy()
    history[..., :2] -= origins[:, None, None]
    future[..., :2] -= origins[:, None]

    # A slow tracker, whose history is interpolated.
    rows, period = some(_SLOW_TRACKER), random.choice([2, 4, 5, 10])
    places = np.arange(HISTORY_POSES)
    early, late = places // period * period, -(-places // period) * period
    points = history[rows, :, :, :2]
    share = ((places - early) / period)[:, None]
    history[rows, :, :, :2] = (1 - share) * points[:, :, early] + share * points[:, :, late]

    # Dropped frames and young tracks. The present is always seen.
    unseen = np.zeros((count, HISTORY_POSES), bool)
    rows = some(_GAPS)
    draws = random.random((len(rows), HISTORY_POSES))
    unseen[rows] = draws < random.uniform(0, 0.6, (len(rows), 1))
    rows = some(_YOUNG)
    unseen[rows] |= places < random.integers(1, HISTORY_POSES, (len(rows), 1))
    unseen[:, -1] = False
    history[:, 0][unseen] = np.nan

    # Trackers that leave a field out, and headings that are unknown or point backwards.
    velocities[some(_NO_VELOCITY)] = np.nan
    classes[some(_NO_CLASS)] = 0
    history[some(_NO_HEADING), :, :, 2] = np.nan
    rows = some(_BACKWARDS)
    history[rows, 0, :, 2] += np.pi
    future[rows, :, 2] += np.pi
    return Samples(history, classes, velocities, future)
