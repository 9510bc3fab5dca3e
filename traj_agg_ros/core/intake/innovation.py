"""How far to move an old prediction, given how its agent has departed from it since.

With an exact tracker, the path should take up the agent's position and velocity. With a noisy one,
much of that departure is noise. The expert shows what is right each time that it answers again, so
the gains are fitted to how its answers change, starting from those for an exact tracker.
"""

import math

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.intake.path_states import mean_states_at
from traj_agg_ros.core.intake.recent import RecentTracks

_KNOTS = np.array([0.1, 0.33, 0.85])  # where the gains are fitted, as shares of the horizon
_LONGEST = 3.0  # seconds of horizon. Beyond that, the fitted part of a move stays as it is
_KEPT = 0.95  # of the sums at each answer, so the last 20 or so count
_RIDGE = 0.02  # m², which holds the gains at their start until the departures add up to more
_USUAL = 3.0  # times the mean: what a departure has beyond that is news, and is taken up whole
_FLOOR = 0.1  # metres. A sample counts as 1 / (its change + this), which resists outliers
_MAX_ACCELERATION = 8.0  # m/s², a full brake: a velocity that changed faster is not believed


def departures(answer: Mixture, tracks: Tracks, recent: RecentTracks) -> Array:
    """(A, 3, 2): the tracked position and velocity less the predicted, now, and the velocity's when
    the prediction was fresh. The position is NaN for an agent that is not in `tracks`."""
    then, rows = recent.nearest(answer.stamp), find_unsorted(tracks.ids, answer.ids)
    predicted = mean_states_at(answer, tracks.stamp)
    found = np.empty((len(rows), 3, 2))
    found[:, 0] = take_rows(tracks.poses[:, :2], rows, math.nan) - answer.origins - predicted[:, :2]
    found[:, 1] = take_rows(recent.velocities(tracks), rows, math.nan) - predicted[:, 2:]
    found[:, 2] = take_rows(recent.velocities(then), find_unsorted(then.ids, answer.ids), math.nan)
    found[:, 2] -= mean_states_at(answer, then.stamp)[:, 2:]
    limit = 1 + _MAX_ACCELERATION * (tracks.stamp - answer.stamp) / SECOND
    found[:, 1:][~(np.hypot(found[:, 1:, 0], found[:, 1:, 1]) <= limit)] = 0
    return found


class Gains:
    """One expert's. Ridge regression, with x and y as samples alike, so the axes do not matter."""

    def __init__(self) -> None:
        self._squares, self._products = np.zeros((3, 3)), np.zeros((3, len(_KNOTS)))
        self._sizes = np.zeros(4)  # the sums of each departure's length, and their count
        self.learned = {"squares": self._squares, "products": self._products, "sizes": self._sizes}

    def learn(self, old: Mixture, new: Mixture, recent: RecentTracks) -> None:
        tracks, rows = recent.nearest(new.stamp), find_unsorted(new.ids, old.ids)
        found, leads = departures(old, tracks, recent), _leads(new)
        changes = np.empty((len(rows), len(leads), 2))
        for index, lead in enumerate(leads):
            stamp = tracks.stamp + nanoseconds(lead)
            later = take_rows(new.origins + mean_states_at(new, stamp)[:, :2], rows, math.nan)
            changes[:, index] = later - old.origins - mean_states_at(old, stamp)[:, :2]
        known = np.isfinite(found[:, 0, 0] + changes[:, 0, 0])
        found, changes = found[known], changes[known]

        lengths = np.hypot(found[..., 0], found[..., 1])
        self._sizes[:] = _KEPT * self._sizes + [*lengths.sum(0), len(found)]
        usual = self._usual(found)
        weights = _FLOOR / (np.hypot(changes[..., 0], changes[..., 1]).mean(axis=1) + _FLOOR)
        missing = changes - _exact(found, leads)
        squares = np.einsum("a,aix,ajx->ij", weights, usual, usual)
        self._squares[:] = _KEPT * self._squares + squares
        products = np.einsum("a,aix,akx->ik", weights, usual, missing)
        self._products[:] = _KEPT * self._products + products

    def moves(self, answer: Mixture, found: Array) -> Array:
        """(A, K, 2): what to add to each agent's paths at each step."""
        leads, knots = np.arange(1, answer.steps + 1) * answer.time_step, [0, *_leads(answer)]
        fitted = np.linalg.solve(self._squares + _RIDGE * np.eye(3), self._products)
        gains = np.array([np.interp(leads, knots, [0, *row]) for row in fitted])
        return _exact(found, leads) + gains.T @ self._usual(found)

    def _usual(self, found: Array) -> Array:
        limits = _USUAL * self._sizes[:3] / max(self._sizes[3], 1.0)
        lengths = np.hypot(found[..., 0], found[..., 1])
        return found * np.minimum(limits / (lengths + 1e-9), 1)[..., None]


def _exact(found: Array, leads: Array) -> Array:
    return found[:, None, 0] + leads[:, None] * found[:, None, 1]


def _leads(answer: Mixture) -> Array:
    return _KNOTS * min(answer.steps * answer.time_step, _LONGEST)
