"""A node's process, from starting ROS to a clean stop."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from traj_agg_ros import libraries
from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.command_line import split_arguments
from traj_agg_ros.ros.node.dds import remove_dead_segments, use_profile_unless_set
from traj_agg_ros.ros.node.memory import settle_memory
from traj_agg_ros.ros.start import STOP_SIGNALS

STOP_LIMIT = 10  # seconds that a node may take to stop before it is killed


def run_node(make: Callable[[Sequence[Section]], BaseNode]) -> int:
    """A node's whole `main`: spin until SIGINT, SIGTERM or `finished`, and give the exit code."""
    node: BaseNode | None = None
    stopping = False

    def stop(*_: object) -> None:
        nonlocal stopping
        if not stopping:  # Ctrl-C under `ros2 launch` arrives twice
            stopping = True
            signal.alarm(STOP_LIMIT)

    logging.basicConfig(format="%(message)s")
    try:
        words, sections = split_arguments(sys.argv)
        start_ros(words)
        with libraries.checked():  # an expert or a recording may import more
            node = make(sections)
        # rclpy's own handlers would end the context in the middle of a callback.
        for number in STOP_SIGNALS:
            signal.signal(number, stop)
        settle_memory()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not (stopping or node.finished):
            executor.spin_once()
        stop()  # a predictor whose GPU has failed may hang on the way out
        return node.exit_code
    except (UserError, OSError) as error:
        print(f"{Path(sys.argv[0]).name}: {error}", file=sys.stderr)
        return libraries.EXIT_CODE if isinstance(error, libraries.LibraryError) else 1
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()


def start_ros(words: Sequence[str]) -> None:
    """`rclpy.init` with our DDS profile, without signal handlers, and with no need of a home."""
    remove_dead_segments()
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
