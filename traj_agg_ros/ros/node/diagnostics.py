"""Faults and figures, as throttled log lines and on /diagnostics."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.duration import Duration

from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.qos import create_output

PERIOD = 1.0  # wall seconds between reports
_RECENT = 5.0  # wall seconds for which a fault keeps its status at WARN
_GRAVE = {"stage_failed"}  # the reasons that are an ERROR: our own faults, and not the input's

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Diagnostics:
    """One status for each source of `problems`. `places` gives each one's topic, or its file."""

    def __init__(self, node: BaseNode, problems: Problems, places: Mapping[str, str]) -> None:
        self._node, self._problems, self._places = node, problems, places
        self._seen: Counter[tuple[str, str]] = Counter()
        self._last: dict[tuple[str, str], float] = {}
        self._publisher = create_output(node, DiagnosticArray, "/diagnostics")

    def status(
        self,
        source: str,
        figures: Mapping[str, object],
        fault: str = "",
        level: bytes = WARN,
    ) -> DiagnosticStatus:
        """Log what is new about `source`, and sum it up. `fault` is one that lasts, at `level`."""
        place = self._places[source]
        causes, levels = ([fault], [level]) if fault else ([], [OK])
        if fault:
            self._node.warn_throttled((place, fault), f"{place}: {fault}")
        counts = {key: n for key, n in self._problems.counts.items() if key[0] == source}
        for key, count in counts.items():
            cause = f"{key[1]}: {self._problems.details[key]}"
            if count > self._seen[key]:
                self._seen[key], self._last[key] = count, time.monotonic()
                self._node.warn_throttled(key, f"{place}: {cause} ({count} so far)")
            if time.monotonic() - self._last[key] < _RECENT:
                causes.append(cause)
                levels.append(ERROR if key[1] in _GRAVE else WARN)
        values = {**figures, **{f"problems.{reason}": n for (_, reason), n in counts.items()}}
        return DiagnosticStatus(
            level=max(levels),
            name=f"{self._node.get_fully_qualified_name()[1:]}: {source}",
            message=f"{place}: {'; '.join(causes) or 'ok'}",
            hardware_id="none",
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )

    def once_faulty(self, source: str) -> list[DiagnosticStatus]:
        """The status of a source that most stacks never use, from its first fault on."""
        faulty = any(key[0] == source for key in self._problems.counts)
        return [self.status(source, {})] if faulty else []

    def publish(self, statuses: Iterable[DiagnosticStatus]) -> None:
        message = DiagnosticArray(status=list(statuses))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(self._node.now(), SECOND)
        self._publisher.publish(message)

    def flush(self) -> None:
        """Wait, for a second at most, until the last statuses have arrived."""
        self._publisher.wait_for_all_acked(Duration(seconds=1))


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)
