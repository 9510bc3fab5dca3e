"""How the aggregate differs from its rivals. The verdict and the report's cards both go by this."""

from typing import Any, NamedTuple

from traj_agg_ros.evaluation.display import NEGLIGIBLE, gain_cell, number, split_frames
from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.scoring.scores import DECIDING
from traj_agg_ros.evaluation.scoring.split import STAGES

#: What each metric is called in a sentence.
WORDS = {
    "nll": "likelihood",
    "likeliest_ade": "the most probable path",
    "min_ade_1": "the first path",
    "min_ade_6": "the best of six paths",
    "missed_conflicts": "missed conflicts",
    "false_conflicts": "false conflicts",
    "jitter": "jitter",
    "undrivable": "undrivable paths",
}
_STEADY = 0.01  # metres of jitter that no planner would notice
_RARE = 0.005  # as a share of paths


class Difference(NamedTuple):
    metric: str
    expert: str  # the rival
    figure: str  # such as "12.0% lower"
    values: str  # the aggregate's and the rival's
    interval: str
    sign: int  # 1 if the aggregate is better, −1 if it is worse, and else 0
    judgement: str


def in_errors(summary: dict[str, Any], part: str) -> list[Difference]:
    """From the best expert in each metric: as it is for `whole`, and else treated alike."""
    found = []
    for metric in DECIDING:
        gain, ours = summary["split"][metric][part], summary["split"][metric][STAGES[-1]]
        cell = gain_cell(metric, gain, gain["value"])
        size = cell.figure.lstrip("+-") + " nats" * (metric == "nll")
        figure = f"{size} {'lower' if gain['gain'] > 0 else 'higher'}"
        level = "no clear difference" if cell.large else "no difference"
        found.append(
            Difference(
                metric,
                gain["expert"],
                figure if any(digit in size for digit in "123456789") else "the same",
                f"{_values(metric, ours['value'], gain['value'])} {split_frames(summary)}".strip(),
                cell.note,
                cell.sign,
                (level, "better", "worse")[cell.sign],
            )
        )
    return found


def for_a_planner(summary: dict[str, Any]) -> list[Difference]:
    """From the one expert that a planner would use: the guarded one, or else the most accurate.

    The best in each metric would be no rival, since a path that stands still never jitters.
    """
    models, name = summary["models"], summary["settings"][AGGREGATE]["guarded_expert"]
    rival = summary["experts"].get(name, {}).get("model")
    if not models.get(rival, {}).get("compared"):
        rival = summary["split"]["likeliest_ade"]["whole"]["expert"]
    conflicts = NEGLIGIBLE * summary["conflicts"]["real"]
    floors = {"missed_conflicts": conflicts, "false_conflicts": conflicts}
    found = []
    for metric, floor in (floors | {"jitter": _STEADY, "undrivable": _RARE}).items():
        ours, theirs = models[AGGREGATE][metric], models[rival][metric]
        if ours is None or theirs is None:
            continue
        gap, counted = abs(ours - theirs), metric in floors
        sign = (1 if ours < theirs else -1) * (gap >= max(NEGLIGIBLE * theirs, floor) and gap > 0)
        judgement = ("no difference", "better", "worse")[sign]
        if counted and not summary["conflicts"]["enough"]:
            sign, judgement = 0, "too few to judge"
        if counted:
            size, ways = f"{gap:,}", ("more", "fewer")
        else:
            size = f"{gap:.2f} m" if metric == "jitter" else f"{100 * gap:.1f} points"
            ways = ("more", "less")
        figure = f"{size} {ways[ours < theirs]}" if size.split()[0].strip("0.") else "the same"
        values = _values(metric, ours, theirs)
        found.append(Difference(metric, rival, figure, values, "", sign, judgement))
    return found


def _values(metric: str, ours: float, theirs: float) -> str:
    unit = " m" if metric == "jitter" or "ade" in metric else ""
    return f"{number(metric, ours)} against {number(metric, theirs)}{unit}"
