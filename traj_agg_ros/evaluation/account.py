"""What a replay did, in sentences: its job, its start, and how closely it matched the node."""

from typing import Any

from traj_agg_ros.evaluation.display import counted
from traj_agg_ros.evaluation.job import REPRODUCE
from traj_agg_ros.evaluation.live import DIFFERENT, SETTLING

#: Why a bag that has the node's state was not reproduced, where the command does not show it.
_WHY = {
    "shadows": "Shadow experts are compared here. --reproduce follows the node without them.",
    "other_settings": "Its experts or settings are not the recorded node's.",
    "astray": "The node could not be reproduced: the replay never matched the recorded output.",
}


def job_of(document: dict[str, Any]) -> str:
    """The first line of the results on several bags."""
    bags = document["bags"]
    said = f"Judging: in each of {len(bags)} bags, every run learned alone from its start."
    if reproduced := sum(bag["start"]["job"] == REPRODUCE for bag in bags):
        rest = f", and judging in the other {len(bags) - reproduced}" * (reproduced < len(bags))
        said = f"Reproducing the recorded node in {reproduced} of {len(bags)} bags{rest}."
    other = sum(bag["start"]["other_version"] for bag in bags)
    return said + f" Another version wrote the recorded state in {other} of them." * bool(other)


def origin_of(start: dict[str, Any]) -> str:
    source = start.get("source")
    return {
        "bag": f"from the node's state on {source}",
        "file": f"from the state in {source}",
        "earlier_bag": f"from the state at the end of {source}",
    }.get(str(start.get("state")), "cold")


def replay_of(bag: dict[str, Any]) -> list[str]:
    """One bag's job and start, and how closely its replay matches the node's own output."""
    return [*_start(bag["start"]), *(_match(bag["live"]) if bag["live"] else ())]


def _start(start: dict[str, Any]) -> list[str]:
    state = origin_of(start)
    if offset := round(start["offset"] or 0, 1):
        state += f" as of {abs(offset)} s {'after' if offset > 0 else 'before'} the first tracks"
    state += ", with the node's settings" * (start["settings"] == "bag")
    if start["job"] == REPRODUCE:
        sentences = [f"Reproducing the recorded node: the replay started {state}."]
    else:
        sentences = [f"Judging: every run started {state}, and learned alone."]
    if start["followed"]:
        sentences.append(f"It was kept in step by {counted(start['followed'], 'later state')}.")
    if start["lost"] is not None:
        cause = "" if start["other_version"] else " no longer matched the recorded output, and"
        sentences.append(f"From {start['lost']:.1f} s on, it{cause} learned alone.")
    if start["other_version"]:
        sentences.append("Another version wrote the recorded state, so the output may differ.")
    if start["why"] in _WHY:
        sentences.append(_WHY[start["why"]])
    if start["state"] == "bag" and start["why"] in ("astray", "asked"):
        sentences.append(
            "If a model has changed under its name, --cold drops what was learned of it."
        )
    return sentences


def _match(live: dict[str, Any]) -> list[str]:
    sentences = []
    if live["count"]:
        whole, settled = (
            part["count"] and f"{part['differing']:.1%} (at worst {part['metres']:.2f} m)"
            for part in (live, live["settled"])
        )
        later = f", and after the first {SETTLING:g} s, {settled}" if settled else ""
        sentences.append(
            f"First modes that are over {DIFFERENT} m from the live output: {whole}{later}."
        )
    if len(set((frames := live["frames"]).values())) > 1:
        sentences.append(
            f"The live output has {frames['live']:,} frames and the replay {frames['replayed']:,},"
            f" of which {frames['both']:,} are in both."
        )
    return sentences
