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
_PRIOR = 0.1 * np.array(LEADS)[:, None] ** 1.5  # metre-seconds that came true, to start a kind with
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
    agents: Array  # (A, N, 2, 2): weighted sums of errors, without shifts and with
    swings: Array  # (A, N, 2): the largest recent shifts to the left and to the right


def new_records(experts: int) -> Records:
    kinds = np.zeros((len(KINDS), experts, len(LEADS), 2, _SUMS))
    return Records(kinds, np.zeros((0, experts, 2, 2)), np.zeros((0, experts, 2)))


def follow_agents(old: Records, old_rows: Array, elapsed: float) -> Records:
    agents = take_rows(old.agents, old_rows, 0) * math.exp(-elapsed / _OWN_MEMORY)
    swings = take_rows(old.swings, old_rows, 0) * math.exp(-elapsed / _SWING_MEMORY)
    return Records(old.kinds, agents, swings)


def age(records: Records, scored: Array, elapsed: float) -> None:
    """`scored` (G, N, L) are those that are about to be added to."""
    records.kinds[scored] *= math.exp(-elapsed / _KIND_MEMORY)


def of_kinds(records: Records) -> Array:
    """(G, N, 2): from 1 while a kind's shifts help, to 0 while nothing of them comes true."""
    came_true = (records.kinds[..., _CAME_TRUE] + _PRIOR) / (records.kinds[..., _PROPOSED] + _PRIOR)
    return np.clip((came_true.min(axis=2) - _NOTHING) / (_HELPS - _NOTHING), 0, 1)


def judge(records: Records, proposals: Proposals, rows: Array) -> tuple[Array, Array]:
    """The share of each forecast's shift to apply (E, 2), and the chance that it harms (E,)."""
    shares = np.empty((len(rows), 2))
    _judge(records, of_kinds(records), proposals, rows, shares)
    sums = records.kinds.sum(axis=(2, 3))
    harmful = np.maximum((sums[..., _HARMFUL] + 0.5) / (sums[..., _PROPOSED] + 1), _ALWAYS)
    withheld = 1 - np.minimum(shares[:, 0], shares[:, 1])
    return shares, _DOUBT * (harmful[proposals.kinds, proposals.experts] + withheld)


@kernel
def _judge(records: Records, usual: Array, of: Proposals, rows: Array, shares: Array) -> None:
    for forecast in range(len(rows)):
        row, kind, expert = rows[forecast], of.kinds[forecast], of.experts[forecast]
        if row < 0:
            shares[forecast, 0] = shares[forecast, 1] = 0.0
            continue
        for axis in range(2):
            own, novelty = records.agents[row, expert, axis], of.novelty[forecast, axis] / _NOVEL
            worse = (own[1] + _OWN_PRIOR) / (own[0] + _OWN_PRIOR)
            earned = min(max((_PLAINLY - worse) / (_PLAINLY - _BY_CHANCE), 0.0), 1.0)
            shares[forecast, axis] = usual[kind, expert, axis] * earned / (1 + novelty * novelty)

        # An agent that steers back is ending a manoeuvre, and the truth would say so too late.
        across, swings = of.shifts[forecast, -1, 1], records.swings[row, expert]
        side = 0 if across > 0 else 1
        swings[side] = max(swings[side], abs(across))
        lost = _SWING_COST * max(swings[1 - side] - _SWING_NOISE, 0.0)
        shares[forecast, 1] *= max(1 - lost / (abs(across) + 1e-9), 0.0)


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
