"""All the modes of one frame, indexed by agent. The large arrays are not moved until the end."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents, find_rows
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel, read_only


class Modes(NamedTuple):
    """Modes grouped by agent, and within an agent by expert. A place in this order is a slot."""

    ids: Array  # uint64 (A,), rising
    starts: Array  # int64 (A + 1,): each agent's first slot
    origins: Array  # float64 (A, 2)
    sources: Array  # uint16 (M,)
    probabilities: Array  # float32 (M,), summing to 1 for each agent and expert
    steps: Array  # uint32 (M,)


class Pool:
    """Built from experts' indices and their answers, which share one grid and have covariances."""

    def __init__(self, answers: dict[int, Mixture], experts: int, steps: int, agents: Agents):
        parts = list(answers.values())
        ids = _joined([part.ids for part in parts], np.uint64)
        counts = _joined([part.mode_counts for part in parts], np.uint32)
        origins = _joined([part.origins.reshape(-1) for part in parts], np.float64).reshape(-1, 2)
        probabilities = _joined([part.probabilities for part in parts], np.float32)
        sources = np.array(list(answers), np.uint16).repeat([len(part.ids) for part in parts])
        mode_steps = np.full(len(probabilities), steps, np.uint32)

        self._steps = steps
        self._parts: list[tuple[Array, Array, int]] = []
        first = 0
        for part in parts:
            assert part.covariances is not None
            self._parts.append((read_only(part.means), read_only(part.covariances), first))
            if part.mode_steps is not None:
                mode_steps[first : first + len(part.means)] = part.mode_steps
            first += len(part.means)

        *modes, self.rows, self.awake, self._slots, self._shifts = _index(
            ids.argsort(), ids, counts, origins, sources, probabilities, mode_steps,
            experts, agents.ids, agents.poses,
        )  # fmt: skip
        self.modes = Modes(*modes)

    def poses_at(self, steps: Collection[int]) -> dict[int, Array]:
        """For each of these steps, float32 (7, M): every slot's mean and covariance."""
        poses = np.empty((len(steps), 7, len(self._slots)), np.float32)
        wanted = np.array(list(steps), np.int64)
        for means, covariances, first in self._parts:
            _copy_steps(means, covariances, first, self._slots, self._shifts, wanted, poses)
        return dict(zip(steps, poses, strict=True))

    def gather(self, slots: Array) -> tuple[Array, Array]:
        """The whole means and covariances of these distinct slots, in this order."""
        new_means = np.empty((len(slots), self._steps, 3), np.float32)
        new_covariances = np.empty((len(slots), self._steps, 4), np.float32)
        places = _places(self._slots, slots)
        for means, covariances, first in self._parts:
            _copy_modes(means, covariances, first, places, self._shifts, new_means, new_covariances)
        return new_means, new_covariances


def _joined(arrays: list[Array], dtype: type) -> Array:
    return np.concatenate(arrays) if arrays else np.empty(0, dtype)


