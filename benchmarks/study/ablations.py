"""What each mechanism of the default is worth: the default without it, on the smaller sites."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.study.drive import BRIER, LIKELIEST, METRICS, MIN_ADE, NLL
from benchmarks.study.markdown import figure, markdown, signed
from benchmarks.study.methods import DEFAULT, Entry
from benchmarks.study.results import Result, mean_gap
from benchmarks.study.sites import ALL, PUBLISHED

#: Each site, and whether it has noise.
ABLATED = (*((site, False) for site in (*PUBLISHED, "taf_bw", "us101")), ("us101", True))
_OFF = 1e12
_SHOWN = LIKELIEST, MIN_ADE, BRIER, NLL


class Ablation(NamedTuple):
    name: str
    tuning: Mapping[str, float] = {}
    settings: Mapping[str, Any] = {}
    need: str = ""  # what breaks without it, apart from a mean


ABLATIONS = (
    Ablation("Correct: the regression", {"ridge": _OFF}),
    Ablation("its features of the agent ahead", {"half_lane": 0.0}),
    Ablation("its bound", {"bound": _OFF}, need="Guarantee 2"),
    Ablation("leaving warnings alone", {"unusual": _OFF}, need="Guarantee 2"),
    Ablation("fading fast where it harms", {"trial": _OFF}, need="An expert that is mended"),
    Ablation("telling a box's step from motion", {"hardest": _OFF}, need="A box that steps"),
    Ablation("Weigh: each kind's learner", {"kind_unit": _OFF}, need="A good expert's record"),
    Ablation("each agent's learner", {"agent_unit": _OFF}, need="A large miss"),
    Ablation("the fixed share", settings={"openness": 0.0}),
    Ablation("withholding that from poor experts", {"merit": 0.0}, need="An expert at home"),
    Ablation("hysteresis", {"loyalty": 1.0}, need="Equal experts at a fork"),
    Ablation("Reduce: mean shift", {"shifts": 0.0}),
    Ablation("keeping top paths", {"cover": _OFF, "leeway": _OFF}, need="Guarantee 1"),
    Ablation("keeping manoeuvres apart", {"distinct": np.inf}, need="Guarantee 4"),
    Ablation("Steady", {"most_lean": 0.0}),
    Ablation("Calibrate", settings={"calibration": False}),
    Ablation("steering by coverage", {"steering": 1.0}, need="Errors that are not Gaussian"),
    Ablation("starting afresh on a change", {"changed": _OFF}, need="A fault in the variances"),
)


def entries(experts: tuple[str, ...]) -> list[Entry]:
    return [Entry(own.name, ALL, experts, own.settings, tuning=own.tuning) for own in ABLATIONS]


def table(results: Sequence[Result]) -> str:
    """A mechanism earns its place by 1% of ADE or minADE₆, 5% of jitter or 0.05 nats."""
    own, rows = [result for result in results if ABLATIONS[0].name in result.means], []
    for name, _, _, need in ABLATIONS:
        gap = mean_gap(own, name, DEFAULT)
        jitters = [[r.run.totals[row].metrics()["jitter"] for row in (name, DEFAULT)] for r in own]
        jitter = 100 * (np.mean([without / ours for without, ours in jitters]) - 1)
        earns = gap[0, [LIKELIEST, MIN_ADE]].max() >= 1 or jitter >= 5 or gap[0, NLL] >= 0.05
        reason = "The means" if earns and "Guarantee" not in need else need or "**Nothing**"
        rows.append([name, *(figure(gap, metric) for metric in _SHOWN), signed(jitter), reason])
    return markdown(["Without", *(METRICS[at] for at in _SHOWN), "Jitter", "It stays for"], rows)
