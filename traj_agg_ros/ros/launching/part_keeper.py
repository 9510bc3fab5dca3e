"""Gets /tf_static and a state into each part of a bag, so that any part can be replayed alone.

Both are latched, so `ros2 bag record` writes /tf_static only into the first part.
"""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.core.options import Table, option
from traj_agg_ros.core.problems import TRANSFORMS, Problems
from traj_agg_ros.interfaces import tf
from traj_agg_ros.interfaces.outputs import STATE
from traj_agg_ros.msg import AggregatorState
from traj_agg_ros.ros.node.base import TICK, BaseNode
from traj_agg_ros.ros.node.frame_input import MessageInput, installed_type
from traj_agg_ros.ros.node.process import run_node

_STAY = 5.0  # wall seconds for the others to discover an endpoint. Then our copy cannot go stale
_DEPTH = 100  # as tf2's listener


@dataclass(frozen=True)
class KeeperOptions(Table):
    bag: str = option("", "The folder that `ros2 bag record` writes its parts into.")


class PartKeeper(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__("part_keeper", sections)
        self._bag = Path(self.read_table(KeeperOptions).bag)
        self._parts = set(self._bag.glob("*.mcap"))
        self._static: dict[str, Any] = {}  # by child
        self._endpoints, self._leave_at = ExitStack(), 0.0
        if kind := installed_type(tf.TYPENAME):
            readers, report = {kind: lambda message: message}, Problems().reporter(TRANSFORMS)
            MessageInput(self, readers, tf.STATIC_TOPIC, self._keep, report, _DEPTH, latched=True)
        self._kind = kind
        self.wall_timer(TICK, self._look)

    def _keep(self, message: Any) -> None:
        self._static.update((link.child_frame_id, link) for link in message.transforms)

    def _look(self) -> None:
        before, self._parts = self._parts, set(self._bag.glob("*.mcap"))
        if before and self._parts - before:
            self._repeat()
        elif time.monotonic() > self._leave_at:
            self._endpoints.close()

    def _repeat(self) -> None:
        self._leave_at = time.monotonic() + _STAY
        # The aggregator sends its state when its subscribers grow in number, so none leaves now.
        subscription = self.create_subscription(AggregatorState, STATE, len, 1, raw=True)
        self._endpoints.callback(self.destroy_subscription, subscription)
        if self._kind and self._static:
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            publisher = self.create_publisher(self._kind, tf.STATIC_TOPIC, latched)
            self._endpoints.callback(self.destroy_publisher, publisher)
            publisher.publish(self._kind(transforms=list(self._static.values())))


def main() -> int:
    return run_node(PartKeeper)
