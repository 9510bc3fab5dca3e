"""Tells a step in the vehicle's localisation, which moves all agents at once, from their motion."""

from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.frames import Array

_LEAST = 0.2  # m: a smaller step is lost in the errors of the predictions
_MAX_ACCELERATION = 8.0  # m/s²: an emergency stop, which all agents might share
_STANDS_OUT = 2.5  # times the usual miss, which a tracker's noise seldom reaches for most agents
_SMOOTHING = 0.3  # of the newest miss in the usual one, to follow a tracker that turns noisy


class StepDetector:
    def __init__(self) -> None:
        self._usual = 0.0  # the median miss in recent frames, in metres

    def suspects(self, misses: Array, gap: float) -> bool:
        """Whether most agents are further off their courses than usual, after `gap` seconds."""
        if len(misses) < 2:
            return False
        miss = _median(misses)
        threshold = _LEAST + _MAX_ACCELERATION * gap * gap + _STANDS_OUT * self._usual
        self._usual += _SMOOTHING * (min(miss, 2 * threshold) - self._usual)
        return miss > threshold


def fit_step(guesses: Sequence[Array], seen: Array) -> Array | None:
    """The 4 × 4 motion from the best of the guessed positions (A, 2) to those seen, if one fits."""
    fits = [_fit(guess @ [1, 1j], seen @ [1, 1j]) for guess in guesses]
    error, turn, shift = min(fits, key=lambda fit: fit[0])
    # A miss that either guess explains by itself is the agents' own motion.
    misses = [_median(np.hypot(*(seen - guess).T)) for guess in guesses]
    if error > misses[0] / 2 or min(misses) < _LEAST:
        return None
    step = np.eye(4)
    step[:2] = [[turn.real, -turn.imag, 0, shift.real], [turn.imag, turn.real, 0, shift.imag]]
    return step


def _fit(here: Array, there: Array) -> tuple[float, complex, complex]:
    """A rigid motion of complex points: the error that most stay within, its turn and shift."""
    turn, shift = 1 + 0j, complex(np.median((there - here).real), np.median((there - here).imag))
    for _ in range(2):  # each time without the agents that did something else
        errors = abs(turn * here + shift - there)
        fitting = errors <= 3 * np.median(errors) + 1e-6
        a, b = here[fitting], there[fitting]
        twist = np.vdot(a - a.mean(), b - b.mean())
        turn = twist / abs(twist) if len(a) > 2 and twist else 1 + 0j
        shift = b.mean() - turn * a.mean()
    return float(np.quantile(abs(turn * here + shift - there), 0.75)), turn, shift


def _median(values: Array) -> float:
    """The lower one, so that of two agents both must have moved."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
