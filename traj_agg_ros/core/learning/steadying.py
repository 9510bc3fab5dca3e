"""Steady: exponential smoothing of each first mode, since a planner re-plans for every jump.

The mode moves a share of the way to where the last frame's first mode has the agent at the same
time. That share is learned, so a path that is steady and right already is not made to lag. A
manoeuvre moves the path the same way frame after frame, so that drift is left alone (Holt, 1957).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import longest_gap
from traj_agg_ros.core.frames import SECOND, Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.draft import KINDS, LEADS, Draft, Moving
from traj_agg_ros.core.learning.misses import fade
from traj_agg_ros.core.learning.reduction import radii_of
from traj_agg_ros.core.learning.stage import Observation, Stage, Truth
from traj_agg_ros.core.learning.trial import TRIAL_SUMS, add_trial, helpful_share
from traj_agg_ros.core.mixing.modes import Modes, with_paths
from traj_agg_ros.core.mixing.shifting import shift
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.tuning import Tuning

_OWN, _PULL, _MOVE = range(3)
_POSITION, _VELOCITY, _DRIFT = range(3)


class _Frame(NamedTuple):
    stamp: int
    longest: int  # ns: the last first mode is no guide after this
    slots: Array
    origins: Array
    means: Array
    time_step: float
    steps: Array  # these two are of the lead times
    seconds: Array
    radii: Array  # complex (A, P): within which two paths are near
    leeway: Array


class _Record(NamedTuple):
    lead: int
    seconds: float
    kinds: Array
    vectors: Array  # complex (3, A, L): the first mode's own point, its pull, and its move


class Steadying(Stage[_Record]):
    name, switch = "steadying", "correction"

    def declare(self, experts: int) -> None:
        self.learned["trials"] = np.zeros((len(KINDS), len(LEADS), TRIAL_SUMS))
        # The last first mode at each lead time, and when that is.
        self.by_agent["last"] = np.zeros((1, len(LEADS), 3), complex)
        self.by_agent["stamps"] = np.zeros((1, len(LEADS)), np.int64)

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, _Record]]:
        mixture, leads, motion = draft.mixture, draft.leads, draft.motion
        radii = radii_of(draft, self.settings.mode_separation, self.tuning)
        leeway = np.zeros(radii.shape) if draft.leeway is None else draft.leeway
        frame = _Frame(
            mixture.stamp, longest_gap(draft.period), draft.slots, mixture.origins, mixture.means,
            mixture.time_step, leads.steps, leads.seconds, radii, leeway,
        )  # fmt: skip
        vectors = np.zeros((3, len(draft.slots), len(leads.spline)), complex)
        trials, (last, stamps) = self.learned["trials"], self.by_agent.values()
        _lean(trials, last, stamps, frame, draft.modes, motion, self.constants, vectors)
        mixture = with_paths(mixture, mixture.means.copy(), mixture.covariances)
        shift(mixture, draft.modes.starts[:-1], vectors[_MOVE], motion.ways, leads.spline)
        return draft._replace(mixture=mixture), {
            step: _Record(lead, seconds, motion.kinds, vectors)
            for lead, step, seconds in leads.times
        }

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        for record, truth in due:
            _add(self.learned["trials"], record, truth.poses, seen.elapsed, self.constants)


@kernel
def _lean(
    trials: Array,
    last: Array,
    stamps: Array,
    frame: _Frame,
    modes: Modes,
    motion: Moving,
    constants: Array,
    out: Array,
) -> None:
    tuning: Tuning = constants[0]
    for agent in range(len(frame.slots)):
        slot, mode, jump, count, since = frame.slots[agent], modes.starts[agent], 0.0, 0, 0.0
        origin = complex(frame.origins[agent, 0], frame.origins[agent, 1])
        while slot and count < out.shape[2] and frame.steps[count] < modes.steps[mode]:
            lead, step, count = count, frame.steps[count], count + 1
            own = complex(frame.means[mode, step, 0], frame.means[mode, step, 1])
            out[_OWN, agent, lead] = own
            stamp = frame.stamp + int(frame.seconds[lead] * SECOND)
            if stamps[slot, lead] and 0 < stamp - stamps[slot, lead] <= frame.longest:
                since = (stamp - stamps[slot, lead]) / SECOND
                pull = (
                    last[slot, lead, _POSITION] - origin + last[slot, lead, _VELOCITY] * since - own
                )
                out[_PULL, agent, lead] = pull
                pull, radius = pull * motion.ways[agent].conjugate(), frame.radii[agent, lead]
                jump = max(jump, (pull.real / radius.real) ** 2 + (pull.imag / radius.imag) ** 2)
            else:
                last[slot, lead, _DRIFT] = 0
            stamps[slot, lead] = stamp

        # A path that is not near the last one is another manoeuvre, and is followed at once.
        for lead in range(count):
            out[_PULL, agent, lead] *= max(1 - jump, 0.0) * motion.settled[agent]
            out[_PULL, agent, lead] -= last[slot, lead, _DRIFT]
            last[slot, lead, _DRIFT] += out[_PULL, agent, lead] * (since / (since + tuning.steady))
            pull, step = out[_PULL, agent, lead], frame.steps[lead]
            share = helpful_share(trials[motion.kinds[agent], lead], tuning.price, tuning.floor)
            share = min(share, tuning.most_lean, frame.leeway[agent, lead] / (length(pull) + 1e-9))
            out[_MOVE, agent, lead] = pull * share
            before = complex(frame.means[mode, step - 1, 0], frame.means[mode, step - 1, 1])
            stride = out[_OWN, agent, lead] - (before if step else motion.starts[agent])
            last[slot, lead, _POSITION] = origin + out[_OWN, agent, lead] + pull * share
            last[slot, lead, _VELOCITY] = stride * (1 / frame.time_step)


@kernel
def _add(trials: Array, record: _Record, truth: Array, elapsed: float, constants: Array) -> None:
    tuning: Tuning = constants[0]
    (lead, seconds, kinds, vectors), faded = record, 0
    for agent in range(len(kinds)):
        error = complex(truth[agent, 0], truth[agent, 1]) - vectors[_OWN, agent, lead]
        if not math.isnan(error.real) and vectors[_PULL, agent, lead] != 0:
            own = trials[kinds[agent], lead]
            if not faded >> kinds[agent] & 1:
                faded |= 1 << kinds[agent]
                fade(own, math.exp(-elapsed / tuning.memory))
            pull, move = vectors[_PULL, agent, lead], vectors[_MOVE, agent, lead]
            add_trial(own, error, pull, move, seconds, tuning.floor)
