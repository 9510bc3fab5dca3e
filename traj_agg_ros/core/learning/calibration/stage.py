"""The two stages that scale covariances to the errors that they have had.

Each expert is calibrated alone, so that its modes are picked and merged at their true width. What
is published is calibrated again, since merging changes it.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.learning.calibration.scales import (
    FOLLOWING,
    POSITION,
    UNLIKELY,
    Sample,
    new_scales,
    scale_pose,
)
from traj_agg_ros.core.learning.calibration.steering import MOST_STEERED, steer
from traj_agg_ros.core.learning.packing import pack, unpack
from traj_agg_ros.core.learning.stage import (
    KINDS,
    LEADS,
    Draft,
    Figures,
    Observation,
    Stage,
    State,
    Truth,
)
from traj_agg_ros.core.mixing.modes import forecast_starts, pad, poses_at
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_MOST_AGENTS = 16  # of a frame are learned from, which is plenty for so few numbers


class _Calibration(Stage[Sample]):
    switch = "calibration"
    _key: ClassVar[str]  # in the state file
    _least: ClassVar[Array] = np.zeros(len(KINDS))  # the least scale, with the factor

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._scales, self._frames = new_scales(len(self._groups)), 0
        self._widening = np.zeros((len(KINDS), len(LEADS)))  # the logarithm of one more factor

    @property
    def _groups(self) -> Sequence[str]:
        """The names of the groups of modes that have a scale each."""
        return self.experts

    def state(self) -> State:
        if not (self._scales.sums.any() or self._widening.any()):
            return {}
        sums, usual = self._scales.saved()
        section = {
            key: {name: pack(array[:, index]) for index, name in enumerate(self._groups)}
            for key, array in (("experts", sums), ("usual", usual))
        }
        return {self._key: section | {"widening": pack(self._widening)}}

    def restore(self, state: State) -> None:
        section, scales = state.get(self._key, {"experts": {}}), self._scales
        parts = (scales.sums, section["experts"]), (scales.usual, section.get("usual", {}))
        for array, saved in parts:
            for name, text in saved.items():
                own = unpack(text, array[:, 0].shape, signed=array is scales.usual)
                if name in self._groups:
                    array[:, self._groups.index(name)] = own
        if (scales.usual[..., 1] < 0).any():
            raise ValueError("a count is negative")
        scales.start_from_saved()

    def learn(self, seen: Observation, due: Sequence[tuple[Sample, Truth]]) -> None:
        if due:
            self._scales.add([(sample, truth.poses) for sample, truth in due], seen.elapsed)

    def _calibrate(self, draft: Draft, starts: Array, groups: Array) -> dict[int, Sample]:
        """The modes from each of `starts` are one mixture."""
        mixture, steps, modes = draft.mixture, draft.lead_steps, draft.modes
        assert mixture.covariances is not None
        scales = self._scales.values[..., : len(steps)].copy()
        scales[:, :, POSITION] *= np.exp(self._widening[:, None, : len(steps)])
        scales = np.maximum(scales, self._least[:, None, None, None])
        lines = (scales.reshape(-1, len(steps)) @ _lines(steps, mixture.steps)).astype(np.float32)
        agents, floors = modes.owners[starts[:-1]], np.zeros(len(groups))
        own = _Mixtures(starts, draft.kinds[agents], groups, modes.steps, modes.probabilities)
        _scale(mixture.covariances, own, lines.reshape(*scales.shape[:3], -1), floors)

        # In a crowd, each frame takes other agents.
        stride = -(-len(mixture.ids) // _MOST_AGENTS)
        self._frames += 1
        chosen = np.zeros(len(mixture.ids), bool)
        chosen[self._frames % stride :: stride] = True
        kept, taken = chosen[agents], chosen[modes.owners].nonzero()[0]
        starts = taken.searchsorted(starts[np.append(kept, True)])
        agents, kinds, groups, floors = agents[kept], own.kinds[kept], groups[taken], floors[taken]
        probabilities, lengths = modes.probabilities[taken], modes.steps[taken]
        poses, levels = poses_at(mixture, steps, taken), self._scales.levels.copy()
        return {
            step: Sample(
                lead=lead,
                agents=agents,
                kinds=kinds,
                starts=starts,
                groups=groups,
                probabilities=probabilities * (step < lengths),
                poses=poses[lead],
                scales=scales[..., lead].copy(),
                levels=levels,
                floors=floors,
            )
            for lead, step in enumerate(steps)
        }


class ExpertCalibration(_Calibration):
    per_expert, _key = True, "calibration"

    def apply(self, draft: Draft) -> Mapping[int, Sample]:
        draft.calm = self._scales.calm_of_all
        starts, experts = forecast_starts(draft.modes), draft.modes.sources.astype(np.int64)
        return self._calibrate(draft, starts, experts)

    def figures(self) -> Figures:
        """What each expert's deviations are multiplied by, averaged over where it is used."""
        shares = self._scales.sums[:, :, POSITION, :, 1] * self.is_on
        logs = (shares * np.log(self._scales.values[:, :, POSITION])).sum(axis=(0, 2))
        return {"calibration": np.exp(logs / (shares.sum(axis=(0, 2)) + 1e-9) / 2)}


