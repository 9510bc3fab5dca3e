"""Splits the aggregate's gain over the best expert among the stages of the method.

The stages form a ladder, from that expert as it is to the aggregate. Each one's gain is the step up
from the rung before, so they sum to the whole. Beside the ladder stands each expert alone in an
aggregator with the same settings. Only what the aggregate gains over the best of those is owed to
having several experts.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.learning import stages
from traj_agg_ros.evaluation.scoring.comparison import Comparison
from traj_agg_ros.evaluation.scoring.gains import GROUPS, groups_of, intervals
from traj_agg_ros.evaluation.scoring.ledger import Detail, Outline
from traj_agg_ros.evaluation.scoring.scores import (
    DECIDING,
    DECIDING_KEYS,
    KEYS,
    LEVELLED,
    MIN_ADE_1,
)

#: The settings that turn the core's stages on, in the order in which each has its last say.
SWITCHES = tuple(dict.fromkeys(kind.switch for kind in stages.STAGES[::-1] if kind.switch))[::-1]
#: The ladder. What no switch turns off comes first: for one expert, and then for all of them.
STAGES = ("ordering", "weights", *SWITCHES)
GIVEN, ORDERED, ALONE, STAGE = "given", "ordered", "alone", "stage"

Rung = tuple[str, str]  # one of those four, and the expert or the stage

# An expert as it is goes by its own probabilities, but it needs the spread to have an NLL.
_GIVEN_KEYS = [KEYS.index(LEVELLED["nll"] if metric == "nll" else metric) for metric in DECIDING]


class Ladder:
    """Sums each rung by track, over those of the main table's agent-frames that all rungs have."""

    def __init__(
        self,
        comparison: Comparison,
        experts: Sequence[str],
        rivals: Collection[str],
        runs: Mapping[Rung, int],
    ) -> None:
        """`runs` says which run gives a rung. The others come from the experts' scores."""
        self._horizon, compared = comparison.horizon, comparison.compared[comparison.main]
        self._compared = np.flatnonzero(compared)
        self._experts = {
            name: row for row, name in enumerate(experts) if compared[row] and name in rivals
        }
        self._runs = {
            (kind, name): run
            for (kind, name), run in runs.items()
            if kind == STAGE or name in self._experts
        }
        own = [(kind, name) for name in self._experts for kind in (GIVEN, ORDERED)]
        self._rungs = list(dict.fromkeys([*own, *self._runs]))
        self._sums = np.zeros((GROUPS, len(self._rungs), len(DECIDING) + 1))

    def add(self, outline: Outline, detail: Detail, scores: Array) -> None:
        """`scores` are the frame's (models, B, E, keys), with the experts first."""
        if self._horizon not in outline.horizons:
            return
        column, rungs = outline.horizons.index(self._horizon), {}
        for name, row in self._experts.items():
            rungs[GIVEN, name] = scores[row, :, column][:, _GIVEN_KEYS]
            rungs[ORDERED, name] = scores[row, :, column][:, DECIDING_KEYS]
        rungs |= {rung: detail.runs[run, :, column] for rung, run in self._runs.items()}
        values = np.stack([rungs[rung] for rung in self._rungs], axis=1)
        common = np.isfinite(values).all(axis=(1, 2))
        common &= np.isfinite(scores[self._compared, :, column, MIN_ADE_1]).all(axis=0)
        counted = np.dstack([values, np.ones(values.shape[:2])])
        np.add.at(self._sums, groups_of(detail.ids[common]), counted[common])

    @property
    def tracks(self) -> dict[Rung, Array]:
        """As `split` takes them."""
        used = self._sums[self._sums[..., -1].any(axis=1)]
        return {rung: used[:, index] for index, rung in enumerate(self._rungs)}


def split(tracks: Mapping[Rung, Array]) -> dict[str, Any] | None:
    """`tracks` has each rung's (tracks, len(DECIDING) + 1) sums, the last column being the count.

    None if there is no expert, or nothing, to compare.
    """
    experts = [name for kind, name in tracks if kind == GIVEN]
    if not experts or not len(counts := tracks[GIVEN, experts[0]][:, -1]):
        return None
    found: dict[str, Any] = {"count": int(counts.sum()), "resampled": len(counts)}
    cells, differences = [], []

    def cell(value: Array, gain: Array, **named: str) -> dict[str, Any]:
        cells.append({**named, "value": float(value.sum() / counts.sum())})
        differences.append(gain)
        return cells[-1]

    for column, metric in enumerate(DECIDING):
        sums = {rung: values[:, column] for rung, values in tracks.items()}
        best = experts[np.argmin([sums[GIVEN, name].sum() for name in experts])]
        rival = experts[np.argmin([sums[ALONE, name].sum() for name in experts])]
        ladder = [sums[GIVEN, best], sums[ORDERED, best], *(sums[STAGE, s] for s in STAGES[1:])]
        steps = zip(STAGES, ladder, ladder[1:], strict=False)
        found[metric] = {
            "whole": cell(ladder[0], ladder[0] - ladder[-1], expert=best),
            **{stage: cell(after, before - after) for stage, before, after in steps},
            "aggregating": cell(sums[ALONE, rival], sums[ALONE, rival] - ladder[-1], expert=rival),
        }
    for entry, gain in zip(cells, intervals(np.column_stack(differences), counts), strict=True):
        entry.update(gain)
    return found
