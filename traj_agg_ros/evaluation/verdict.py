"""Two answers in two sentences: is this better than my predictor, and do I need more than one?"""

from typing import Any

from traj_agg_ros.evaluation.differences import WORDS, Difference, for_a_planner, in_errors
from traj_agg_ros.evaluation.display import (
    NEGLIGIBLE,
    SHOWN,
    has_several_experts,
    number,
    rivals_of,
)
from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.scoring.scores import DECIDING

_FEWEST_TRACKS = 5  # with fewer, resampling says too little
_SMALLEST_LEAD = 1e-3  # of one variant over the next, in metres or nats


def verdict(summary: dict[str, Any]) -> str:
    return " ".join([*answers_of(summary), *remarks_of(summary)])


def answers_of(summary: dict[str, Any]) -> list[str]:
    """The two sentences, or one that says why there is no verdict."""
    split = summary["split"]
    if not summary["models"][AGGREGATE]["count"]:
        return ["Nothing could be scored: no prediction is followed by a complete future."]
    if not summary["gains"].get(AGGREGATE):
        return ["No verdict: no expert answered often enough to be compared."]
    if not split:
        return ["No verdict: the experts were not scored alone."]
    if split["resampled"] < _FEWEST_TRACKS:
        return [f"No verdict: it takes at least {_FEWEST_TRACKS} tracks with a complete future."]
    return [_is_it_better(summary), _is_one_enough(summary)]


def remarks_of(summary: dict[str, Any]) -> list[str]:
    """What follows them: whatever they leave out, a guard's cost, and the best settings."""
    remarks = _left_out, _further, _in_step, _guard, _best_settings
    return [sentence for remark in remarks for sentence in remark(summary)]


def _is_it_better(summary: dict[str, Any]) -> str:
    errors, planner = in_errors(summary, "whole"), for_a_planner(summary)
    rival = "your best predictor" if has_several_experts(summary) else "your predictor"
    lead, worse = sum(found.sign for found in errors), _named([*errors, *planner], -1)
    if not worse:
        return f"The aggregate is {'better than' if lead else 'no different from'} {rival}."
    if lead > 0:
        return f"The aggregate is more accurate than {rival}, but worse in {worse}."
    if lead < 0:
        return f"The aggregate is worse than {rival} in {worse}."
    return f"The aggregate is no better than {rival} overall, and worse in {worse}."


def _is_one_enough(summary: dict[str, Any]) -> str:
    if not has_several_experts(summary):
        return "Only one expert could be scored, so this cannot tell whether you need more."
    errors = in_errors(summary, "aggregating")
    lead, worse = sum(found.sign for found in errors), _named(errors, -1)
    if lead > 0:
        where = f", except in {worse}" if worse else ""
        if not worse and lead <= len(errors) / 2:
            where = f", but only in {_named(errors, 1)}"
        return f"Several predictors beat any one alone in the aggregator{where}."
    if worse and not lead:
        return f"Several predictors gain in {_named(errors, 1)}, but lose to one in {worse}."
    rivals = {found.expert for found in errors if found.sign < 0 or not worse}
    rival = rivals.pop() if len(rivals) == 1 else "the best one"
    does = f"does better in {worse}" if worse else "does as well"
    if gained := _named(errors, 1):
        does += f", though worse in {gained}"
    models = summary["models"]
    name = min((found.expert for found in errors), key=lambda name: models[name]["coverage"])
    theirs, ours = models[name]["coverage"], models[AGGREGATE]["coverage"]
    if theirs < ours - NEGLIGIBLE:
        return (
            f"Where it answers, {rival} alone in the aggregator {does}. But {name} answered only"
            f" {theirs:.0%} of the agent-frames, and all your predictors together {ours:.0%}."
        )
    return f"One predictor is enough: {rival} alone in the aggregator {does}."


def _named(differences: list[Difference], sign: int) -> str:
    words = [WORDS[found.metric] for found in differences if found.sign == sign]
    return _listed(words) if words else ""


def _left_out(summary: dict[str, Any]) -> list[str]:
    unscored = {"compared": False, "coverage": 0}  # it is only in bags of which nothing was scored
    rows = {model: summary["models"].get(model, unscored) for model in rivals_of(summary)}
    names = [
        f"{model} (answered {row['coverage'] or 0:.0%})"
        for model, row in rows.items()
        if not row.get("compared", True) and summary["models"][AGGREGATE]["count"]
    ]
    return [f"Left out of the comparison: {_listed(names)}."] if names else []


def _further(summary: dict[str, Any]) -> list[str]:
    """The verdict is at a horizon that all the experts reach, and the output may go beyond it."""
    seconds = max(summary.get("by_horizon", ()), key=float, default="0")
    if not summary.get("horizon") or float(seconds) <= summary["horizon"]:
        return []
    table = summary["by_horizon"][seconds]
    ends = {m: row["min_fde_1"] for m, row in table.items() if row["compared"] and row["count"]}
    rivals = [model for model in rivals_of(summary) if model in ends]
    if not rivals or AGGREGATE not in ends:
        return []
    best = min(rivals, key=ends.__getitem__)
    ours, theirs = (number("min_fde_1", ends[model]) for model in (AGGREGATE, best))
    return [
        f"That is {summary['horizon']:g} s ahead. At {seconds} s, the first mode ends {ours} m off,"
        f" against {theirs} m for {best}, the best expert that reaches so far."
    ]


def _in_step(summary: dict[str, Any]) -> list[str]:
    starts = (bag.get("start", {}) for bag in summary.get("bags", [summary]))
    if not (summary["split"] and any(start.get("followed") for start in starts)):
        return []
    return ["Only the aggregate took on the node's later states. --judge compares like with like."]


def _guard(summary: dict[str, Any]) -> list[str]:
    """With a guard, the planner's other choice is that expert, whichever is the best."""
    name = summary["settings"][AGGREGATE]["guarded_expert"]
    row = summary["models"].get(summary["experts"].get(name, {}).get("model"))
    if not (row and row["compared"] and row["count"]):
        return []
    own, ours = (
        number("likeliest_ade", r["likeliest_ade"]) for r in (row, summary["models"][AGGREGATE])
    )
    return [
        f"The guard keeps the likeliest mode of {name} on top, and these figures include what that"
        f" costs. That mode's ADE is {own} m as it is, and {ours} m in the aggregate."
    ]


def _name(metric: str) -> str:
    return "the likeliest mode's ADE" if metric == "likeliest_ade" else SHOWN[metric]


def _best_settings(summary: dict[str, Any]) -> list[str]:
    """A sentence, if several settings were compared."""
    rows = {
        settings["label"]: summary["models"][model]
        for model, settings in summary["settings"].items()
        if model in summary["gains"]
    }
    wins: dict[str, list[str]] = {}
    for metric in DECIDING:
        values = sorted(
            (row[metric], label) for label, row in rows.items() if row[metric] is not None
        )
        if len(values) > 1 and values[1][0] - values[0][0] >= _SMALLEST_LEAD:
            wins.setdefault(values[0][1], []).append(_name(metric))
    parts = [f'"{label}" has the lowest {_listed(metrics)}' for label, metrics in wins.items()]
    return [f"Of the settings, {_listed(parts, ', and ')}."] if parts else []


def _listed(words: list[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(words[:-1]), words[-1]]))