class OutputCalibration(_Calibration):
    """An agent's first mode has one scale, and its other modes another."""

    _key = "output_calibration"
    # The experts' calibration has already shrunk them, and narrower would not allow for a turn.
    _least = np.array([0.1 if kind.startswith("standing") else 0.2 for kind in KINDS])

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._calm = np.zeros(len(KINDS))  # as in the last draft, and counting its own scales too

    @property
    def _groups(self) -> Sequence[str]:
        return "first", "later"

    def restore(self, state: State) -> None:
        super().restore(state)
        # Earlier releases had one calibration, with the factor.
        if (section := state.get(self._key, state.get("calibration"))) is not None:
            saved = unpack(section["widening"], self._widening.shape)
            self._widening = saved.clip(-MOST_STEERED, MOST_STEERED)

    def apply(self, draft: Draft) -> Mapping[int, Sample]:
        starts, later = draft.modes.starts, np.ones(len(draft.mixture.means), np.int64)
        later[starts[:-1]] = 0
        self._calm[:] = np.minimum(draft.calm, self._scales.calm_of_all)
        return self._calibrate(draft, starts, later)

    def learn(self, seen: Observation, due: Sequence[tuple[Sample, Truth]]) -> None:
        super().learn(seen, due)
        for sample, truth in due:
            # Frames that went out before the scales had followed a change say nothing of now.
            settled = self._calm > FOLLOWING + LEADS[sample.lead]
            steer(self._widening, sample, truth.poses, seen.elapsed, settled)


@lru_cache(maxsize=32)
def _lines(known: tuple[int, ...], steps: int) -> Array:
    """(L, K): from values at the known steps to straight lines through them."""
    return np.array([np.interp(np.arange(steps), known, row) for row in np.eye(len(known))])


class _Mixtures(NamedTuple):
    starts: Array
    kinds: Array
    groups: Array  # this and the rest are by mode
    lengths: Array
    probabilities: Array


@kernel
def _scale(terms: Array, mixtures: _Mixtures, scales: Array, floors: Array) -> None:
    """Scale the covariances by `scales` (G, N, 2, K), and fill in each mode's least scale."""
    starts, kinds, groups, lengths, probabilities = mixtures
    assert terms.shape[2] == 4
    for index in range(len(kinds)):
        # However long a car has stood, it may pull away: some of the mixture must allow for that.
        widest, most = starts[index], 0.0
        for mode in range(starts[index], starts[index + 1]):
            variance = terms[mode, -1, 0] + terms[mode, -1, 2]
            if variance > most and probabilities[mode] > 0:
                widest, most = mode, variance
        floors[widest] = max(1 - probabilities[widest] / UNLIKELY, 0.0)

        for mode in range(starts[index], starts[index + 1]):
            own, floor = scales[kinds[index], groups[mode]], np.float32(floors[mode])
            for step in range(lengths[mode]):
                position, angle = max(own[0, step], floor), max(own[1, step], floor)
                scale_pose(terms, mode, step, position, angle)
            pad(terms, mode, lengths[mode])
