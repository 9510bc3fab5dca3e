"""The one interface of the stages. docs/architecture.md says how to add one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from traj_agg_ros.core.agents import STEADY, Agents
from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.mixing.modes import Forecasts, forecasts_of
from traj_agg_ros.core.mixing.previous import Previous
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

LEADS = (0.5, 1.5, 3.0, 5.0)  # seconds ahead at which errors are learned
KINDS = ("moving", "standing", "moving_pedestrian", "standing_pedestrian")  # each learns apart
_APART = 1.25  # a lead time that the horizon cuts short must still be this times the one before

Record = TypeVar("Record")
State = dict[str, Any]
Figures = dict[str, Any]  # a float is about the output, and an array (N,) about each expert


@dataclass(slots=True)
class Draft:
    """A frame of A agents and N experts, on its way through the stages, which change it."""

    #: At first it has every mode, by agent and then by expert, and the probabilities of each
    #: expert's modes sum to 1. It has covariances and `sources`.
    mixture: Mixture
    weights: Array  # (A, N), and 0 where an expert gave nothing. The others are 1 until weighed
    guarded: Array  # bool (A,): the guard will list its expert's own modes first
    agents: Agents  # the table of agents, as of this frame
    rows: Array  # int64 (A,): in that table, or −1 for an agent that is not tracked
    period: int  # the tracker's, in nanoseconds
    kinds: Array  # int64 (A,): places in KINDS
    previous: Previous | None  # the first modes of the frame before, if that was recent
    lead_steps: tuple[int, ...] = field(init=False)  # of as many LEADS as the horizon has room for
    lead_times: Array = field(init=False)  # the same in seconds
    _forecasts: Forecasts | None = None

    def __post_init__(self) -> None:
        steps: list[int] = []
        for step in self.steps_at(LEADS):
            if not steps or step + 1 >= _APART * (steps[-1] + 1):
                steps.append(step)
        self.lead_steps = tuple(steps)
        self.lead_times = (np.array(steps) + 1) * self.mixture.time_step

    @property
    def forecasts(self) -> Forecasts:
        """At the lead steps, as the experts answered. Ask before you change the mixture."""
        self._forecasts = self._forecasts or forecasts_of(self.mixture, self.lead_steps)
        return self._forecasts

    def previous_at(self, steps: Sequence[int]) -> Array:
        """complex (A, steps): where the last first modes had the agents at these steps, or NaN."""
        found = np.full((len(self.rows), len(steps)), math.nan, complex)
        if self.previous is not None:
            times = (np.array(steps) + 1) * self.mixture.time_step
            self.previous.fill(self.mixture, times, found)
            broken = take_rows(self.agents.stamps[:, STEADY], self.rows, 0) > self.previous.stamp
            found[broken & (self.rows >= 0)] = math.nan
        return found

    def steps_at(self, leads: Sequence[float]) -> list[int]:
        """The step at which each of these lead times is scored."""
        period, time_step = self.period / SECOND, self.mixture.time_step
        if period > 1.5 * time_step:  # between a slow tracker's frames, the truth is only a guess
            leads = [max(round(lead / period), 1) * period for lead in leads]
        return [min(max(round(lead / time_step), 1), self.mixture.steps) - 1 for lead in leads]


class Observation(NamedTuple):
    """One message of the tracker, once it is in the table of agents."""

    tracks: Tracks
    agents: Agents
    old_rows: Array  # int64: each agent's row in the table before, or −1 if it starts afresh
    elapsed: float  # the seconds by which what was learned should age


class Truth(NamedTuple):
    """What became of a frame's A agents, at one of its steps."""

    stamp: int  # the frame's
    rows: Array  # int64 (A,): in the table of agents as it is now, or −1
    poses: Array  # (A, 3): from each agent's origin. x is NaN where it is not known
    weights: Array  # as the draft had them after the last stage
    guarded: Array

    @property
    def positions(self) -> Array:
        """complex (A,)"""
        return self.poses[:, 0] + 1j * self.poses[:, 1]


class Stage(Generic[Record]):
    """A new stage has learned nothing, so the aggregator starts afresh by making new ones."""

    #: The setting that turns it on, if it has one. While it is off, it is not applied.
    switch: ClassVar[str] = ""
    #: Whether it treats each expert just as it would treat that expert alone.
    per_expert: ClassVar[bool] = False

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        self.experts, self.settings, self.problems = experts, settings, problems

    @property
    def is_on(self) -> bool:
        return not self.switch or getattr(self.settings, self.switch)

    def apply(self, draft: Draft) -> Mapping[int, Record]:
        """Change `draft`. Returns, by step, what `learn` should get back with that step's truth."""
        raise NotImplementedError

    def learn(self, seen: Observation, due: Sequence[tuple[Record, Truth]]) -> None:
        """Called for every message of the tracker, with the records whose time has come."""

    def configure(self, settings: Settings) -> None:
        self.settings = settings

    def forget_agents(self) -> None:
        """The table of agents is empty again. What they taught is kept."""

    def state(self) -> State:
        """Its keys of the state file."""
        return {}

    def restore(self, state: State) -> None:
        """Overwrite what was learned. It runs no kernel, and raises a built-in error for damage."""

    def figures(self) -> Figures:
        """By their names on /diagnostics. Of two with one name, the earlier stage's is shown."""
        return {}
