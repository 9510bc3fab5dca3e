"""Whom to trust for each agent: keeps published frames until their truth arrives, then learns."""

import math
from bisect import insort
from collections import deque
from functools import lru_cache
from operator import attrgetter

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.agents import SAME_TIME, no_agents, observe
from traj_agg_ros.core.frames import SECOND, AgentClass, Array, Tracks, nanoseconds
from traj_agg_ros.core.intake.liveness import SMOOTHING
from traj_agg_ros.core.intake.timeline import MAX_LAG
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.pooling import Rule, learn, weigh
from traj_agg_ros.core.learning.rounds import PLANES, Forgetting
from traj_agg_ros.core.learning.scoring import Lesson
from traj_agg_ros.core.mixing.modes import Modes
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.core.settings import LOSSES, Settings

_MAX_QUEUED_TRACKS = 256
_MAX_FADE = 0.5  # seconds: a gap in the data is no reason to forget
_due = attrgetter("due")


class Trust:
    """Tracks wait in a queue until `learn_until`, so that no frame sees its own future."""

    def __init__(self, experts: int, settings: Settings, problems: Problems) -> None:
        prior = np.array(settings.prior or [1.0] * experts)
        self._prior = prior / prior.sum()
        self._problems = problems
        self.pooled = np.zeros((1 + len(AgentClass), PLANES, experts))  # shared, then by class
        self.errors = np.full(experts, math.nan)  # each expert's recent mean distance, in metres
        self._tick = 0.0
        self.configure(settings)
        self.restart()

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._rule = Rule(
            loss=LOSSES.index(settings.loss),
            use_eg=settings.algorithm == "eg",
            per_agent=settings.pooling != "shared",
            hierarchical=settings.pooling == "hierarchical",
            running_clip=settings.clipping == "running",
            sequential=settings.sequential,
            openness=settings.openness,
            displacement_share=settings.displacement_share,
            top_k=settings.top_k,
            beta=settings.softmin_beta,
            temperature=settings.softsort_temperature,
        )

    def restart(self) -> None:
        """Forget the agents and the unscored frames. What they taught is kept."""
        self.agents = no_agents(self.pooled.shape[1:])
        self._queue: deque[Tracks] = deque()
        self._lessons: list[Lesson] = []
        self._learned_until: int | None = None

    def add_tracks(self, tracks: Tracks) -> None:
        self._queue.append(tracks)
        # No frame that old can still go out.
        self.learn_until(tracks.stamp - MAX_LAG - nanoseconds(self._settings.deadline))
        if len(self._queue) > _MAX_QUEUED_TRACKS:
            self._absorb(self._queue.popleft())

    def learn_until(self, stamp: int) -> None:
        while self._queue and self._queue[0].stamp <= stamp:
            self._absorb(self._queue.popleft())

    def weigh(self, rows: Array, awake: Array) -> tuple[Array, Array]:
        """Weights (A, N) for the agents at these rows of `agents`, and the shared weights (N,)."""
        return weigh(rows, awake, self.agents, self.pooled, self._prior, self._rule)

    def remember(
        self, stamp: int, time_step: float, poses: dict[int, Array], modes: Modes, applied: Array
    ) -> None:
        """Keep a published frame's poses at some steps, to be scored when their time has come."""
        lessons, size = self._lessons, applied.nbytes + 2**16
        for step, at_step in poses.items():
            due = stamp + nanoseconds((step + 1) * time_step)
            insort(lessons, Lesson(stamp, due, step, modes, at_step, applied), key=_due)
            size += 4 * at_step.nbytes  # it also keeps the indices and the other steps alive
        room = (limits.MAX_BUFFERED_BYTES // size + 1) * len(poses)
        # With no tracker, nothing is ever scored.
        while lessons and (len(lessons) > room or lessons[0].due < stamp - MAX_LAG):
            lessons.pop(0)

    def _absorb(self, tracks: Tracks) -> None:
        before = tracks.stamp if self._learned_until is None else self._learned_until
        self._learned_until = tracks.stamp
        self.agents, jumped = observe(self.agents, tracks)
        if len(jumped):
            detail = f"agent {jumped[0]} moved too far to be one agent, and starts afresh"
            self._problems.add(TRACKS, "id_jump", detail)

        self._tick += 1
        elapsed = min((tracks.stamp - before) / SECOND, _MAX_FADE)
        shared = self._forgetting(self._settings.shared_memory, elapsed)
        own = self._forgetting(self._settings.agent_memory, elapsed)
        errors = np.zeros((2, len(self._prior)))
        while self._lessons and self._lessons[0].due <= tracks.stamp + SAME_TIME:
            lesson = self._lessons.pop(0)
            learn(lesson, self.agents, self.pooled, self._prior, self._rule, shared, own, errors)
        _smooth(self.errors, errors)

    def _forgetting(self, memory: float, elapsed: float) -> Forgetting:
        fading = math.exp(-elapsed / memory) if memory else 1.0
        return Forgetting(self._settings.discount, fading, self._tick)


@kernel
def _smooth(means: Array, errors: Array) -> None:
    for expert, old in enumerate(means):
        if errors[1, expert]:
            new = errors[0, expert] / errors[1, expert]
            means[expert] = new if math.isnan(old) else old + SMOOTHING * (new - old)


@lru_cache(maxsize=8)
def lead_steps(lead_times: tuple[float, ...], time_step: float, steps: int) -> tuple[int, ...]:
    """The steps of a grid at which its frame will be scored."""
    nearest = (round(lead / time_step) - 1 for lead in lead_times)
    return tuple(sorted({min(max(step, 0), steps - 1) for step in nearest}))
