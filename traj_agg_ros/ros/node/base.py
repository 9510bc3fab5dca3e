"""What all our nodes share: their parameters, their clock, and a clean start and stop."""

import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from traj_agg_ros.config.parameter_file import Section, selects
from traj_agg_ros.config.schema import merge_known, without_ros_keys
from traj_agg_ros.core.options import options_of
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.node.command_line import split_arguments
from traj_agg_ros.ros.node.dds import use_profile_unless_set
from traj_agg_ros.ros.node.memory import settle_memory
from traj_agg_ros.ros.node.parameters import apply_ros_parameters, declare_table
from traj_agg_ros.ros.node.qos import Input, take

TICK = 0.25  # wall seconds between rounds of housekeeping
LOG_PERIOD = 30.0  # wall seconds before a warning is repeated
STOP_LIMIT = 10  # seconds that a node may take to stop before it is killed

T = TypeVar("T")


class BaseNode(Node):
    """A node whose parameters come from `sections`, as `run_node` hands them over."""

    def __init__(self, name: str, sections: Sequence[Section]) -> None:
        super().__init__(name)
        self.finished = False  # set it to end `run_node`
        self.inputs: list[Input] = []
        self.sections = [s for s in sections if selects(s[0], self.get_fully_qualified_name())]
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._clock_subscription: Any = None
        self._warned: dict[object, float] = {}
        if sections and not self.sections:
            others = ", ".join(selector for selector, _ in sections)
            self.get_logger().warning(f"no parameters are for this node, only for {others}")
        apply_ros_parameters(self, {k: v for _, values in self.sections for k, v in values.items()})
        self._park_clock()
        self.wall_timer(TICK, self._tick)  # which also lets Python see signals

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

    def _tick(self) -> None:
        self._park_clock()
        self.now()
        for topic in self.inputs:
            topic.review()

    def _park_clock(self) -> None:
        # Waking rclpy's executor for each message of a 1 kHz /clock takes much of a core.
        # So it is hidden from the executor, and `now` takes the newest message on demand.
        found = (s for s in self.subscriptions if s.topic == "/clock")
        self._clock_subscription = next(found, None)
        if self._clock_subscription:
            # Its QoS events too: Fast DDS would wake them without end for the untaken message.
            for entity in (self._clock_subscription, *self._clock_subscription.event_handlers):
                entity.callback_group = _PARKED


class _Parked(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


_PARKED = _Parked()


def run_node(make: Callable[[Sequence[Section]], BaseNode]) -> int:
    """A node's whole `main`: spin until SIGINT, SIGTERM or `finished`, and give the exit code."""
    node: BaseNode | None = None
    stopping = False

    def stop(*_: object) -> None:
        nonlocal stopping
        if not stopping:  # Ctrl-C under `ros2 launch` arrives twice
            stopping = True
            signal.alarm(STOP_LIMIT)
            if node is None:
                sys.exit(0)

    # rclpy's own handlers would end the context in the middle of a callback.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    logging.basicConfig(format="%(message)s")
    try:
        words, sections = split_arguments(sys.argv)
        start_ros(words)
        node = make(sections)
        settle_memory()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not (stopping or node.finished):
            executor.spin_once()
        return 0
    except (UserError, OSError) as error:
        print(f"{Path(sys.argv[0]).name}: {error}", file=sys.stderr)
        return 1
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()


def start_ros(words: Sequence[str]) -> None:
    """`rclpy.init` with our DDS profile, without signal handlers, and with no need of a home."""
    use_profile_unless_set(os.environ)
    if not _log_folder_is_writable():
        words = [*words, "--ros-args", "--disable-external-lib-logs"]
    try:
        rclpy.init(args=list(words), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise UserError(f"ROS did not start: {error}") from None


def _log_folder_is_writable() -> bool:
    home = os.environ.get("ROS_HOME") or "~/.ros"
    folder = os.environ.get("ROS_LOG_DIR") or f"{home}/log"
    if folder.startswith("~") and not os.environ.get("HOME"):
        return False
    try:
        Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(Path(folder).expanduser(), os.W_OK)
