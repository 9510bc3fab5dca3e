"""The rows of the study's tables, each as an aggregator's experts and settings.

A baseline goes through the aggregator too, as a lone expert. So it gets our mode order, and our
spread where it lacks one. Treated alike, it gets the whole default.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from benchmarks.study.sites import ALL

DEFAULT, WEIGHTS_ONLY, PAPER = "default", "weights_only", "paper"
UNIFORM, AVERAGE = ENSEMBLES = "uniform", "confidence-weighted average"
ALIKE = ", treated alike"

PAPERS = {
    PAPER: {"preset": PAPER},
    "paper_min_frde": {"preset": "paper_min_frde"},
    "paper_nonstationary": {"preset": "paper_nonstationary"},
    "EG": {"preset": PAPER, "algorithm": "eg"},
}
_SETTINGS = {DEFAULT: {}, WEIGHTS_ONLY: {"preset": WEIGHTS_ONLY}, **PAPERS}


class Entry(NamedTuple):
    name: str
    owner: str  # a line-up or, for a row that is in each of an expert's line-ups, that expert
    experts: tuple[str, ...]
    settings: Mapping[str, Any]
    ranked: bool = True  # a planner takes its first mode, or else its most probable
    tuning: Mapping[str, float] = {}


def method(name: str, line_up: str, experts: tuple[str, ...]) -> Entry:
    return Entry(name, line_up, experts, _SETTINGS[name])


def plain(expert: str) -> Entry:
    owner = ALL if expert in ENSEMBLES else expert
    return Entry(expert, owner, (expert,), _SETTINGS[WEIGHTS_ONLY], ranked=expert in ENSEMBLES)


def alike(expert: str) -> Entry:
    return plain(expert)._replace(name=expert + ALIKE, settings=_SETTINGS[DEFAULT], ranked=True)
