"""Chooses the few modes to publish, and which of them stands for each of the others.

The first is the centre of the densest group. Then come the paths that must not be lost: each
weighty expert's own top path, and each other manoeuvre. k-medoids fills what room is left.
"""

import math
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import helper, kernel
from traj_agg_ros.core.mixing.entries import ROUNDING, Entries, Yardsticks, measure, place_of
from traj_agg_ros.core.mixing.modes import X, Y
from traj_agg_ros.core.mixing.ordering import add_picks, falling
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.tuning import Tuning

ANY_LEEWAY = 1e19  # metres
_SEEDS = 8  # the heaviest entries, among which the densest is looked for. It bounds the work
_F = np.float32  # the loops over entries stay in it, so that they vectorise


class Rules(NamedTuple):
    most: int  # modes for each agent
    by_error: bool  # or else by probability
    moves: bool  # whether the first mode moves to the centre of those near it
    separation: float  # metres within which two modes are one


class Picks(NamedTuple):
    """At most B for each agent."""

    chosen: Array  # int64 (A, B): an entry, or −1
    points: Array  # complex (A, B, P)
    places: Array  # float32 (A, B, 2 P)
    probabilities: Array  # (A, B)
    stand_ins: Array  # uint32 (E,): the place among its agent's picks of the one that stands for it
    leeway: Array  # (A, P): how far the most probable can move, and still stand for its experts


def select(
    entries: Entries, sources: Array, yardsticks: Yardsticks, rules: Rules, constants: Array
) -> Picks:
    """`sources` are the experts of the modes."""
    agents, points = yardsticks.radii.shape
    picks = Picks(
        np.full((agents, rules.most), -1), np.empty((agents, rules.most, points), complex),
        np.empty((agents, rules.most, 2 * points), _F), np.zeros((agents, rules.most)),
        np.empty(len(entries.modes), np.uint32), np.empty((agents, points)),
    )  # fmt: skip
    by_mass = falling(entries.masses, entries.owners, agents)
    _pick_needed(entries, sources, by_mass, yardsticks, rules, constants, picks)
    among = entries.starts.astype(np.int64), by_mass, entries.masses, entries.poses
    add_picks(*among, rules.by_error, rules.separation, picks.chosen)
    _share_out(entries, picks)
    return picks


@helper
def _take(entries: Entries, entry: int, picks: Picks, agent: int, place: int) -> None:
    picks.chosen[agent, place] = entry
    for at in range(picks.points.shape[2]):
        picks.points[agent, place, at] = entries.points[entry, at]
    for row in range(picks.places.shape[2]):
        picks.places[agent, place, row] = entries.places[row, entry]


@kernel
def _pick_needed(
    entries: Entries,
    sources: Array,
    by_mass: Array,
    yardsticks: Yardsticks,
    rules: Rules,
    constants: Array,
    picks: Picks,
) -> None:
    tuning: Tuning = constants[0]
    masses, places = entries.masses, entries.places
    apart, nearest = np.empty(len(masses), _F), np.empty(len(masses), _F)
    for agent in range(len(picks.chosen)):
        start, stop = entries.starts[agent], entries.starts[agent + 1]
        first, most, own_masses = by_mass[start], _F(0), masses[start:stop]
        for seed in by_mass[start : min(start + _SEEDS, stop) if rules.by_error else start]:
            measure(places, start, stop, places[:, seed], apart)
            for index in range(stop - start):
                apart[index] = own_masses[index] / (_F(1) + _F(math.sqrt(apart[index])))
            density = _F(0)
            for index in range(stop - start):
                density += apart[index]
            if density > most * ROUNDING:
                first, most = seed, density
        _take(entries, first, picks, agent, 0)
        for _ in range(int(tuning.shifts) if rules.moves else 0):
            _shift_to_mean(entries, yardsticks, picks, agent, apart)
        count = _pick_anchors(entries, sources, yardsticks, rules.separation, tuning, picks, agent)

        # Each other manoeuvre, the most probable first.
        for index in range(stop - start):
            nearest[index] = math.inf
        for place in range(rules.most):
            for entry in by_mass[start : stop if place == count else start]:
                own = nearest[entry - start]
                if own > 1 and own * masses[entry] >= tuning.distinct:
                    _take(entries, entry, picks, agent, place)
                    count += 1
                    break
            if place == count:
                break
            measure(places, start, stop, picks.places[agent, place], apart)
            for index in range(stop - start):
                nearest[index] = min(nearest[index], apart[index])


