"""The count of everything that was wrong with the input."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from traj_agg_ros.core.frames import Array
from traj_agg_ros.errors import MessageError

# The sources that are not experts: the tracker, /tf, and the aggregator itself.
TRACKS, TRANSFORMS, OUTPUT = "tracks", "/tf", "aggregate"

Report = Callable[[str, str], None]  # (reason, detail)


class Problems:
    """How often each (source, reason) occurred, and a sentence on its latest occurrence."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self.details: dict[tuple[str, str], str] = {}

    def add(self, source: str, reason: str, detail: str, count: int = 1) -> None:
        self.counts[source, reason] += count
        self.details[source, reason] = detail

    def reporter(self, source: str) -> Report:
        return partial(self.add, source)


@contextmanager
def reported(report: Report) -> Iterator[None]:
    """Give up on one message, and go on with the next."""
    try:
        yield
    except MessageError as error:
        report(error.reason, error.detail)


def report_agents(report: Report, reason: str, cause: str, ids: Array) -> None:
    """Report what is wrong with these agents, if there are any, in one sentence."""
    if len(ids):
        report(reason, f"{named(ids)}: {cause}")


def named(ids: Array | list[int]) -> str:
    return f"agent {ids[0]}" + (f" (and {len(ids) - 1} more)" if len(ids) > 1 else "")
