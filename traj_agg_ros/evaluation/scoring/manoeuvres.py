"""What each agent really did over the horizon, told from its path alone, since there is no map."""

import math

import numpy as np

from traj_agg_ros.core.frames import Array

MANOEUVRES = ("standing", "starting", "cruising", "braking", "turning", "changing_lane")
STANDING, STARTING, CRUISING, BRAKING, TURNING, CHANGING_LANE = range(len(MANOEUVRES))
NO_MANOEUVRE = -1

SPEED_SPAN = 0.5  # seconds that a speed is measured over, to average out a tracker's noise
_AT_REST = 0.5  # m/s
_STAYS_WITHIN = 1.0  # metres: a parked car's box wanders by less
_BRAKED = 2.0  # m/s lost, or half of the speed if that is less
_TURNED = math.radians(20)  # more than a lane change swings the course by
_LEAST_TURN = 2.0  # metres of travel, under which a course is mostly noise
_HALF_LANE = 1.5  # metres
_OFF_ARC = 0.5  # metres: a bend of the road is an arc, and a lane change is an S


def speeds_of(paths: Array, time_step: float) -> Array:
    """(B, 1 + K) for paths of x + iy: over the last `SPEED_SPAN`, or at first over the first."""
    span = min(max(round(SPEED_SPAN / time_step), 1), paths.shape[1] - 1)
    speeds = np.abs(paths[:, span:] - paths[:, :-span]) / (span * time_step)
    return speeds[:, np.maximum(np.arange(paths.shape[1]) - span, 0)]


def manoeuvres_of(paths: Array, time_step: float) -> Array:
    """int64 (B,) for complete (B, 1 + K) paths of x + iy. The first that fits is taken."""
    rows, seconds = np.arange(len(paths)), (paths.shape[1] - 1) * time_step
    first, last = speeds_of(paths, time_step)[:, [0, -1]].T
    onwards, backwards = paths - paths[:, :1], paths[:, -1:] - paths[:, ::-1]
    chord, travel = onwards[:, -1], np.abs(onwards).max(axis=1)

    # The courses at the two ends go by distance, so that one who stops still has a course.
    sixth = travel[:, None] / 6
    entering, leaving = (
        np.exp(1j * np.angle(legs[rows, (np.abs(legs) >= sixth).argmax(axis=1)]))
        for legs in (onwards, backwards)
    )
    one, other = (chord / entering).imag, (chord / leaving).imag  # an arc's are opposite
    fits = {
        STANDING: travel < min(_STAYS_WITHIN, _AT_REST * seconds),
        STARTING: first < _AT_REST,
        TURNING: (np.abs(np.angle(leaving / entering)) > _TURNED) & (travel > _LEAST_TURN),
        BRAKING: first - last > np.minimum(_BRAKED, first / 2),
        CHANGING_LANE: (np.maximum(abs(one), abs(other)) > _HALF_LANE)
        & (abs(one + other) / 2 > _OFF_ARC),
    }
    return np.select(list(fits.values()), list(fits), CRUISING)
