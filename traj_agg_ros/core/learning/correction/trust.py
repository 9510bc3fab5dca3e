"""How much of a proposed shift has earned its place, for each agent and expert.

For each kind of agent, a record is kept of the share of the proposed shifts that came true. For
each agent, one is kept of the expert's error with them and without.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.correction.regression import Proposals, Samples
from traj_agg_ros.core.learning.stage import KINDS, LEADS

_KIND_MEMORY = 1.0  # seconds, so that a shift that has stopped helping is gone within 3
_OWN_MEMORY = 2.0  # seconds, since one agent gives less evidence
_PRIOR = 0.1 * np.array(LEADS) ** 1.5  # metre-seconds that came true, to start a kind with
_HELPS = 0.5  # a shift lowers the error if over this share comes true, and is then applied in full
_NOTHING = 0.12  # under this share, none of it is applied
_OWN_PRIOR = 0.1  # metres of error either way, to start an agent with: a second of tracker noise
_BY_CHANCE, _PLAINLY = 1.2, 1.8  # an agent's error with shifts over that without: all goes, or none
_NOVEL = 400.0  # the squared Mahalanobis distance that halves a shift: 30 times the usual
_SWING_MEMORY = 8.0  # seconds, which outlasts a lane change
_SWING_NOISE = 0.7  # metres: a tracker's noise alone proposes sideways shifts this large
_SWING_COST = 2.5  # metres of shift lost for each metre of recent shift the other way
_DOUBT = 0.2  # the most probability that an uncorrected mode gets, for each of two reasons
_ALWAYS = 0.1  # the least share of shifts that is taken to harm, since a bias can end at any time

# Sums over proposed shifts: of their sizes, of how much of each came true, and of the sizes of
# those that made things worse.
_PROPOSED, _CAME_TRUE, _HARMFUL, _SUMS = range(4)


class Records(NamedTuple):
    """For G kinds of agent, the table's A agents, N experts, L lead times and 2 axes."""

    kinds: Array  # (G, N, L, 2, SUMS)
    shares: Array  # (G, N, 2): from 1 while a kind's shifts help, to 0 while none comes true
    harmful: Array  # (G, N): the share of its shifts that made things worse
    agents: Array  # (A, N, 2, 2): weighted sums of errors, without shifts and with
    swings: Array  # (A, N, 2): the largest recent shifts to the left and to the right


def new_records(experts: int) -> Records:
    kinds = np.zeros((len(KINDS), experts, len(LEADS), 2, _SUMS))
    shares, harmful = np.ones((len(KINDS), experts, 2)), np.full((len(KINDS), experts), 0.5)
    return Records(kinds, shares, harmful, np.zeros((0, experts, 2, 2)), np.zeros((0, experts, 2)))


def follow_agents(old: Records, old_rows: Array, elapsed: float) -> Records:
    agents = take_rows(old.agents, old_rows, 0) * math.exp(-elapsed / _OWN_MEMORY)
    swings = take_rows(old.swings, old_rows, 0) * math.exp(-elapsed / _SWING_MEMORY)
    return Records(old.kinds, old.shares, old.harmful, agents, swings)


@helper
def age(records: Records, kind: int, expert: int, lead: int, elapsed: float) -> None:
    sums, kept = records.kinds[kind, expert, lead], math.exp(-elapsed / _KIND_MEMORY)
    for axis in range(2):
        for term in range(_SUMS):
            sums[axis, term] *= kept


@kernel
def sum_up(records: Records) -> None:
    """Bring `shares` and `harmful` in line with the kinds' sums."""
    for kind in range(len(KINDS)):
        for expert in range(records.kinds.shape[1]):
            sums, harmful, proposed = records.kinds[kind, expert], 0.5, 1.0
            for axis in range(2):
                least = 1.0
                for lead in range(len(LEADS)):
                    own, prior = sums[lead, axis], _PRIOR[lead]
                    least = min(least, (own[_CAME_TRUE] + prior) / (own[_PROPOSED] + prior))
                    harmful, proposed = harmful + own[_HARMFUL], proposed + own[_PROPOSED]
                share = (least - _NOTHING) / (_HELPS - _NOTHING)
                records.shares[kind, expert, axis] = min(max(share, 0.0), 1.0)
            records.harmful[kind, expert] = max(harmful / proposed, _ALWAYS)


def judge(records: Records, proposals: Proposals, rows: Array) -> tuple[Array, Array]:
    """The share of each forecast's shift to apply (E, 2), and the chance that it harms (E,)."""
    shares, doubts = np.zeros((len(rows), 2)), np.zeros(len(rows))
    _judge(records, proposals, rows, shares, doubts)
    return shares, doubts


@kernel
def _judge(records: Records, of: Proposals, rows: Array, shares: Array, doubts: Array) -> None:
    usual = records.shares
    for forecast in range(len(rows)):
        row, kind, expert = rows[forecast], of.kinds[forecast], of.experts[forecast]
        if row < 0:
            continue
        for axis in range(2):
            own, novelty = records.agents[row, expert, axis], of.novelty[forecast, axis] / _NOVEL
            worse = (own[1] + _OWN_PRIOR) / (own[0] + _OWN_PRIOR)
            earned = min(max((_PLAINLY - worse) / (_PLAINLY - _BY_CHANCE), 0.0), 1.0)
            shares[forecast, axis] = usual[kind, expert, axis] * earned / (1 + novelty * novelty)

        # An agent that steers back is ending a manoeuvre, and the truth would say so too late.
        across, swings = of.shifts[-1, forecast, 1], records.swings[row, expert]
        side = 0 if across > 0 else 1
        swings[side] = max(swings[side], abs(across))
        lost = _SWING_COST * max(swings[1 - side] - _SWING_NOISE, 0.0)
        shares[forecast, 1] *= max(1 - lost / (abs(across) + 1e-9), 0.0)
        withheld = 1 - min(shares[forecast, 0], shares[forecast, 1])
        doubts[forecast] = _DOUBT * (records.harmful[kind, expert] + withheld)


@kernel
def add(records: Records, samples: Samples, errors: Array, rows: Array, elapsed: float) -> None:
    """`errors` (E, 2) are NaN where unknown."""
    weight = elapsed / math.sqrt(samples.seconds)  # near errors are soon known, but mostly noise
    for forecast in range(len(errors)):
        kind, expert, lead = samples.kinds[forecast], samples.experts[forecast], samples.lead
        for axis in range(0 if math.isnan(errors[forecast, 0]) else 2):
            proposed, error = samples.proposed[forecast, axis], errors[forecast, axis]
            _note(records.kinds[kind, expert, lead, axis], proposed, error, elapsed)
            own = records.agents[rows[forecast], expert, axis]
            own[0] += abs(error) * weight
            own[1] += abs(error - proposed) * weight


@helper
def _note(sums: Array, proposed: float, error: float, elapsed: float) -> None:
    """An error counts as at most two shifts away from the proposed one, so noise says little."""
    size, error = abs(proposed), error if proposed > 0 else -error
    sums[_PROPOSED] += elapsed * size
    sums[_CAME_TRUE] += elapsed * min(max(error, -size), 3 * size)
    sums[_HARMFUL] += elapsed * size * (error < _HELPS * size)
