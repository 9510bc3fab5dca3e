"""The groups of sites that the study's figures are given for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.study.drive import NLL
from benchmarks.study.results import Result, mean_gap
from benchmarks.study.sites import PEDESTRIANS, REAL_TRACKERS, SMOOTHED, VEHICLE_MODELS
from traj_agg_ros.core.frames import Array


class Group(NamedTuple):
    name: str
    sites: tuple[str, ...]
    noisy: bool
    #: The earlier default's NLL over the best expert's, in nats. It is a record, and is not
    #: measured again: docs/experiments.md says where it comes from.
    earlier_nll: float

    def of(self, results: Sequence[Result]) -> list[Result]:
        return [r for r in results if r.run.name in self.sites and r.noisy == self.noisy]


GROUPS = (
    Group("Clean vehicle sites", SMOOTHED, False, -1.40),
    Group("The same with noise", SMOOTHED, True, -0.62),
    Group("Real trackers", REAL_TRACKERS, False, -0.94),
    Group("Published vehicle models", VEHICLE_MODELS, False, -3.04),
    Group("Pedestrians", PEDESTRIANS, False, -0.93),
)


def by_group(results: Sequence[Result]) -> dict[str, Sequence[Result]]:
    return {**{group.name: group.of(results) for group in GROUPS}, "*All runs*": results}


def gap_to_earlier(results: Sequence[Result]) -> Array:
    """As `mean_gap`, but in NLL to the earlier default."""
    gap = mean_gap(results)
    gap[:, NLL] -= np.mean([group.earlier_nll for group in GROUPS for _ in group.of(results)])
    return gap
