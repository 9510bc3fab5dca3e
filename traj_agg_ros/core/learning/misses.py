"""The one record of each expert's misses, which gives every threshold its unit.

A miss is the distance from the centre of an expert's modes, as it gave them, to the truth. Its
usual size is a fading mean, along and across, for each kind of agent and lead time.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.learning.draft import KINDS, LEADS, Draft, Misses, Moving
from traj_agg_ros.core.learning.stage import Figures, Observation, Stage, Truth
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.tuning import Tuning

_ALONG, _ACROSS, _DEPARTURE, _COUNT, _SETTLED, _SUMS = range(6)
_REPORTED_OVER = 1.0  # seconds, so that a fault soon shows on /diagnostics


class _Record(NamedTuple):
    lead: int
    seconds: float
    centres: Array  # complex (A, N, P)
    motion: Moving
    misses: Misses


class Bookkeeping(Stage[_Record]):
    name, per_expert, saved = "misses", True, ("sums",)

    def declare(self, experts: int) -> None:
        self.learned["sums"] = np.zeros((experts, len(KINDS), len(LEADS), _SUMS))
        self.learned["recent"] = np.zeros((2, experts))  # sums of all misses, and of 1
        self.by_agent["present"] = np.zeros((1, experts), complex)

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, _Record]]:
        leads, count, (agents, experts) = draft.leads, len(draft.leads.times), draft.weights.shape
        misses = no_misses(agents, experts, len(leads.steps))
        self.by_agent["present"].take(draft.slots, axis=0, out=misses.present)
        _find_usual(self.learned["sums"], leads.seconds, count, self.constants, misses)
        _find_least(misses.usual, draft.motion.kinds, draft.weights, misses.least)
        known = draft.forecasts.centres, draft.motion, misses
        records = {step: _Record(lead, seconds, *known) for lead, step, seconds in leads.times}
        return draft._replace(misses=misses), records

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        if due:
            self.learned["recent"] *= math.exp(-seen.elapsed / _REPORTED_OVER)
        (sums, recent), present = self.learned.values(), self.by_agent["present"]
        for record, truth in due:
            _add(
                sums,
                recent,
                present,
                record,
                truth.poses,
                truth.slots,
                seen.elapsed,
                self.constants,
            )

    def figures(self) -> Figures:
        misses, counts = self.learned["recent"]
        return {"error_m": misses / np.where(counts, counts, np.nan)}


def no_misses(agents: int, experts: int, points: int) -> Misses:
    """Misses of nothing, under which no path is moved and none is near another."""
    usual = np.zeros((len(KINDS), experts, points), complex)
    present, least = np.zeros((agents, experts), complex), np.zeros((agents, points), complex)
    return Misses(usual, np.zeros(usual.shape), present, least)


@helper
def fade(sums: Array, kept: float) -> None:
    for index in range(len(sums)):
        sums[index] *= kept


@kernel
def _find_usual(sums: Array, seconds: Array, leads: int, constants: Array, out: Misses) -> None:
    """The lead time before counts as one sample, since its truth comes sooner."""
    tuning: Tuning = constants[0]
    for expert in range(len(sums)):
        for kind in range(len(KINDS)):
            along = across = departure = tuning.first_guess * seconds[0]
            for point in range(len(seconds)):
                growth = (seconds[point] / seconds[max(point - 1, 0)]) ** tuning.growth
                along, across, departure = along * growth, across * growth, departure * growth
                if point < leads:
                    own = sums[expert, kind, point]
                    along = (own[_ALONG] + along) / (own[_COUNT] + 1)
                    across = (own[_ACROSS] + across) / (own[_COUNT] + 1)
                    departure = (own[_DEPARTURE] + departure) / (own[_SETTLED] + 1)
                floor = tuning.floor * seconds[point]
                out.usual[kind, expert, point] = complex(max(along, floor), max(across, floor))
                out.departures[kind, expert, point] = max(departure, floor)


@kernel
def _find_least(usual: Array, kinds: Array, weights: Array, least: Array) -> None:
    """Fill `least` (A, P), among the experts that have weight."""
    for agent in range(len(kinds)):
        for point in range(least.shape[1]):
            along = across = math.inf
            for expert in range(weights.shape[1]):
                if weights[agent, expert] > 0:
                    own = usual[kinds[agent], expert, point]
                    along, across = min(along, own.real), min(across, own.imag)
            least[agent, point] = complex(along, across)


@kernel
def _add(
    sums: Array,
    recent: Array,
    present: Array,
    record: _Record,
    truth: Array,
    slots: Array,
    elapsed: float,
    constants: Array,
) -> None:
    """Sums fade only when they are added to, so an empty road erases no record."""
    tuning: Tuning = constants[0]
    lead, motion, kept = record.lead, record.motion, math.exp(-elapsed / tuning.memory)
    for expert in range(len(sums)):
        faded = 0  # a bit for each kind
        for agent in range(len(truth)):
            centre, kind = record.centres[agent, expert, lead], motion.kinds[agent]
            true = complex(truth[agent, 0], truth[agent, 1])
            miss = (true - centre) * motion.ways[agent].conjugate()
            known = not math.isnan(miss.real)
            if lead == 0 and slots[agent]:
                size = complex(abs(miss.real), abs(miss.imag))
                present[slots[agent], expert] = size if known else 0j
            if not known:
                continue
            own = sums[expert, kind, lead]
            if not faded >> kind & 1:
                faded |= 1 << kind
                fade(own, kept)
            most = tuning.outlier * length(record.misses.usual[kind, expert, lead])
            own[_ALONG] += min(abs(miss.real), most)
            own[_ACROSS] += min(abs(miss.imag), most)
            own[_COUNT] += 1
            coasting = motion.starts[agent] + motion.velocities[agent] * record.seconds
            most = tuning.outlier * record.misses.departures[kind, expert, lead]
            own[_DEPARTURE] += motion.settled[agent] * min(length(coasting - centre), most)
            own[_SETTLED] += motion.settled[agent]
            recent[0, expert] += length(miss)
            recent[1, expert] += 1
