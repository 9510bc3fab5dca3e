"""The one interface of the stages. docs/architecture.md says how to add one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from traj_agg_ros.core.agents import Agents
from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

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
    unlisted: Any = None  # the mixture before its modes were listed, and their rows in that
    listed: Any = None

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


class Stage(Generic[Record]):
    """A new stage has learned nothing, so the aggregator starts afresh by making new ones."""

    #: The setting that turns it on, if it has one. While it is off, it is not applied.
    switch: ClassVar[str] = ""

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
        """Called on a new stage. It runs no kernel, and raises a built-in error for damage."""

    def figures(self) -> Figures:
        """By their names on /diagnostics."""
        return {}
