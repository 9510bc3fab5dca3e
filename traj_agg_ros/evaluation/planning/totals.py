"""One model's planner metrics as sums of a fixed size, which add up over bags or sites."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.scoring.manoeuvres import MANOEUVRES

COUNTS = (
    "missed_conflicts",
    "false_conflicts",
    "conflict_flips",
    "real_conflicts",
    "conflict_pairs",
)
#: Each mean's key, and the key of the number of samples behind it.
MEANS = {
    "jitter": "jitter_count",
    "undrivable": "vehicle_count",
    "braking_warning": "braking_count",
    "start_warning": "start_count",
}
SUMS = (*COUNTS, *MEANS, *MEANS.values())
PLANNER_KEYS = (*SUMS, "missed_share", "tail_fde")

CUT_OFFS = 200  # evenly spaced up to a probability of 1
ERROR_EDGES = np.geomspace(0.01, 1000, 600)  # metres, 2% apart
FEWEST_PAIRS = 20  # one pair's frames are one event, and with fewer each is worth over 5 points
_TAIL = 0.01  # the share of the worst errors that `tail_fde` is the mean of


@dataclass(eq=False)
class Totals:
    sums: Array = field(default_factory=lambda: np.zeros(len(SUMS)))
    #: How many pair-frames without and with a real conflict reached each cut-off, and no more.
    chances: Array = field(default_factory=lambda: np.zeros((2, CUT_OFFS + 1)))
    #: The count and the sum of the top mode's last errors, between each two `ERROR_EDGES`.
    errors: Array = field(default_factory=lambda: np.zeros((2, len(ERROR_EDGES) + 1)))
    #: For each manoeuvre: the count, and the sums of the top mode's ADE and FDE and of coverage.
    manoeuvres: Array = field(default_factory=lambda: np.zeros((len(MANOEUVRES), 4)))

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def metrics(self) -> dict[str, Any]:
        """The `PLANNER_KEYS`. What nothing was measured for is None."""
        sums = dict(zip(SUMS, self.sums.tolist(), strict=True))
        found: dict[str, Any] = {key: round(total) for key, total in sums.items()}
        found |= {key: _ratio(sums[key], sums[count]) for key, count in MEANS.items()}
        found["missed_share"] = _ratio(sums["missed_conflicts"], sums["real_conflicts"])
        counts, totals = np.pad(self.errors[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))
        worst = max(_TAIL * counts[-1], min(counts[-1], 1))
        found["tail_fde"] = _ratio(np.interp(worst, counts, totals), worst)
        if not counts[-1]:  # a model that was never scored has not avoided any conflict
            found |= dict.fromkeys(COUNTS[:3])
        return found

    def curve(self) -> list[dict[str, float]]:
        """False and missed conflicts at each cut-off that changes them, from the highest down."""
        false, found = self.chances[:, :0:-1].cumsum(axis=1).astype(int).tolist()
        real = int(self.chances[1].sum())
        return [
            {"cut_off": (CUT_OFFS - at) / CUT_OFFS, "false": false[at], "missed": real - found[at]}
            for at in np.flatnonzero(self.chances[:, :0:-1].any(axis=0)).tolist()
        ]

    def missed_at(self, false_conflicts: float) -> float | None:
        """The share of real conflicts missed at the cut-off that gives so many false ones."""
        false, found = np.pad(self.chances[:, :0:-1].cumsum(axis=1), ((0, 0), (1, 0)))
        real = self.chances[1].sum()
        return _ratio(real - np.interp(false_conflicts, false, found), real)

    def by_manoeuvre(self) -> dict[str, dict[str, Any]]:
        """The top mode's `ade` and `fde`, and `coverage_90`, for each manoeuvre that was seen."""
        found: dict[str, dict[str, Any]] = {}
        for name, (count, *sums) in zip(MANOEUVRES, self.manoeuvres.tolist(), strict=True):
            if count:
                ade, fde, coverage = (_ratio(total, count) for total in sums)
                found[name] = {"count": int(count), "ade": ade, "fde": fde, "coverage_90": coverage}
        return found


def _ratio(total: Any, count: float) -> float | None:
    return float(total / count) if count and np.isfinite(total) else None
