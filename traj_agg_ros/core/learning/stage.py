"""The one interface of the stages. docs/architecture.md says how to add one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from traj_agg_ros.core.agents import STEADY, Agents
from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.mixing.modes import Forecasts, Modes, first_positions, forecasts_of, modes_of
from traj_agg_ros.core.mixing.previous import FirstModes, Previous, previous_for
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

LEADS = (0.5, 1.5, 3.0, 5.0)  # seconds ahead at which errors are learned
#: Each learns apart. Those at odd places stand.
KINDS = ("moving", "standing", "moving_pedestrian", "standing_pedestrian")
_APART = 1.25  # a lead time that the horizon cuts short must still be this times the one before

Record = TypeVar("Record")
State = dict[str, Any]
Figures = dict[str, Any]  # a float is about the output, and an array (N,) about each expert


class Corrected(NamedTuple):
    """What the correction has made of each of N experts, for A agents and L lead times."""

    centres: Array  # complex (A, N, L): of its modes, or NaN
    sizes: Array  # (A, N): of its shift at the last lead time, in metres


@dataclass
class Draft:
    """A frame of A agents and N experts, on its way through the stages, which change it."""

    #: At first it has every mode, by agent and then by expert, and the probabilities of each
    #: expert's modes sum to 1. It has covariances and `sources`. A stage that moves the experts'
    #: modes, or lists others, puts a new mixture here.
    mixture: Mixture
    weights: Array  # (A, N), and 0 where an expert gave nothing. The others are 1 until weighed
    guarded: Array  # bool (A,): the guard will list its expert's own modes first
    agents: Agents  # the table of agents, as of this frame
    rows: Array  # int64 (A,): in that table, or −1 for an agent that is not tracked
    period: int  # the tracker's, in nanoseconds
    kinds: Array  # int64 (A,): places in KINDS
    last: FirstModes | None = None  # of the frame before, if that was recent
    corrected: Corrected | None = None
    calm: Array | float = math.inf  # (KINDS,): seconds since an expert's errors changed in size
    shared: Array | None = None  # (N,): the weights over all agents, once weighed
    lead_steps: tuple[int, ...] = field(init=False)  # of as many LEADS as the horizon has room for
    lead_times: Array = field(init=False)  # the same in seconds

    def __post_init__(self) -> None:
        self._answered = self.mixture
        self._modes: tuple[Mixture, Modes] | None = None
        steps: list[int] = []
        for step in self.steps_at(LEADS):
            if not steps or step + 1 >= _APART * (steps[-1] + 1):
                steps.append(step)
        self.lead_steps = tuple(steps)
        self.lead_times = np.array([(step + 1) * self.mixture.time_step for step in steps])

    @property
    def modes(self) -> Modes:
        """Of the mixture as it is now."""
        if self._modes is None or self._modes[0] is not self.mixture:
            self._modes = self.mixture, modes_of(self.mixture)
        return self._modes[1]

    @cached_property
    def forecasts(self) -> Forecasts:
        """At the lead steps, as the experts answered."""
        return forecasts_of(self._answered, self.lead_steps)

    @cached_property
    def previous(self) -> Previous:
        since = take_rows(self.agents.stamps[:, STEADY], self.rows, 0)
        broken = (since > (self.last.stamp if self.last else 0)) & (self.rows >= 0)
        return previous_for(self.mixture, self.last, broken)

    def first_positions(self) -> Array:
        """complex (L, A): of each agent's first mode at the lead steps. NaN if it ends early."""
        return first_positions(self.mixture, self.modes, self.lead_steps)

    def steps_at(self, leads: tuple[float, ...]) -> tuple[int, ...]:
        """The step at which each of these lead times is scored."""
        return _steps_at(leads, self.period / SECOND, self.mixture.time_step, self.mixture.steps)


@lru_cache(maxsize=32)
def _steps_at(leads: Sequence[float], period: float, step: float, steps: int) -> tuple[int, ...]:
    if period > 1.5 * step:  # between a slow tracker's frames, the truth is only a guess
        leads = [max(round(lead / period), 1) * period for lead in leads]
    return tuple(min(max(round(lead / step), 1), steps) - 1 for lead in leads)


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


class Stage(Generic[Record]):
    """A new stage has learned nothing, so the aggregator starts afresh by making new ones."""

    #: The setting that turns it on, if it has one. While it is off, it is not applied.
    switch: ClassVar[str] = ""
    #: Whether it treats each expert just as it would treat that expert alone.
    per_expert: ClassVar[bool] = False
    #: Whether it changes only the weights, and so has nothing to do for a lone expert.
    weighs: ClassVar[bool] = False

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
