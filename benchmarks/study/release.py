"""The default against that of release 5486f0c, whose means on each run are a record.

That release's code made the file, from the same answers as today's runs, and is not run again.
"""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.study.drive import BRIER, LIKELIEST, MIN_ADE, NLL
from benchmarks.study.methods import DEFAULT
from benchmarks.study.results import Result
from traj_agg_ros.core.frames import Array

_METRICS = {"ade": LIKELIEST, "min_ade": MIN_ADE, "brier": BRIER, "nll": NLL}
with Path(__file__).with_name("release_5486f0c.csv").open(encoding="utf-8") as file:
    RECORD = {row.pop("run"): {k: float(v) for k, v in row.items()} for row in csv.DictReader(file)}


def gaps(results: Sequence[Result]) -> tuple[Array, float]:
    """As `mean_gap`, without intervals, and then the gap in jitter."""
    found, jitters = np.full((len(results), 1, BRIER + 1), np.nan), []
    for gap, result in zip(found[:, 0], results, strict=True):
        ours, theirs = result.means[DEFAULT][0], RECORD[str(result)]
        for name, at in _METRICS.items():
            gap[at] = ours[at] - theirs[name] if at == NLL else 100 * (ours[at] / theirs[name] - 1)
        jitters.append(result.run.totals[DEFAULT].metrics()["jitter"] / theirs["jitter"])
    return found.mean(axis=0), float(100 * (np.mean(jitters) - 1))
