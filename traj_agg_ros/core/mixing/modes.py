"""All the modes of one frame, indexed by agent. The large arrays are not moved until the end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import Agents, find_rows
from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel, read_only
from traj_agg_ros.core.paths import (
    COVARIANCE_BYTES,
    MEAN_BYTES,
    Paths,
    copy_modes,
    copy_poses,
    locate,
)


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
        self._steps = steps
        self._parts = parts = list(answers.values())  # which keeps their addresses valid
        ids = _joined([part.ids for part in parts], np.uint64)
        counts = _joined([part.mode_counts for part in parts], np.uint32)
        origins = _joined([part.origins for part in parts], np.float64).reshape(-1, 2)
        probabilities = _joined([part.probabilities for part in parts], np.float32)
        mode_steps = np.empty(len(probabilities), np.uint32)
        mode_steps.fill(steps)
        table, first, self.ragged = [], 0, False
        for expert, part in answers.items():
            assert part.covariances is not None
            addresses = locate(read_only(part.means), read_only(part.covariances), steps)
            table += [expert, len(part.ids), *addresses]
            if part.mode_steps is not None:
                mode_steps[first : first + len(part.means)] = part.mode_steps
                self.ragged = True
            first += len(part.means)

        self.modes, self._paths, self.rows, self.awake = _index(
            np.array(table, np.int64), ids.argsort(), ids, counts, origins, probabilities,
            mode_steps, steps, experts, agents.ids, agents.poses,
        )  # fmt: skip

    def poses_at(self, steps: Sequence[int]) -> dict[int, Array]:
        """For each of these steps, float32 (7, M): every slot's mean and covariance."""
        # Zeroing brings it into the cache at once, which halves the time of the scattered writes.
        poses = np.zeros((len(steps), 7, len(self.modes.sources)), np.float32)
        copy_poses(self._paths, np.array(steps, np.int64), poses)
        return {step: poses[index] for index, step in enumerate(steps)}

    def gather(self, slots: Array) -> tuple[Array, Array]:
        """The whole means and covariances of these slots, in this order."""
        means = np.empty((len(slots), self._steps, 3), np.float32)
        covariances = np.empty((len(slots), self._steps, 4), np.float32)
        copy_modes(self._paths, slots, means, covariances)
        return means, covariances


def _joined(arrays: list[Array], dtype: type) -> Array:
    return np.concatenate(arrays) if arrays else np.empty(0, dtype)


@kernel
def _index(
    table: Array, order: Array, ids: Array, counts: Array, origins: Array, probabilities: Array,
    mode_steps: Array, steps: int, experts: int, tracked_ids: Array, tracked_poses: Array,
) -> tuple[Modes, Paths, Array, Array]:  # fmt: skip
    """The modes and their paths by slot, and each agent's tracked row and awake experts.

    `table` has each answer's expert, number of agents and two addresses. An entry is one answer's
    part for one agent, and `order` sorts the entries by id.
    """
    entries = _entries(table.reshape(-1, 4), counts, steps)
    distinct, first_entry = _group(order, ids)
    rows = find_rows(tracked_ids, distinct)

    agents, total = len(distinct), len(probabilities)
    starts, new_origins = np.zeros(agents + 1, np.int64), np.empty((agents, 2))
    sources, new_steps = np.empty(total, np.uint16), np.empty(total, np.uint32)
    new_probabilities = np.empty(total, np.float32)
    means, covariances = np.empty(total, np.intp), np.empty(total, np.intp)
    shifts, awake = np.empty((total, 2), np.float32), np.zeros((agents, experts), np.bool_)
    slot = 0
    for agent in range(agents):
        # The origin nearest to the tracked agent: a wild one would cost the others their precision.
        nearest, least = order[first_entry[agent]], np.inf
        for place in range(first_entry[agent], first_entry[agent + 1] if rows[agent] >= 0 else 0):
            dx = origins[order[place], 0] - tracked_poses[rows[agent], 0, 0]
            dy = origins[order[place], 1] - tracked_poses[rows[agent], 0, 1]
            if dx * dx + dy * dy < least:
                nearest, least = order[place], dx * dx + dy * dy
        x, y = origins[nearest, 0], origins[nearest, 1]
        new_origins[agent, 0], new_origins[agent, 1] = x, y

        for place in range(first_entry[agent], first_entry[agent + 1]):
            entry = order[place]
            expert, first = entries[entry, 0], entries[entry, 1]
            mean, covariance = entries[entry, 2], entries[entry, 3]
            shift_x, shift_y = origins[entry, 0] - x, origins[entry, 1] - y
            awake[agent, expert] = True
            for mode in range(first, first + counts[entry]):
                at, given = np.uint64(slot), np.uint64(mode)  # spares numba's check for negatives
                sources[at], new_steps[at] = expert, mode_steps[given]
                new_probabilities[at] = probabilities[given]
                means[at], covariances[at] = mean, covariance
                shifts[at, 0], shifts[at, 1] = shift_x, shift_y
                mean += steps * MEAN_BYTES
                covariance += steps * COVARIANCE_BYTES
                slot += 1
        starts[agent + 1] = slot
    modes = Modes(distinct, starts, new_origins, sources, new_probabilities, new_steps)
    return modes, Paths(means, covariances, shifts), rows, awake


@kernel
def _entries(table: Array, counts: Array, steps: int) -> Array:
    """Each entry's expert, first mode, and the addresses of its means and covariances."""
    entries = np.empty((len(counts), 4), np.int64)
    entry = first = 0
    for part in range(len(table)):
        expert, agents, row = table[part, 0], table[part, 1], 0
        for _ in range(agents):
            entries[entry, 0], entries[entry, 1] = expert, first + row
            entries[entry, 2] = table[part, 2] + row * steps * MEAN_BYTES
            entries[entry, 3] = table[part, 3] + row * steps * COVARIANCE_BYTES
            row += counts[entry]
            entry += 1
        first += row
    return entries


@kernel
def _group(order: Array, ids: Array) -> tuple[Array, Array]:
    """The distinct ids, and where each one's entries start in `order`."""
    distinct, firsts = np.empty(len(ids), np.uint64), np.empty(len(ids) + 1, np.int64)
    agents = 0
    for place in range(len(ids)):
        if place == 0 or ids[order[place]] != distinct[agents - 1]:
            distinct[agents], firsts[agents] = ids[order[place]], place
            agents += 1
        # A stable sort is much slower, so put each agent's entries in the experts' order here.
        while place > firsts[agents - 1] and order[place - 1] > order[place]:
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
    firsts[agents] = len(ids)
    return distinct[:agents], firsts
