"""Predictors that need no training and no map.

The constants were fitted to recorded traffic, with and without added tracker noise.
docs/experts.md names the recordings, and gives the coverage on parts that were not used.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import AgentClass, Array, Mixture
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.options import Table, option
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.motion import Motion, estimate_motion
from traj_agg_ros.experts.placement import placed
from traj_agg_ros.experts.protocol import Scene

# How far agents stray from a mode after 1 s. The rows are along, across and heading. The columns
# multiply 1, moving, town speed, |acceleration along| and |acceleration across|.
_DRIFT = np.array(
    [
        [0.022, 0.054, 0.504, 0.446, 0.021],
        [0.002, 0.015, 0.057, 0.006, 0.421],
        [0.042, 0.000, 0.002, 0.001, 0.091],
    ]
)
_GROWTH = np.array([1.45, 1.5, 0.8])  # the power of time that each row grows by
_FLOOR = np.array([0.02, 0.02, 0.01])  # m, m and rad: no tracker is more exact
_INFLATION = 1.3  # the filter's own variance is too small by this factor
_TREND_SECONDS = 3.4  # an acceleration fades with this time constant
_ON_FOOT = 0.3  # of a vehicle's braking and acceleration
_UNKNOWN_HEADING = 0.5  # radians between the way an agent moves and the way it may face


@dataclass(frozen=True)
class _Kinematic(Table):
    horizon: float = option(3.0, "Seconds to predict.", low=0.1, high=30)
    time_step: float = option(0.1, "Seconds between poses.", low=0.03, high=5)

    #: A row for each mode: its probability at rest and at speed; the share of the present
    #: acceleration that it keeps; its own acceleration and rate of turn; its share of `_DRIFT`.
    _modes: ClassVar[Array]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time_step > self.horizon:
            raise UserError(f"`time_step` {self.time_step:g} is beyond `horizon` {self.horizon:g}")

    def predict(self, scene: Scene) -> Mixture:
        tracks = scene.tracks
        motion = estimate_motion(scene.history, tracks.velocities)
        times = np.arange(1, round(self.horizon / self.time_step) + 1) * self.time_step
        on_foot = np.isin(tracks.labels, (AgentClass.PEDESTRIAN, AgentClass.ANIMAL))

        speed = np.hypot(*motion.state[:, 1].T)
        moving = speed / (1 + speed)
        town_speed = speed / (1 + (speed / 5) ** 2)  # highest at 5 m/s, where agents vary the most
        poses = np.empty((len(speed), len(self._modes), len(times), 7), np.float32)
        _roll_out(motion.state, on_foot, town_speed, self._modes, times, poses)

        activity = np.column_stack(
            [np.ones_like(speed), moving, town_speed, abs(motion.state[:, 2])]
        )
        drift = (activity @ _DRIFT.T)[:, None, None] * self._modes[:, None, 5:]
        variances = (drift * times[:, None] ** _GROWTH) ** 2
        variances += _tracker_variance(scene, motion, times)
        variances[on_foot, :, :, 1] = variances[on_foot, :, :, :2].max(axis=3)  # they can sidestep
        poses[..., 3:6] = np.sqrt(variances)
        probabilities = np.column_stack([1 - moving, moving]) @ self._modes[:, :2].T
        return placed(tracks, motion, self.time_step, probabilities, poses)


class ConstantVelocity(_Kinematic):
    """One mode: straight on, at the present velocity."""

    _modes = np.array([[1, 1, 0, 0, 0, 0.7, 1.2, 1.0]])


class Manoeuvres(_Kinematic):
    """Six modes."""

    _modes = np.array(
        [
            [0.74, 0.64, 0, 0.0, 0.00, 0.53, 0.75, 0.30],  # straight on
            [0.04, 0.23, 1, 0.0, 0.00, 0.31, 0.31, 0.30],  # go on accelerating and turning as now
            [0.08, 0.04, 0, -1.2, 0.0, 0.33, 0.33, 0.30],  # brake
            [0.04, 0.03, 0, 1.0, 0.00, 3.20, 2.00, 0.80],  # accelerate
            [0.05, 0.03, 0, 0.0, 0.12, 1.00, 3.10, 3.30],  # turn left
            [0.05, 0.03, 0, 0.0, -0.12, 1.0, 3.10, 3.30],  # turn right
        ]
    )


def _tracker_variance(scene: Scene, motion: Motion, times: Array) -> Array:
    """(A, 1, K, 3): from not knowing the present state, and from the noise in later tracks."""
    (position, shared), (_, velocity) = motion.covariance[:, :2, :2, None].transpose(1, 2, 0, 3)
    plane = motion.noise[:, None] ** 2 + _INFLATION * (
        position + times * (2 * shared + times * velocity)
    )

    # Second differences leave 6 times the variance of white noise. A heading that flips counts.
    headings = scene.history[:, :, 2]
    squares = wrap(np.diff(headings, 2)) ** 2 / 6
    jitter = (np.nansum(squares, 1) + (motion.noise / 4) ** 2) / (np.isfinite(squares).sum(1) + 1)
    heading = 2 * jitter + _UNKNOWN_HEADING**2 * np.isnan(headings[:, -1])
    variances = np.stack(np.broadcast_arrays(plane, plane, heading[:, None]), axis=2)
    return variances[:, None] + _FLOOR**2


@kernel
def _roll_out(
    states: Array, on_foot: Array, town_speeds: Array, modes: Array, times: Array, poses: Array
) -> None:
    """Fill in each pose's mean and the tilt of its ellipse."""
    time_step = times[0]
    for agent in range(len(states)):
        (vx, vy), (ax, ay) = states[agent, 1], states[agent, 2]
        present_rate = ay * math.hypot(vx, vy) / (1 + vx * vx + vy * vy)
        for mode in range(len(modes)):
            kept, acceleration, rate = modes[mode, 2:5]
            acceleration *= _ON_FOOT if on_foot[agent] else 1
            rate = kept * present_rate + rate * (town_speeds[agent] / 2.5) ** 2
            x, y = states[agent, 0]
            turn = 0.0
            for step in range(len(times)):
                time = times[step] - time_step / 2
                trend = kept * ax * _TREND_SECONDS * (1 - math.exp(-time / _TREND_SECONDS))
                forward = max(vx + trend + acceleration * time, min(vx, 0))  # braking ends at rest
                swing = rate * time_step if forward else 0.0
                cos, sin = math.cos(turn + swing / 2), math.sin(turn + swing / 2)
                x += (cos * forward - sin * vy) * time_step
                y += (sin * forward + cos * vy) * time_step
                turn += swing
                pose = poses[agent, mode, step]
                pose[0], pose[1], pose[2], pose[6] = x, y, turn, turn / 2
