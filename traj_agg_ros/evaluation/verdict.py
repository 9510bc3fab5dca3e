"""The answer to "would aggregating have helped?", in a sentence."""

from typing import Any

from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.scoring.scores import HEADINGS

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
    signs = {metric: sign_of(gains[metric]) for metric in DECIDING if metric in gains}
    parts = []
    for metric in (metric for metric, sign in signs.items() if sign):
        amount, best = abs(gains[metric]["gain"]), models[gains[metric]["expert"]][metric]
        size = f"{amount / best:.1%}" if metric != "nll" and best > 0.01 else f"{amount:.2f}"
        parts.append(f"{HEADINGS[metric]} is {size} {'lower' if signs[metric] > 0 else 'higher'}")
    if level := [HEADINGS[metric] for metric, sign in signs.items() if not sign]:
        parts.append(f"{_listed(level)} {'are' if len(level) > 1 else 'is'} not clearly different")
    opening = {
        (True, False): "Aggregating helped",
        (False, True): "Aggregating did not help",
        (True, True): "Aggregating helped in part",
        (False, False): "Aggregating made no clear difference",
    }[1 in signs.values(), -1 in signs.values()]
    found = f"{opening}: against the best expert in each metric, {_listed(parts, ', and ')}."
    return found + _best_settings(summary)


def sign_of(gain: dict[str, Any]) -> int:
    """1 for a clear gain, −1 for a clear loss, and 0 if the interval allows both."""
    if gain["low"] is None or abs(gain["gain"]) < _SMALLEST_GAIN:
        return 0
    return int(gain["low"] > 0) - int(gain["high"] < 0)


def _best_settings(summary: dict[str, Any]) -> str:
    """A second sentence, if several settings were compared."""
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
        if len(values) > 1 and values[1][0] - values[0][0] >= _SMALLEST_GAIN:
            wins.setdefault(values[0][1], []).append(HEADINGS[metric])
    parts = [f'"{label}" has the lowest {_listed(metrics)}' for label, metrics in wins.items()]
    return f" Of the settings, {_listed(parts, ', and ')}." if parts else ""


def _listed(words: list[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(words[:-1]), words[-1]]))
