"""How each agent is moving now, and how well that is known: a Kalman filter over its history."""

import math
from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.experts.protocol import HISTORY_STEP

_JERK = 0.1  # m²/s⁵: the spectral density of the filter's white jerk
_SPEED_PRIOR, _ACCELERATION_PRIOR = 15.0, 1.0  # standard deviations before the first sighting
_MIN_NOISE, _USUAL_NOISE = 0.01, 0.1  # metres: a smoothed track's, and a live tracker's
_VELOCITY_NOISE = 0.02  # m/s, of a velocity from a tracker whose positions are exact
_VELOCITY_NOISE_PER_METRE = 2.0  # and what each metre of position noise adds to it
_GATE = 9.0  # squared standard deviations, past which a tracker's velocity is trusted less
_SLACK = 1.5  # m/s that it may always differ by from what the positions say
_MOVING = 0.5  # m/s: the direction of slower motion is mostly noise
_CREEPING = 0.1  # m/s: slower motion has no braking to end


@dataclass(slots=True)
class Motion:
    """Each agent's state in its own frame: from its tracked position, with x along `axis`."""

    axis: Array  # (A,): the way it faces or travels, never unknown or backwards
    heading: Array  # (A,): the tracker's, or `axis` where that is unknown
    state: Array  # (A, 3, 2): position, velocity and acceleration
    covariance: Array  # (A, 3, 3): of those three, the same along and across
    noise: Array  # (A,): the tracker's position noise, in metres


def estimate_motion(history: Array, velocities: Array | None) -> Motion:
    """From a scene's history, and the tracker's velocities where it gives any."""
    points = np.ascontiguousarray(history[:, :, :2] - history[:, -1:, :2], np.float64)
    measured = np.full((len(points), 2), np.nan)
    if velocities is not None:
        measured[:] = velocities
    noise = _position_noise(points)
    state, covariance = _filter(points, measured, noise)

    heading, (vx, vy) = history[:, -1, 2], state[:, 1].T
    course = np.arctan2(vy, vx)
    moving = np.hypot(vx, vy) > _MOVING + 2 * np.sqrt(covariance[:, 1, 1])
    astray = moving & (np.cos(course - heading) < math.cos(math.pi / 6))
    axis = np.where(np.isnan(heading) | astray, course, heading)
    heading = np.where(np.isnan(heading), axis, heading)
    return Motion(axis, heading, rotated(state, -axis[:, None]), covariance, noise)


def rotated(points: Array, angle: Array) -> Array:
    """Points (..., 2), turned by angles that broadcast to (...)."""
    cos, sin, x, y = np.cos(angle), np.sin(angle), points[..., 0], points[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def _position_noise(points: Array) -> Array:
    """Third differences cancel smooth motion, and leave 20 times the variance of white noise."""
    squares = np.square(np.diff(points, 3, axis=1)).mean(axis=2) / 20
    counts, sums = np.isfinite(squares).sum(axis=1), np.nansum(squares, axis=1)
    # A young track says little about its own noise, so it borrows from the others.
    settled = counts >= 5
    usual = np.median(sums[settled] / counts[settled]) if settled.any() else _USUAL_NOISE**2
    borrowed = np.maximum(5 - counts, 0)
    return np.sqrt((sums + borrowed * usual) / (counts + borrowed) + _MIN_NOISE**2)


@kernel
def _filter(points: Array, velocities: Array, noise: Array) -> tuple[Array, Array]:
    states, covariances = np.zeros((len(points), 3, 2)), np.zeros((len(points), 3, 3))
    for agent in range(len(points)):
        state, covariance, seen = states[agent], covariances[agent], 0
        covariance[0, 0] = 1e6
        covariance[1, 1], covariance[2, 2] = _SPEED_PRIOR**2, _ACCELERATION_PRIOR**2
        way_x = way_y = 0.0  # its velocity when it last clearly moved
        for x, y in points[agent]:
            if seen:
                _advance(state, covariance)
            if math.isnan(x):
                continue
            _observe(state, covariance, 0, x, y, noise[agent] ** 2)
            seen += 1
            if state[1, 0] * way_x + state[1, 1] * way_y < 0:
                _come_to_rest(state, covariance, x, y, noise[agent] ** 2)
                way_x = way_y = 0.0
            elif math.hypot(state[1, 0], state[1, 1]) > _CREEPING + 2 * math.sqrt(covariance[1, 1]):
                way_x, way_y = state[1, 0], state[1, 1]
        vx, vy = velocities[agent]
        if 0 < math.hypot(vx, vy) < 1e3:  # trackers that have no velocity give NaN or zeros
            variance = _VELOCITY_NOISE**2 + (_VELOCITY_NOISE_PER_METRE * noise[agent]) ** 2
            # One that the positions contradict may be in the body frame, or in km/h.
            surprise = (vx - state[1, 0]) ** 2 + (vy - state[1, 1]) ** 2
            if seen > 1 and surprise > _SLACK**2 + _GATE * (variance + covariance[1, 1]):
                variance = max(variance, surprise)
            _observe(state, covariance, 1, vx, vy, variance)
    return states, covariances


@helper
def _advance(state: Array, covariance: Array) -> None:
    dt = HISTORY_STEP
    for matrix in (state, covariance):
        for column in range(matrix.shape[1]):
            matrix[0, column] += dt * matrix[1, column] + dt * dt / 2 * matrix[2, column]
            matrix[1, column] += dt * matrix[2, column]
    gains = (dt * dt / 6, dt / 2, 1.0)
    for row in range(3):
        covariance[row, 0] += dt * covariance[row, 1] + dt * dt / 2 * covariance[row, 2]
        covariance[row, 1] += dt * covariance[row, 2]
        for column in range(3):
            covariance[row, column] += _JERK * dt * gains[row] * gains[column]


@helper
def _come_to_rest(state: Array, covariance: Array, x: float, y: float, variance: float) -> None:
    """Start afresh where the velocity passes through zero, since braking ends there.

    The filter would carry the deceleration on. Now only later sightings can show reversing.
    """
    state[:], covariance[:] = 0.0, 0.0
    state[0, 0], state[0, 1], covariance[0, 0] = x, y, variance
    covariance[1, 1], covariance[2, 2] = _MOVING**2, _ACCELERATION_PRIOR**2


@helper
def _observe(
    state: Array, covariance: Array, which: int, x: float, y: float, variance: float
) -> None:
    """Measure the position (`which` is 0) or the velocity (1)."""
    shared = (covariance[0, which], covariance[1, which], covariance[2, which])
    dx, dy, total = x - state[which, 0], y - state[which, 1], shared[which] + variance
    for row in range(3):
        state[row, 0] += shared[row] / total * dx
        state[row, 1] += shared[row] / total * dy
        for column in range(3):
            covariance[row, column] -= shared[row] * shared[column] / total
