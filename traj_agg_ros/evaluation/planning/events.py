"""How long before a vehicle brakes hard, or starts, each model foresees it without a break.

An event is found as it comes over the horizon, and is then followed until it happens.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import find_rows, take_rows
from traj_agg_ros.evaluation.planning.situation import Situation
from traj_agg_ros.evaluation.scoring.manoeuvres import SPEED_SPAN, speeds_of

_HARD_BRAKING, _BRAKING_SPAN = 3.75, 1.5  # m/s lost in these seconds. Half of it is foreseeing it
_ONE_STOP = 5.0  # seconds in which more braking is the same event
_STOOD_WITHIN, _STOOD_FOR = 0.3, 2.0  # metres and seconds
_STARTED = 2.0  # metres from where it stood. Half of it is foreseeing it
_SLACK = 0.01  # seconds that a tracker's stamps may wander by
SPAN = max(_STOOD_FOR, _BRAKING_SPAN + SPEED_SPAN)  # seconds of a path that an event is told from


@dataclass(slots=True)
class Event:
    agent: int
    time: float
    braking: bool  # or else a start
    speed: float  # m/s that a model must predict it to fall to
    place: complex  # where it stood
    #: Seconds, for each model. NaN for one that was not scored throughout.
    warnings: Array = field(default_factory=lambda: np.zeros(1))


class Spotter:
    """Finds the events at the ends of paths, as those move on from frame to frame."""

    def __init__(self) -> None:
        self._ids = np.empty(0, np.uint64)
        self._places = np.empty(0, complex)  # where each last stood, or NaN
        self._braked = np.empty(0)  # when each last did

    def add(
        self, ids: Array, paths: Array, vehicles: Array, time: float, time_step: float
    ) -> list[Event]:
        """`paths` are (B, 1 + K) of x + iy. They last for `SPAN` or more, and end at `time`."""
        rows, ends = find_rows(self._ids, ids), paths[:, -1]
        lately = paths[:, -1 - int(_STOOD_FOR / time_step) :]
        stood = np.abs(lately - ends[:, None]).max(axis=1) < _STOOD_WITHIN
        places = np.where(stood, ends, take_rows(self._places, rows, np.nan))
        starts = vehicles & (np.abs(ends - places) > _STARTED)

        speeds = speeds_of(paths, time_step)
        before, after = speeds[:, [-1 - round(_BRAKING_SPAN / time_step), -1]].T
        braked = take_rows(self._braked, rows, -np.inf)
        brakes = vehicles & (before - after >= _HARD_BRAKING) & (time - braked > _ONE_STOP + _SLACK)
        events = [
            Event(int(ids[row]), time, braking, (before[row] + after[row]) / 2, places[row])
            for braking, found in ((True, brakes), (False, starts))
            for row in found.nonzero()[0]
        ]
        places[starts], braked[brakes] = np.nan, time
        self._ids, self._places, self._braked = ids, places, braked
        return events


class Events:
    def __init__(self) -> None:
        self._open: list[Event] = []
        self._spotter = Spotter()

    def add(self, situation: Situation, paths: Array, scored: Array) -> Iterator[Event]:
        """The events that have now happened. `paths` are the models' (N, B, K) top modes."""
        time_step, horizon = situation.time_step, situation.steps * situation.time_step
        if horizon >= SPAN - _SLACK:
            ahead = situation.ids, situation.paths, situation.vehicles
            self._open += self._spotter.add(*ahead, situation.time + horizon, time_step)
        events, self._open = self._open, []
        rows = find_rows(situation.ids, np.array([event.agent for event in events], np.uint64))
        for event, row in zip(events, rows.tolist(), strict=True):
            lead = event.time - situation.time
            if lead < (SPEED_SPAN if event.braking else 2 * _SLACK) - _SLACK:
                yield event
            elif row >= 0:
                now, path = situation.paths[row, 0], paths[:, row]
                then = position_at(now, path, lead / situation.time_step)
                if event.braking:
                    before = position_at(now, path, (lead - SPEED_SPAN) / situation.time_step)
                    foreseen = np.abs(then - before) / SPEED_SPAN <= event.speed
                else:
                    foreseen = np.abs(then - event.place) >= _STARTED / 2
                event.warnings = np.maximum(event.warnings, lead) * foreseen
                event.warnings[~scored[:, row]] = np.nan
                self._open.append(event)


def position_at(present: Array, paths: Array, steps: float) -> Array:
    """Where (..., K) paths that leave from `present` are after a number of steps, whole or not."""
    steps = min(max(steps, 0), paths.shape[-1])
    whole = min(int(steps), paths.shape[-1] - 1)
    before = paths[..., whole - 1] if whole else present
    return before + (steps - whole) * (paths[..., whole] - before)
