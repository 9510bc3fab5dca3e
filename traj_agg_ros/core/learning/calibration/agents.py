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
    poses_at,
)
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MEMORY = 1.5  # seconds. Its kind's errors have the same, so what befalls all changes nothing here
_PRIOR = 0.1  # seconds of usual errors, which an agent starts with
_LEAST = 0.03  # times the variance: a smaller squared error counts as this
_LASTING = 0.7  # the power to which large or small errors of position go on. Of heading, it is 1
_OF_THE_SHIFT = 1.5  # metres of deviation for each that the correction has moved the experts
_MOST = 1e4  # on a scale, as for the other calibrations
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
        near, far = poses_at(mixture, (steps[0], steps[-1]), modes.starts[:-1])

        # A path that has just jumped, or that the correction had to move, is less sure.
        jumps = abs(draft.previous.paths[:, steps[-1]] - draft.first_positions()[-1])
        unsure = np.fmax(jumps, 0) ** 2
        if draft.corrected is not None:
            unsure += (_OF_THE_SHIFT * (draft.corrected.sizes * draft.weights).sum(axis=1)) ** 2
        unsure /= far[:, VAR_X] + far[:, VAR_Y]

        assert mixture.covariances is not None
        sums = take_rows(self._own, draft.rows, 0), self._usual[draft.kinds]
        _scale(mixture.covariances, modes, sums, unsure)
        return {steps[0]: _Record(draft.kinds, near)}

    def learn(self, seen: Observation, due: Sequence[tuple[_Record, Truth]]) -> None:
        self._own = take_rows(self._own, seen.old_rows, 0) * math.exp(-seen.elapsed / _MEMORY)
        self._usual *= math.exp(-seen.elapsed / _MEMORY)
        for record, truth in due:
            _add_errors(record, truth, seen.elapsed, self._own, self._usual)


@kernel
def _scale(covariances: Array, modes: Modes, sums: tuple[Array, Array], unsure: Array) -> None:
    """`sums` are each agent's own and its kind's. `unsure` is added to its scale of position."""
    (own, usual), factors = sums, np.empty(2)
    assert covariances.shape[2] == 4
    for agent in range(len(own)):
        for part in (POSITION, ANGLE):
            mean = (usual[agent, part] + _PRIOR) / (usual[agent, _SECONDS] + _PRIOR)
            factors[part] = (own[agent, part] / mean + _PRIOR) / (own[agent, _SECONDS] + _PRIOR)
        position = min(factors[POSITION] ** _LASTING + unsure[agent], _MOST)
        for mode in range(modes.starts[agent], modes.starts[agent + 1]):
            # An unlikely mode is there for when the agent does not go on as it has.
            scale = max(position, 1.0) if modes.probabilities[mode] < UNLIKELY else position
            for step in range(covariances.shape[1]):
                scale_pose(covariances, mode, step, np.float32(scale), np.float32(factors[ANGLE]))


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
