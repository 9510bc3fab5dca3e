"""The problems of a replay, and when in the bag each was counted."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.recordings.bags import BagReader


class ProblemTimes:
    """Those of `problems`, but for the sources that `others` count, as a shadow's own run does."""

    def __init__(self, problems: Problems, others: Mapping[str, Problems]) -> None:
        self._problems, self._others = problems, others
        self._found: dict[tuple[str, str], dict[str, Any]] = {}
        self._start: int | None = None
        self._seconds = 0.0

    def note(self, now: int | None = None) -> None:
        """Before each thing that the replay brings at `now`, and once at its end."""
        for problems in (self._problems, *self._others.values()):
            for key, count in problems.counts.items():
                if problems is self._others.get(key[0], self._problems):
                    found = self._found.setdefault(key, {"count": 0, "first": self._seconds})
                    if count != found["count"]:
                        found.update(count=count, detail=problems.details[key], last=self._seconds)
        if now is not None:
            self._start = now if self._start is None else self._start
            self._seconds = round((now - self._start) / SECOND, 3)

    def summary(self, bag: BagReader, topics: Mapping[str, str]) -> dict[str, Any]:
        """The JSON's `problems` and `problem_details`, with the bag's own first."""
        whole = {"topic": None, "count": 1, "first": None, "last": None}
        details: list[dict[str, Any]] = [
            {**whole, "reason": reason, "detail": text} for text, reason in bag.warnings.items()
        ]
        for (source, reason), found in sorted(self._found.items(), key=lambda f: -f[1]["count"]):
            details.append({"topic": topics.get(source) or source, "reason": reason, **found})
        counts: Counter[str] = Counter()
        for problem in details:
            counts[problem["reason"]] += problem["count"]
        return {"problems": dict(counts), "problem_details": details}
