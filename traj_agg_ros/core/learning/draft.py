"""A frame on its way through the stages.

A is its agents, N experts, M modes, K steps, L lead times, and P those and the end of the horizon.
Points in the plane are complex, so that dividing by an agent's way gives along + i across.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents
from traj_agg_ros.core.frames import SECOND, Array, Mixture
from traj_agg_ros.core.mixing.modes import Forecasts, Modes
from traj_agg_ros.core.mixing.shifting import spline_through

LEADS = (0.5, 1.5, 3.0, 5.0)  # seconds ahead at which the stages decide, and learn
#: Each learns apart. Those at odd places stand.
KINDS = ("moving", "standing", "moving_pedestrian", "standing_pedestrian")
_APART = 1.25  # a lead time that the horizon cuts short must still be this times the one before


class Leads(NamedTuple):
    """As many of LEADS as the horizon has room for, and then its end unless that is the last."""

    steps: Array  # int64 (P,)
    seconds: Array  # (P,)
    times: tuple[tuple[int, int, float], ...]  # for each lead time: its place, step and seconds
    middle: int  # the point nearest to the middle of the horizon
    spline: Array  # float32 (L, K): from values at the lead times to a smooth curve from 0
    lines: Array  # float32 (L, K): and to straight lines between them
    squares: Array  # float32 (P, K): from values at all P to ones that grow with the square of time


class Moving(NamedTuple):
    """The one estimate of each agent's motion."""

    kinds: Array  # int64 (A,): places in KINDS
    starts: Array  # complex (A,): where it is, from the origin of its modes
    ways: Array  # complex (A,): the unit vector along which it goes or faces
    velocities: Array  # complex (A,)
    trends: Array  # complex (A, TRENDS): how that has been changing
    settled: Array  # (A,): from 0 just after its track began or stepped, to 1


class Misses(NamedTuple):
    """The one record of each expert's misses. Each is in metres, along + i across."""

    usual: Array  # complex (KINDS, N, P)
    departures: Array  # (KINDS, N, P): its usual distance from a constant velocity
    present: Array  # complex (A, N): its latest on this agent, at the first lead time
    least: Array  # complex (A, P): the least usual miss among this agent's experts


class Draft(NamedTuple):
    """A stage changes no array of it, but returns a new draft. So a stage can be skipped."""

    #: Until it is reduced, it has every mode by agent and then by expert, and the probabilities of
    #: each expert's modes sum to 1. It has covariances and `sources`.
    mixture: Mixture
    modes: Modes
    forecasts: Forecasts  # as the experts answered
    leads: Leads
    weights: Array  # (A, N): 0 where an expert gave nothing, and equal until they are weighed
    guarded: Array  # bool (A,): the guard will list its expert's own modes first
    agents: Agents  # the table of agents, as of this frame
    rows: Array  # int64 (A,): in that table, or −1 for an agent that is not tracked
    slots: Array  # int64 (A,): in the stages' arrays, or 0 for such an agent
    period: int  # the tracker's, in nanoseconds
    motion: Moving
    misses: Misses
    shifts: Array | None = None  # complex (M, P): the correction, until the modes are reduced
    shared: Array | None = None  # (N,): the weights over all agents
    leeway: Array | None = None  # (A, P): how far a first mode can move, and lose no expert's path


def steps_at(leads: tuple[float, ...], period: int, mixture: Mixture) -> tuple[int, ...]:
    """The distinct steps at which these lead times are scored, rising."""
    return _steps_at(leads, period / SECOND, mixture.time_step, mixture.steps)


def leads_of(period: int, mixture: Mixture) -> Leads:
    return _leads(steps_at(LEADS, period, mixture), mixture.time_step, mixture.steps)


@lru_cache(maxsize=32)
def _steps_at(leads: Sequence[float], period: float, step: float, steps: int) -> tuple[int, ...]:
    if period > 1.5 * step:  # between a slow tracker's frames, the truth is only a guess
        leads = [max(round(lead / period), 1) * period for lead in leads]
    return tuple(sorted({min(max(round(lead / step), 1), steps) - 1 for lead in leads}))


@lru_cache(maxsize=32)
def _leads(wanted: Sequence[int], time_step: float, steps: int) -> Leads:
    known = [wanted[0]]
    for step in wanted:
        known += [step] * (step + 1 >= _APART * (known[-1] + 1))
    every = np.unique([*known, steps - 1])
    squares = _lines(every, steps) * (np.arange(1, steps + 1) / (every[:, None] + 1)) ** 2
    curves = spline_through(known, steps, time_step), _lines(known, steps), squares
    times = tuple((lead, step, (step + 1) * time_step) for lead, step in enumerate(known))
    middle = int(abs(every - every[-1] / 2).argmin())
    return Leads(
        every, (every + 1) * time_step, times, middle, *(own.astype(np.float32) for own in curves)
    )


def _lines(known: Sequence[int] | Array, steps: int) -> Array:
    return np.array([np.interp(np.arange(steps), known, row) for row in np.eye(len(known))])
