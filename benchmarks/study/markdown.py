"""Figures and tables in Markdown."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.study.drive import NLL
from traj_agg_ros.core.frames import Array


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def signed(value: float, unit: str = "%", digits: int = 1) -> str:
    return "–" if np.isnan(value) else f"{value:+.{digits}f}{unit}".replace("-", "−")


def figure(gaps: Array, metric: int) -> str:
    """One metric of a `Result.gap`."""
    return signed(gaps[0, metric], "", 2) if metric == NLL else signed(gaps[0, metric])


def with_interval(gaps: Array, metric: int) -> str:
    ends = np.percentile(gaps[1:, metric], [2.5, 97.5])
    low, high = (signed(end, "", 2 if metric == NLL else 1) for end in ends)
    return f"{figure(gaps, metric)} ({low}, {high})"
