"""The answer to "would aggregating have helped?", in a sentence."""

from typing import Any

from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.metrics import HEADINGS

DECIDING = ("nll", "min_ade_1", "min_ade_6")
_FEWEST_TRACKS = 5  # with fewer, resampling says too little
_SMALLEST_GAIN = 1e-3  # in metres or nats: less is rounding, however sure


def verdict(summary: dict[str, Any]) -> str:
    models, gains = summary["models"], summary["gains"].get(AGGREGATE, {})
    if not models[AGGREGATE]["count"]:
        return "Nothing could be scored: no prediction is followed by a complete future."
    if not gains:
        return "No verdict: no expert answered often enough to be compared."
    if summary["resampled"] < _FEWEST_TRACKS:
        return f"No verdict: it takes at least {_FEWEST_TRACKS} tracks with a complete future."
    signs, parts = set(), []
    for metric in (metric for metric in DECIDING if metric in gains):
        gain = gains[metric]
        sign, best = sign_of(gain), models[gain["expert"]][metric]
        amount = abs(gain["gain"])
        size = f"{amount / best:.1%}" if metric != "nll" and best > 0.01 else f"{amount:.2f}"
        change = {1: f"{size} lower", -1: f"{size} higher", 0: "not clearly different"}[sign]
        signs.add(sign)
        parts.append(f"{HEADINGS[metric]} is {change}")
    opening = {
        (True, False): "Aggregating helped",
        (False, True): "Aggregating did not help",
        (True, True): "Aggregating helped in part",
        (False, False): "Aggregating made no clear difference",
    }[1 in signs, -1 in signs]
    listed = f"{', '.join(parts[:-1])} and {parts[-1]}"
    return f"{opening}: against the best expert in each, {listed}."


def sign_of(gain: dict[str, Any]) -> int:
    """1 for a clear gain, −1 for a clear loss, and 0 if the interval allows both."""
    if gain["low"] is None or abs(gain["gain"]) < _SMALLEST_GAIN:
        return 0
    return int(gain["low"] > 0) - int(gain["high"] < 0)
