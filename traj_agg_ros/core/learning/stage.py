"""The one interface of the stages. docs/architecture.md says how to add one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from traj_agg_ros.core.agents import Agents
from traj_agg_ros.core.frames import Array, Tracks
from traj_agg_ros.core.learning.draft import Draft
from traj_agg_ros.core.learning.packing import pack, unpack
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.tuning import Tuning, as_table

if TYPE_CHECKING:  # so that a change of the settings does not make the kernels compile again
    from traj_agg_ros.core.settings import Settings

Record = TypeVar("Record")
State = dict[str, Any]
Figures = dict[str, Any]  # a float is about the output, and an array (N,) about each expert


class Setup(NamedTuple):
    experts: Sequence[str]
    settings: Settings
    tuning: Tuning
    problems: Problems


class Observation(NamedTuple):
    """One message of the tracker, once it is in the table of agents."""

    tracks: Tracks
    agents: Agents
    rows: Array  # int64: of the tracks in that table
    slots: Array  # int64: for each row of the table. An agent keeps its slot while it is known
    elapsed: float  # the seconds by which what was learned should age


class Truth(NamedTuple):
    """What became of a frame's A agents, at one of its steps."""

    stamp: int  # the frame's
    rows: Array  # int64 (A,): in the table of agents as it is now, or −1
    slots: Array  # int64 (A,)
    poses: Array  # (A, 3): from each agent's origin. x is NaN where it is not known
    weights: Array  # as they were published
    guarded: Array


class Stage(Generic[Record]):
    """All that a stage remembers is in `learned` and `by_agent`, and starts as zeros."""

    #: Its key in the state file and in a snapshot.
    name: ClassVar[str]
    #: The setting that changes it in an evaluation's split, if any.
    switch: ClassVar[str] = ""
    #: Whether it treats each expert just as it would treat that expert alone.
    per_expert: ClassVar[bool] = False
    #: Whether it changes only the weights, and so has nothing to do for a lone expert.
    weighs: ClassVar[bool] = False
    #: Those of `learned` that the state file keeps. Their first axis is the experts.
    saved: ClassVar[tuple[str, ...]] = ()

    def __init__(self, setup: Setup) -> None:
        self.experts, self.settings, self.tuning, self.problems = setup
        self.constants = as_table(self.tuning)  # for kernels
        self.learned: dict[str, Array] = {}
        #: The first axis of these is the agents' slots. Slot 0 stands for no agent, and stays zero.
        self.by_agent: dict[str, Array] = {}
        self.declare(len(self.experts))

    def declare(self, experts: int) -> None:
        """Fill `learned`, and `by_agent` with one slot."""

    @property
    def is_on(self) -> bool:
        """While it is off, it is not applied."""
        return not self.switch or getattr(self.settings, self.switch)

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, Record]]:
        """The new draft and, by step, what `learn` should get back with that step's truth."""
        raise NotImplementedError

    def skip(self, draft: Draft) -> Draft:
        """What takes the place of `apply` when that has failed. It runs no kernel."""
        return draft

    def learn(self, seen: Observation, due: Sequence[tuple[Record, Truth]]) -> None:
        """Called for every message of the tracker, with the records whose time has come."""

    def configure(self, settings: Settings) -> None:
        self.settings = settings

    def reset(self) -> None:
        for array in (*self.learned.values(), *self.by_agent.values()):
            array.fill(0)

    def free(self, slots: Array, count: int) -> None:
        """Clear these slots for new agents, and have `count` slots in all."""
        for key, old in self.by_agent.items():
            if len(old) != count:
                self.by_agent[key] = np.zeros((count, *old.shape[1:]), old.dtype)
                self.by_agent[key][: len(old)] = old[:count]
            self.by_agent[key][slots] = 0

    def state(self) -> State:
        """Its keys of the state file."""
        arrays = {key: self.learned[key] for key in self.saved}
        if not any(array.any() for array in arrays.values()):
            return {}
        packed = {k: dict(zip(self.experts, map(pack, a), strict=True)) for k, a in arrays.items()}
        return {self.name: packed}

    def restore(self, state: State) -> None:
        """Overwrite what was learned. It runs no kernel, and raises a built-in error for damage."""
        for key, texts in state[self.name].items() if self.name in state else ():
            for name, text in texts.items():
                own = unpack(text, self.learned[key].shape[1:])
                self.check(key, own)
                if name in self.experts:
                    self.learned[key][self.experts.index(name)] = own

    def check(self, key: str, array: Array) -> None:
        """Raise ValueError if this stage cannot have saved `array` for one expert."""
        if (array < 0).any():
            raise ValueError("a sum is negative")

    def figures(self) -> Figures:
        """By their names on /diagnostics."""
        return {}
