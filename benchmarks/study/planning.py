"""The planner metrics of several runs, set against their baselines'."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.study.drive import LIKELIEST
from benchmarks.study.methods import ALIKE, DEFAULT, WEIGHTS_ONLY
from benchmarks.study.results import Result
from traj_agg_ros.evaluation.planning import Totals
from traj_agg_ros.evaluation.planning.totals import FEWEST_PAIRS

#: Of the experts treated alike: the one with the least jitter, and the one with the least ADE.
STEADIEST, CLOSEST = "steadiest", "closest"


class Conflicts(NamedTuple):
    """One expert and the default, with as many false conflicts as the expert's top mode has."""

    expert: str
    pairs: int  # distinct pairs of agents in a real conflict
    false: int
    theirs: float  # the share of real conflicts missed
    ours: float

    @property
    def gap(self) -> float:
        """In points."""
        return 100 * (self.ours - self.theirs)


class Manoeuvre(NamedTuple):
    name: str
    count: int
    ade: float  # metres, of the default's first mode
    ade_gap: float  # per cent over that of `weights_only`
    coverage: float
    coverage_gap: float  # points over that of `weights_only`


def pooled(results: Iterable[Result], row: str) -> Totals:
    return sum((result.run.totals[row] for result in results), Totals())


def conflicts(results: Sequence[Result]) -> list[Conflicts]:
    """For each expert that met enough pairs, over the runs that it is in.

    It misses what its top mode does, or what a cut-off on all its modes does if that is less.
    """
    found = []
    for expert in dict.fromkeys(name for result in results for name in result.run.experts):
        own = [result for result in results if expert in result.run.experts]
        # A site's other line-ups, and its noisy runs, have the same pairs again.
        pairs = {r.run.name: r.run.totals[expert].metrics()["conflict_pairs"] for r in own[::-1]}
        if sum(pairs.values()) >= FEWEST_PAIRS:
            theirs = pooled(own, expert)
            false, missed = (theirs.metrics()[key] for key in ("false_conflicts", "missed_share"))
            least, ours = min(missed, theirs.missed_at(false)), pooled(own, DEFAULT)
            found.append(
                Conflicts(expert, sum(pairs.values()), false, least, ours.missed_at(false))
            )
    return found


def manoeuvres(results: Sequence[Result]) -> list[Manoeuvre]:
    ours, theirs = (pooled(results, row).by_manoeuvre() for row in (DEFAULT, WEIGHTS_ONLY))
    return [
        Manoeuvre(
            name=name.replace("_", " "),
            count=own["count"],
            ade=own["ade"],
            ade_gap=100 * (own["ade"] / theirs[name]["ade"] - 1),
            coverage=own["coverage_90"],
            coverage_gap=100 * (own["coverage_90"] - theirs[name]["coverage_90"]),
        )
        for name, own in ours.items()
    ]


def jitter_gap(results: Iterable[Result], other: str) -> float:
    """The mean over the runs, in per cent. `other` is a row, `STEADIEST` or `CLOSEST`."""
    gaps = []
    for result in results:
        jitters = {row: own.metrics()["jitter"] for row, own in result.run.totals.items()}
        alike = [name + ALIKE for name in result.run.experts]
        jitters[STEADIEST] = min(jitters[row] for row in alike)
        jitters[CLOSEST] = jitters[min(alike, key=lambda row: result.means[row][0, LIKELIEST])]
        gaps.append(100 * (jitters[DEFAULT] / jitters[other] - 1))
    return float(np.mean(gaps))
