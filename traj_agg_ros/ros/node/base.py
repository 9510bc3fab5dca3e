"""What all our nodes share: their parameters, their clock, and their housekeeping."""

import os
import sys
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, Protocol, TypeVar

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter

from traj_agg_ros.config.parameter_file import Section, selects
from traj_agg_ros.config.schema import merge_known, without_ros_keys
from traj_agg_ros.core.options import options_of
from traj_agg_ros.ros.node.naming import interim_name, name_delay, remapped_name, usual_name
from traj_agg_ros.ros.node.parameters import apply_ros_parameters, declare_table
from traj_agg_ros.ros.node.rclpy_internals import hide_from_executor, take

TICK = 0.25  # wall seconds between rounds of housekeeping
LOG_PERIOD = 30.0  # wall seconds before a warning is repeated

T = TypeVar("T")


class Subscriber(Protocol):
    topic: str
    mismatch: str  # why some publisher cannot be heard, or empty

    def review(self) -> None: ...

    def close(self) -> None: ...


class BaseNode(Node):
    """A node whose parameters come from `sections`, as `run_node` hands them over."""

    def __init__(self, name: str, sections: Sequence[Section]) -> None:
        delay, interim = name_delay(os.environ), interim_name(remapped_name(name, sys.argv))
        super().__init__(name, cli_args=["--ros-args", "-r", f"__node:={interim}"] if delay else [])
        self.finished = False  # set it to end `run_node`
        self.exit_code = 0
        self.inputs: list[Subscriber] = []
        self.sections = [s for s in sections if selects(s[0], self.get_fully_qualified_name())]
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._clock_subscription: Any = None
        self._warned: dict[object, float] = {}
        if sections and not self.sections:
            others = ", ".join(selector for selector, _ in sections)
            self.get_logger().warning(f"no parameters are for this node, only for {others}")
        apply_ros_parameters(self, {k: v for _, values in self.sections for k, v in values.items()})
        self._take_over_clock()
        self.wall_timer(TICK, self._tick)  # which also lets Python see signals
        self._name_holder: Node | None = None
        if delay:
            self._naming = self.wall_timer(delay, self._take_usual_name)

    def get_name(self) -> str:
        """Its usual name, which its topics, services and parameters go by even after a respawn."""
        return usual_name(super().get_name())

    def get_fully_qualified_name(self) -> str:
        return usual_name(super().get_fully_qualified_name())

    def read_parameters(self, known: Collection[str]) -> dict[str, Any]:
        """The values given for these names."""
        return without_ros_keys(merge_known(self.sections, known, self.get_logger().warning))

    def read_table(self, kind: type[T]) -> T:
        """For a node with one `Table` of options: read, check and declare them."""
        table = kind(**self.read_parameters(options_of(kind)))
        declare_table(self, table)
        return table

    def now(self) -> int:
        """ROS time in nanoseconds. Use it in place of `get_clock()`, which may lag in sim time."""
        if not self._clock_subscription:
            return time.time_ns()  # the same clock, read many times as quickly
        if message := take(self._clock_subscription):
            self._clock_subscription.callback(message)
        return self.get_clock().now().nanoseconds

    def wall_timer(self, period: float, callback: Callable[[], object]) -> Any:
        """A timer that runs on while sim time stands still."""
        return self.create_timer(period, callback, clock=self._steady)

    def warn_throttled(self, key: object, text: str) -> None:
        """rclpy throttles by line of code, which would let one fault hide another."""
        if time.monotonic() >= self._warned.get(key, 0.0):
            self._warned[key] = time.monotonic() + LOG_PERIOD
            self.get_logger().warning(text)

    def close(self) -> None:
        """Called once before the node is destroyed, while it can still publish."""

    def destroy_node(self) -> None:
        if self._name_holder:
            self._name_holder.destroy_node()
        super().destroy_node()

    def _take_usual_name(self) -> None:
        """`ros2 param` looks for a node of that name. A node cannot be renamed, so add one."""
        self._naming.cancel()
        self._name_holder = Node(
            self.get_name(),
            namespace=self.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )

    def _tick(self) -> None:
        self._take_over_clock()
        self.now()
        for topic in list(self.inputs):
            topic.review()

    def _take_over_clock(self) -> None:
        """`now` takes the newest message of /clock on demand, so the executor need not."""
        found = (s for s in self.subscriptions if s.topic == "/clock")
        self._clock_subscription = next(found, None)
        if self._clock_subscription:
            hide_from_executor(self._clock_subscription)