@helper
def _shift_to_mean(
    entries: Entries, yardsticks: Yardsticks, picks: Picks, agent: int, pulls: Array
) -> None:
    """One round of mean shift (Fukunaga and Hostetler, 1975). Only near entries pull."""
    start, stop, total, move = entries.starts[agent], entries.starts[agent + 1], 0.0, 0j
    first, points, places = picks.chosen[agent, 0], picks.points[agent, 0], picks.places[agent, 0]
    measure(entries.places, start, stop, places, pulls)
    masses, others = entries.masses[start:stop], entries.points[start:stop]
    for index in range(len(masses)):
        pulls[index] = masses[index] * (max(1 - pulls[index], 0.0) / math.sqrt(1 + pulls[index]))
    for index in range(len(masses)):
        total += pulls[index]
    for at in range(len(points) if total > 0 else 0):
        if at < yardsticks.leads:  # a shift levels off after the last lead time
            x, y = 0.0, 0.0
            for index in range(len(masses)):
                apart = others[index, at] - points[at]
                x, y = x + apart.real * pulls[index], y + apart.imag * pulls[index]
            move = complex(x / total, y / total)
        points[at] += move
        way, radius = yardsticks.ways[agent], yardsticks.radii[agent, at]
        places[2 * at], places[2 * at + 1] = place_of(points[at], way, radius)
    for half in range(2):
        point = points[-1 if half else yardsticks.middle]
        entries.poses[half, first, X], entries.poses[half, first, Y] = point.real, point.imag


@helper
def _pick_anchors(
    entries: Entries,
    sources: Array,
    yardsticks: Yardsticks,
    separation: float,
    tuning: Tuning,
    picks: Picks,
    agent: int,
) -> int:
    """Each weighty expert's own top path, unless a pick is well within its usual miss of it.

    Returns the number of picks so far.
    """
    count, leeway = 1, picks.leeway[agent]
    for at in range(len(leeway)):
        leeway[at] = ANY_LEEWAY
    for anchor in range(entries.anchors[agent], entries.starts[agent + 1]):
        usual, place = yardsticks.usual[yardsticks.kinds[agent], sources[entries.modes[anchor]]], -1
        covers = False
        while not covers and (place := place + 1) < count:
            covers = True
            for at in range(len(leeway)):
                gap = length(picks.points[agent, place, at] - entries.points[anchor, at])
                covers &= gap <= max(tuning.cover * length(usual[at]), separation)
        if not covers:
            _take(entries, anchor, picks, agent, place)
            count += 1
        picks.stand_ins[anchor] = place
        for at in range(0 if place else len(leeway)):
            gap = length(picks.points[agent, 0, at] - entries.points[anchor, at])
            leeway[at] = min(leeway[at], max(tuning.leeway * length(usual[at]), separation) - gap)
    return count


@kernel
def _share_out(entries: Entries, picks: Picks) -> None:
    """Give each entry's probability to the nearest pick."""
    masses, stand_ins, most = entries.masses, picks.stand_ins, picks.chosen.shape[1]
    apart, nearest, spare = np.empty(len(masses), _F), np.empty(len(masses), _F), np.empty(most)
    for agent in range(len(picks.chosen)):
        start, stop, count = entries.starts[agent], entries.anchors[agent], 0
        while count < most and picks.chosen[agent, count] >= 0:
            if count:
                _take(entries, picks.chosen[agent, count], picks, agent, count)
            measure(entries.places, start, stop, picks.places[agent, count], apart)
            for index in range(stop - start):
                if count == 0 or apart[index] < nearest[index]:
                    nearest[index], stand_ins[start + index] = apart[index], count
            spare[count], count = 0.0, count + 1
        for entry in range(start, entries.starts[agent + 1]):
            picks.probabilities[agent, stand_ins[entry]] += masses[entry]
            if entry < stop and nearest[entry - start] <= 1:
                spare[stand_ins[entry]] += masses[entry]
        if not _put_first_on_top(picks.places[agent], picks.probabilities[agent], spare, count):
            for at in range(picks.leeway.shape[1]):
                picks.leeway[agent, at] = 0.0


@helper
def _put_first_on_top(places: Array, chances: Array, spare: Array, count: int) -> bool:
    """The picks that are near the first give it what it needs, if they can `spare` enough."""
    total, share = 0.0, 0.0
    for place in range(1, count):
        for row in range(0, places.shape[1], 2):
            x, y = places[place, row] - places[0, row], places[place, row + 1] - places[0, row + 1]
            spare[place] *= x * x + y * y <= 1
        total += spare[place]
    for place in range(1, count):
        lacking = ROUNDING * chances[place] - chances[0]
        share = max(share, lacking / (total + ROUNDING * spare[place] + 1e-30))
    for place in range(1, count if share <= 1 else 0):
        chances[0] += share * spare[place]
        chances[place] -= share * spare[place]
    return share <= 1
