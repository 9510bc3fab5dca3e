"""Carries an expert's older prediction forward, to a frame that it has not answered.

What is past is cut off, the rest is moved onto the newest track, and each path goes on past its
end as it was turning, so that it keeps its horizon. Each step keeps its covariance.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.agents import reach
from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.intake.innovation import Gains, departures
from traj_agg_ros.core.intake.recent import RecentTracks
from traj_agg_ros.core.jit import helper, kernel, read_only

_CREEP = 0.1  # m/s, which keeps the ratio of two speeds near zero defined
_STILL = 0.05  # metres: moves shorter than this have no direction


class Carrier:
    """For one expert."""

    def __init__(self, recent: RecentTracks) -> None:
        self._recent, self._gains = recent, Gains()
        self.learned = self._gains.learned
        self._last: Mixture | None = None  # the answer that it learned from last

    def learn(self, answer: Mixture) -> None:
        """Fit the gains to how `answer` differs from the one before. A second call does nothing."""
        if self._last and 0 < answer.stamp - self._last.stamp <= SECOND:
            self._gains.learn(self._last, answer, self._recent)
        self._last = answer

    def carry(self, answer: Mixture, stamp: int, tracks: Tracks | None) -> Mixture:
        """`answer` as of `stamp`. With no `tracks` for that time, it is only cut and extended."""
        age = (stamp - answer.stamp) / SECOND
        moves = np.zeros((len(answer.ids), answer.steps + 1, 2))
        origins, kept = answer.origins, np.ones(len(answer.ids), bool)
        if tracks is not None:
            self.learn(answer)
            found = departures(answer, tracks, self._recent)
            moves[:, 0], moves[:, 1:] = found[:, 0], self._gains.moves(answer, found)
            # An agent that has left is NaN here. One that is out of reach has changed ids.
            origins = take_rows(tracks.poses[:, :2], find_unsorted(tracks.ids, answer.ids), np.nan)
            kept = np.hypot(*found[:, 0].T) <= reach(age, 1.0)
            if not kept.all():  # unless it has held its course, and was only predicted badly
                then = self._recent.nearest(answer.stamp)
                courses = then.poses[:, :2] + age * self._recent.velocities(then)
                courses = take_rows(courses, find_unsorted(then.ids, answer.ids), np.nan)
                kept |= np.hypot(*(origins - courses).T) <= reach(age, 1.0)
            moves += (answer.origins - origins)[:, None]

        means, shift = np.empty_like(answer.means), age / answer.time_step
        modes = answer.owners, answer.lengths
        _advance(read_only(answer.means), modes, moves, shift, _CREEP * answer.time_step, means)
        carried = replace(answer, stamp=stamp, origins=origins, means=means)
        return carried if kept.all() else carried.select(kept)


@kernel
def _advance(
    means: Array, modes: tuple[Array, Array], moves: Array, shift: float, creep: float, new: Array
) -> None:
    """Take each path `shift` steps later. `moves` (A, 1 + K, 2) are for now and for each step."""
    owners, lengths = modes
    for mode in range(len(means)):
        agent, last, pace = owners[mode], int(lengths[mode]) - 1, 0.0
        x, y = moves[agent, 0, 0], moves[agent, 0, 1]
        last_turn = _last_turn(means, mode, last, min(math.ceil(shift), last // 2))
        for step in range(means.shape[1]):
            place = min(step, last) + shift
            early = max(min(int(place), last - 1), 0)
            late, share = min(early + 1, last), place - early
            dx = np.float64(means[mode, late, 0]) - means[mode, early, 0]
            dy = np.float64(means[mode, late, 1]) - means[mode, early, 1]
            # A mode that brakes loses the added velocity with its own, or it would then roll back.
            own = math.sqrt(dx * dx + dy * dy) + creep
            pace = own if step == 0 else pace
            if step <= last:
                x += min(own / pace, 1.0) * (moves[agent, step + 1, 0] - moves[agent, step, 0])
                y += min(own / pace, 1.0) * (moves[agent, step + 1, 1] - moves[agent, step, 1])
            turn = wrap(np.float64(means[mode, late, 2]) - means[mode, early, 2])
            moved, turned = complex(dx, dy) * min(share, 1.0), turn * min(share, 1.0)
            if share > 1:  # along the chord of an arc, from the direction of the last step
                moved += complex(dx, dy) * cmath.rect(share - 1, last_turn * share / 2)
                turned += last_turn * (share - 1)
            new[mode, step, 0] = means[mode, early, 0] + moved.real + x
            new[mode, step, 1] = means[mode, early, 1] + moved.imag + y
            new[mode, step, 2] = wrap(means[mode, early, 2] + turned)


@helper
def _last_turn(means: Array, mode: int, last: int, span: int) -> float:
    """Radians a step, between the last `span` steps and those before. Doubling back is none."""
    if span < 1:
        return 0.0
    middle = complex(means[mode, last - span, 0], means[mode, last - span, 1])
    before = middle - complex(means[mode, last - 2 * span, 0], means[mode, last - 2 * span, 1])
    turn = (complex(means[mode, last, 0], means[mode, last, 1]) - middle) * before.conjugate()
    return cmath.phase(turn) / span if turn.real > _STILL**2 else 0.0
