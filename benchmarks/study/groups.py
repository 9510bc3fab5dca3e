"""The groups of sites that the study's figures are given for."""

from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.study.results import Result
from benchmarks.study.sites import PEDESTRIANS, REAL_TRACKERS, SMOOTHED, VEHICLE_MODELS


class Group(NamedTuple):
    name: str
    sites: tuple[str, ...]
    noisy: bool

    def of(self, results: Sequence[Result]) -> list[Result]:
        return [r for r in results if r.run.name in self.sites and r.noisy == self.noisy]


GROUPS = (
    Group("Clean vehicle sites", SMOOTHED, False),
    Group("The same with noise", SMOOTHED, True),
    Group("Real trackers", REAL_TRACKERS, False),
    Group("Published vehicle models", VEHICLE_MODELS, False),
    Group("Pedestrians", PEDESTRIANS, False),
)


def by_group(results: Sequence[Result]) -> dict[str, Sequence[Result]]:
    return {**{group.name: group.of(results) for group in GROUPS}, "*All runs*": results}
