"""Waiting until the nodes that must hear a recording are listening."""

import time
from dataclasses import dataclass

from traj_agg_ros.config.parameter_file import AGGREGATOR
from traj_agg_ros.core.options import Table, option
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.naming import usual_name

_SETTLE = 1.0  # seconds in which the listeners also discover each other


@dataclass(frozen=True)
class WaitOptions(Table):
    wait_for: tuple[str, ...] = option(
        (), "Nodes that must subscribe to `tracks` before playing starts. Empty: any one.", str
    )
    wait_limit: float = option(300.0, "Seconds after which it starts without them.", low=0.0)


class Listeners:
    def __init__(self, node: BaseNode, options: WaitOptions) -> None:
        self._node, self._wanted = node, options.wait_for
        self._topic = node.resolve_topic_name("tracks")
        self._since = time.monotonic()
        self._start = self._since + options.wait_limit

    def are_ready(self) -> bool:
        now = time.monotonic()
        if now >= self._start:
            return True
        subscriptions = self._node.get_subscriptions_info_by_topic(self._topic)
        present = {usual_name(subscription.node_name) for subscription in subscriptions}
        missing = [name for name in self._wanted if name not in present]
        if AGGREGATOR in present and not self._aggregator_is_ready():
            missing.append(AGGREGATOR)
        if present and not missing:
            self._start = min(self._start, now + _SETTLE)
        elif now > self._since + 10:
            whom = ", ".join(missing) or "a node"
            self._node.warn_throttled(self, f"waiting for {whom} to get ready for {self._topic}")
        return False

    def _aggregator_is_ready(self) -> bool:
        """It listens while it still compiles, and offers its services only after that."""
        services = self._node.get_service_names_and_types()
        return any(name.endswith(f"/{AGGREGATOR}/reset") for name, _ in services)
