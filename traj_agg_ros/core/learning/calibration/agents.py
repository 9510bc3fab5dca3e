"""The stage that widens or narrows each agent's covariances by what is known of that agent.

The other calibrations have one scale for a kind of agent. That is too wide for a parked car, and
far too narrow for the one beside it that is about to pull away.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.density import NO_HEADING, plane_density, whitening, wrap
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.calibration.scales import (
    ANGLE,
    MOST,
    POSITION,
    UNLIKELY,
    WILD,
    scale_pose,
)
from traj_agg_ros.core.learning.stage import KINDS, Draft, Observation, Stage, Truth
from traj_agg_ros.core.mixing.modes import (
    COV_XY,
    HEADING,
    VAR_HEADING,
    VAR_X,
    VAR_Y,
    Modes,
    X,
    Y,
    pad,
    poses_at,
)
from traj_agg_ros.core.plane import length
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 1.5  # seconds. Its kind's errors have the same, so what befalls all changes nothing here
_PRIOR = 0.1  # seconds of usual errors, which an agent starts with
_LEAST = 0.03  # times the variance: a smaller squared error counts as this
_OF_THE_SHIFT = 2.0  # metres of deviation for each that a standing agent's experts were moved by
_OF_THE_JUMP = 0.8  # and for each that a first mode has just jumped by, along that jump
_MOST_JUMP = 2.0  # deviations: a larger jump is a new manoeuvre, and says nothing of its width
_SECONDS = 2  # the last column of the sums, after POSITION and ANGLE


class _Record(NamedTuple):
    kinds: Array  # int64 (A,)
    poses: Array  # float32 (A, TERMS): of the first modes at the first lead time, unscaled


class AgentCalibration(Stage[_Record]):
    switch = "calibration"

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._usual = np.zeros((len(KINDS), 3))
        self.forget_agents()

    def forget_agents(self) -> None:
        self._own = np.zeros((0, 3))  # sums over time of squared errors, in variances, and of 1

    def apply(self, draft: Draft) -> Mapping[int, _Record]:
        mixture, modes, steps = draft.mixture, draft.modes, draft.lead_steps
        assert mixture.covariances is not None
        near, far = poses_at(mixture, (steps[0], steps[-1]), modes.starts[:-1])
        variances, stands = far[:, VAR_X] + far[:, VAR_Y], draft.kinds % 2

        # The correction shifts an agent that stands when it creeps, or when its queue moves off.
        added = np.zeros(len(stands))
        if draft.corrected is not None:
            shifts = (draft.corrected.sizes * draft.weights).sum(axis=1)
            added = stands * (_OF_THE_SHIFT * shifts) ** 2 / variances
        scales, usual = np.empty((len(stands), 2)), self._usual[draft.kinds]
        _find_scales(take_rows(self._own, draft.rows, 0), usual, stands, added, scales)

        jumps = np.zeros((len(stands), 2, mixture.steps), np.float32)
        _find_jumps(mixture.means, modes, draft.previous.paths, (steps[-1], variances), jumps)
        _widen(mixture.covariances, modes, scales, jumps)
        return {steps[0]: _Record(draft.kinds, near)}

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        self._own = take_rows(self._own, seen.old_rows, 0) * math.exp(-seen.elapsed / _MEMORY)
        self._usual *= math.exp(-seen.elapsed / _MEMORY)
        for record, truth in due:
            _add_errors(record, truth, seen.elapsed, self._own, self._usual)


@kernel
def _find_scales(own: Array, usual: Array, stands: Array, added: Array, scales: Array) -> None:
    """From each agent's sums and its kind's. `added` goes onto its scale of position.

    A parked car's box goes on wandering as it has. A car that has held its course may yet turn.
    """
    for agent in range(len(own)):
        for part in (POSITION, ANGLE):
            mean = (usual[agent, part] + _PRIOR) / (usual[agent, _SECONDS] + _PRIOR)
            ratio = (own[agent, part] / mean + _PRIOR) / (own[agent, _SECONDS] + _PRIOR)
            scales[agent, part] = ratio if stands[agent] else 1.0
        scales[agent, POSITION] = min(scales[agent, POSITION] + added[agent], MOST)


@kernel
def _find_jumps(
    means: Array, modes: Modes, previous: Array, far: tuple[int, Array], jumps: Array
) -> None:
    """Fill `jumps` (A, 2, K). `far` is a step, and each first mode's variance there."""
    at, variances = far
    for agent in range(len(jumps)):
        path, last = means[modes.starts[agent]], modes.steps[modes.starts[agent]] - 1
        step = min(at, last)
        size = length(previous[agent, step] - complex(path[step, X], path[step, Y]))
        if size > 0:
            share = _OF_THE_JUMP * min(_MOST_JUMP * math.sqrt(variances[agent]) / size, 1.0)
            for step in range(len(path)):
                held = min(step, last)
                jumps[agent, X, step] = share * (previous[agent, held].real - path[held, X])
                jumps[agent, Y, step] = share * (previous[agent, held].imag - path[held, Y])


@kernel
def _widen(terms: Array, modes: Modes, scales: Array, jumps: Array) -> None:
    assert terms.shape[2] == 4
    for mode, agent in enumerate(modes.owners):
        position, angle = np.float32(scales[agent, POSITION]), np.float32(scales[agent, ANGLE])
        # An unlikely mode is there for when the agent does not go on as it has.
        if modes.probabilities[mode] < UNLIKELY:
            position, angle = max(position, np.float32(1)), max(angle, np.float32(1))
        for step in range(modes.steps[mode]):
            x, y = jumps[agent, X, step], jumps[agent, Y, step]
            scale_pose(terms, mode, step, position, angle)
            terms[mode, step, 0] += x * x
            terms[mode, step, 1] += x * y * np.float32(0.99)  # so that it stays definite
            terms[mode, step, 2] += y * y
        pad(terms, mode, modes.steps[mode])


@kernel
def _add_errors(record: _Record, truth: Truth, elapsed: float, own: Array, usual: Array) -> None:
    for agent in range(len(record.kinds)):
        pose, real = record.poses[agent], truth.poses[agent]
        if math.isnan(real[X]):
            continue
        over_x, slope, over_y = whitening(pose[VAR_X], pose[COV_XY], pose[VAR_Y])
        position = -plane_density(real[X] - pose[X], real[Y] - pose[Y], over_x, slope, over_y)[0]
        angle = wrap(real[HEADING] - pose[HEADING]) ** 2 / pose[VAR_HEADING]
        angle = 1.0 if math.isnan(angle) or pose[VAR_HEADING] >= NO_HEADING else angle
        for part, error in enumerate((position, angle, 1.0)):
            own[truth.rows[agent], part] += elapsed * min(max(error, _LEAST), WILD)
            usual[record.kinds[agent], part] += elapsed * min(max(error, _LEAST), WILD)