@kernel
def _index(
    order: Array, ids: Array, counts: Array, origins: Array, sources: Array, probabilities: Array,
    steps: Array, experts: int, tracked_ids: Array, tracked_poses: Array,
) -> tuple[Array, ...]:  # fmt: skip
    """The fields of Modes; each agent's tracked row and awake experts; each mode's slot and shift.

    An entry is one expert's answer for one agent, and `order` sorts the entries by id.
    """
    entries, total = len(ids), len(probabilities)
    first_mode = np.zeros(entries + 1, np.int64)
    first_entry = np.empty(entries + 1, np.int64)
    distinct = np.empty(entries, np.uint64)
    agents = 0
    for place in range(entries):
        first_mode[place + 1] = first_mode[place] + counts[place]
        if place == 0 or ids[order[place]] != distinct[agents - 1]:
            distinct[agents], first_entry[agents] = ids[order[place]], place
            agents += 1
        # A stable sort is much slower, so put each agent's entries in the experts' order here.
        while place > first_entry[agents - 1] and order[place - 1] > order[place]:
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
    first_entry[agents] = entries
    rows = find_rows(tracked_ids, distinct[:agents])

    starts = np.zeros(agents + 1, np.int64)
    new_origins = np.empty((agents, 2))
    new_sources, new_steps = np.empty(total, np.uint16), np.empty(total, np.uint32)
    new_probabilities = np.empty(total, np.float32)
    awake = np.zeros((agents, experts), np.bool_)
    slots, shifts = np.empty(total, np.int64), np.empty((total, 2), np.float32)
    slot = 0
    for agent in range(agents):
        # The origin nearest to the tracked agent: a wild one would cost the others their precision.
        nearest, least = order[first_entry[agent]], np.inf
        for place in range(first_entry[agent], first_entry[agent + 1] if rows[agent] >= 0 else 0):
            dx = origins[order[place], 0] - tracked_poses[rows[agent], 0, 0]
            dy = origins[order[place], 1] - tracked_poses[rows[agent], 0, 1]
            if dx * dx + dy * dy < least:
                nearest, least = order[place], dx * dx + dy * dy
        new_origins[agent, 0], new_origins[agent, 1] = origins[nearest, 0], origins[nearest, 1]

        for place in range(first_entry[agent], first_entry[agent + 1]):
            entry = order[place]
            awake[agent, sources[entry]] = True
            for mode in range(first_mode[entry], first_mode[entry + 1]):
                slots[mode] = slot
                shifts[mode, 0] = origins[entry, 0] - origins[nearest, 0]
                shifts[mode, 1] = origins[entry, 1] - origins[nearest, 1]
                new_sources[slot], new_steps[slot] = sources[entry], steps[mode]
                new_probabilities[slot] = probabilities[mode]
                slot += 1
        starts[agent + 1] = slot
    return (
        distinct[:agents], starts, new_origins, new_sources, new_probabilities, new_steps,
        rows, awake, slots, shifts,
    )  # fmt: skip


@kernel
def _copy_steps(
    means: Array, covariances: Array, first: int, slots: Array, shifts: Array, steps: Array,
    poses: Array,
) -> None:  # fmt: skip
    # Unsigned indices spare numba its check for negative ones.
    for mode in range(len(means)):
        slot = np.uint64(slots[first + mode])
        shift_x, shift_y = shifts[first + mode, 0], shifts[first + mode, 1]
        for index in range(len(steps)):
            step = np.uint64(steps[index])
            poses[index, 0, slot] = means[mode, step, 0] + shift_x
            poses[index, 1, slot] = means[mode, step, 1] + shift_y
            poses[index, 2, slot] = means[mode, step, 2]
            for term in range(4):
                poses[index, 3 + term, slot] = covariances[mode, step, term]


@kernel
def _places(slots: Array, chosen: Array) -> Array:
    """For each of the experts' modes, its place among the chosen slots, or −1."""
    by_slot = np.full(len(slots), -1, np.int64)
    for place in range(len(chosen)):
        by_slot[chosen[place]] = place
    places = np.empty(len(slots), np.int64)
    for mode in range(len(slots)):
        places[mode] = by_slot[slots[mode]]
    return places


@kernel
def _copy_modes(
    means: Array, covariances: Array, first: int, places: Array, shifts: Array,
    new_means: Array, new_covariances: Array,
) -> None:  # fmt: skip
    steps = means.shape[1]
    # Flat rows, so that the copies are vectorised.
    old_3, new_3 = means.reshape(-1, 3 * steps), new_means.reshape(-1, 3 * steps)
    old_4, new_4 = covariances.reshape(-1, 4 * steps), new_covariances.reshape(-1, 4 * steps)
    for mode in range(len(means)):
        if places[first + mode] < 0:
            continue
        place = np.uint64(places[first + mode])
        for index in range(3 * steps):
            new_3[place, index] = old_3[mode, index]
        for index in range(4 * steps):
            new_4[place, index] = old_4[mode, index]
        shift_x, shift_y = shifts[first + mode, 0], shifts[first + mode, 1]
        if shift_x != 0 or shift_y != 0:
            for step in range(steps):
                new_means[place, step, 0] += shift_x
                new_means[place, step, 1] += shift_y
