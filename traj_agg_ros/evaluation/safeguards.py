"""What fails a gate whatever its lines say: too little was scored, or runs did not start alike."""

from collections.abc import Iterator, Sequence
from typing import Any

from traj_agg_ros.evaluation.account import origin_of
from traj_agg_ros.evaluation.census import MOST_SILENT
from traj_agg_ros.evaluation.document import Document
from traj_agg_ros.evaluation.job import AGGREGATE

#: What `--allow` can let pass.
ALLOWANCES = ("silent_expert", "few_scored", "other_frames", "other_start")
_LEAST_SCORED = 0.25  # of the tracked agent-frames. Each track's last seconds can never be scored


def too_little(document: Document) -> Iterator[dict[str, Any]]:
    """Unmet requirements. They go bag by bag, so that the sound bags hide no dead one."""
    bags = document.get("bags", ())
    for bag in bags:
        for name, value, limit, cause in _lacks(bag):
            place = f"in {bag['bag']}, " * (len(bags) > 1)
            detail = f"{place}{cause}. --allow {name} accepts that"
            found = {"value": value, "limit": limit, "met": False, "detail": detail}
            yield {"line": name, "safeguard": name, **found}


def other_start(baseline: Sequence[dict[str, Any]], own: Sequence[dict[str, Any]]) -> str:
    """How the starts of the baseline's bags differ from this run's, or else "". Order is free."""
    unpaired = list(baseline)
    for start in own:
        if alike := [other for other in unpaired if _is_alike(other, start)]:
            unpaired.remove(alike[0])
        elif unpaired:
            theirs, ours = origin_of(unpaired[0]), origin_of(start)
            if theirs == ours:
                return f"the baseline started otherwise: both {ours}, but the two states differ"
            return f"the baseline started otherwise: {theirs}, and this run {ours}"
    return ""


def _is_alike(theirs: dict[str, Any], ours: dict[str, Any]) -> bool:
    key = "digest" if theirs.get("digest") else "state"  # earlier releases wrote no digest
    return theirs.get(key) == ours.get(key)


def _lacks(bag: Document) -> Iterator[tuple[str, float, float, str]]:
    for name, share in bag["silent"].items():
        if share > MOST_SILENT:
            cause = f"the expert {name} was silent for {share:.0%} of the drive"
            yield "silent_expert", share, MOST_SILENT, cause
    count, tracked = bag["models"][AGGREGATE]["count"], bag["tracked"]
    if (share := count / max(tracked, 1)) < _LEAST_SCORED:
        cause = f"only {count:,} of {tracked:,} tracked agent-frames were scored: {_why_few(bag)}"
        yield "few_scored", share, _LEAST_SCORED, cause
    elif f"{bag['longest_horizon']:g}" not in bag["by_horizon"]:
        cause = f"the output reaches {bag['longest_horizon']:g} s, and nothing was scored so far"
        yield "few_scored", 0.0, _LEAST_SCORED, f"{cause} ahead. --horizon chooses a shorter one"


def _why_few(bag: Document) -> str:
    """The largest of the three losses."""
    ours, unpredicted = bag["models"][AGGREGATE], bag["unpredicted"]
    whole = round(ours["possible"] * (ours["coverage"] or 0))
    losses = {
        "were predicted by nobody": unpredicted,
        "have a track that ends within the horizon": bag["tracked"] - unpredicted - whole,
        "were not predicted by every compared model": whole - ours["count"],
    }
    cause = max(losses, key=lambda cause: losses[cause])
    return f"{losses[cause]:,} {cause}"
