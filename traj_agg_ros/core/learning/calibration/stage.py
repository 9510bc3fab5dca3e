"""The stage that scales each expert's covariances to the errors that it has had."""

from collections.abc import Mapping, Sequence

import numpy as np

from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.core.learning.calibration import scales
from traj_agg_ros.core.learning.calibration.scales import POSITION, Spreads
from traj_agg_ros.core.learning.correction.features import KINDS, LEADS, Ageing
from traj_agg_ros.core.learning.correction.stage import lead_steps, seen_lately
from traj_agg_ros.core.learning.packing import pack, unpack
from traj_agg_ros.core.learning.stage import Draft, Figures, Observation, Stage, State, Truth
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_UNLIKELY = 0.15  # the probability under which an agent's widest mode is kept wide


class Calibration(Stage[tuple[int, Spreads]]):
    switch = "calibration"

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        self._model, self._frames = scales.new_calibration(len(experts)), 0

    def apply(self, draft: Draft) -> Mapping[int, tuple[int, Spreads]]:
        self._model, self._frames = scales.rescale(self._model), self._frames + 1
        mixture, steps, kinds = draft.mixture, lead_steps(draft), seen_lately(draft)[1]
        given, owners = mixture.covariances, mixture.owners
        assert given is not None

        # However long a car has stood, it may pull away: some of the mixture must allow for that.
        last = draft.unlisted.covariances[draft.listed, mixture.lengths - 1]
        widths = (last[:, 0] + last[:, 2]) * (mixture.probabilities > 0)
        widest = np.lexsort((-widths, owners))[mixture.starts[:-1]]
        floors = np.zeros(len(given), np.float32)
        floors[widest] = np.maximum(1 - mixture.probabilities[widest] / _UNLIKELY, 0)

        lines = [np.interp(np.arange(mixture.steps), steps, row) for row in np.eye(len(steps))]
        known = self._model.scales[..., : len(steps)] @ np.array(lines)
        own = known[kinds[owners], mixture.sources][:, [0, 0, 0, 1]].swapaxes(1, 2)
        ends = np.minimum(np.arange(mixture.steps), mixture.lengths[:, None].astype(int) - 1)
        own = np.maximum(np.take_along_axis(own, ends[..., None], 1), floors[:, None, None])
        unknown = np.array([np.inf, np.inf, np.inf, NO_HEADING])
        scaled = np.minimum(own * [1, 1 - 1e-6, 1, 1] * given, 0.99 * unknown)
        np.copyto(given, scaled, where=given < unknown)
        applied = self._model.scales, floors
        spreads = scales.spreads_of(mixture, kinds, np.array(steps), applied, self._frames)
        return {step: (lead, spreads) for lead, step in enumerate(steps)}

    def learn(self, seen: Observation, due: Sequence[tuple[tuple[int, Spreads], Truth]]) -> None:
        ageing = Ageing(seen.elapsed, np.zeros((len(KINDS), len(LEADS)), bool))
        for (lead, spreads), truth in due if seen.elapsed else ():
            scales.add_errors(self._model, spreads, lead, truth.poses, ageing)

    def state(self) -> State:
        sums = self._model.sums
        experts = {name: pack(sums[:, index]) for index, name in enumerate(self.experts)}
        section = {"experts": experts, "widening": pack(self._model.widening)}
        return {"calibration": section} if sums.any() else {}

    def restore(self, state: State) -> None:
        if (section := state.get("calibration")) is None:
            return
        for name, text in section["experts"].items():
            sums = unpack(text, (len(KINDS), 2, len(LEADS), 2), signed=False)
            if name in self.experts:
                self._model.sums[:, self.experts.index(name)] = sums
        self._model.widening[:] = unpack(section["widening"], (len(KINDS), len(LEADS)))

    def figures(self) -> Figures:
        shares = self._model.sums[:, :, POSITION, :, 1] * self.is_on
        logs = (shares * np.log(self._model.scales[:, :, POSITION])).sum(axis=(0, 2))
        return {"calibration": np.exp(logs / (shares.sum(axis=(0, 2)) + 1e-9) / 2)}
