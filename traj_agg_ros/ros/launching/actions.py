"""The graph as actions of `ros2 launch`."""

import shlex
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ament_index_python import PackageNotFoundError, get_package_prefix
from launch.actions import (
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from traj_agg_ros.errors import UserError
from traj_agg_ros.files import share_dir
from traj_agg_ros.ros.launching import tether
from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.respawning import Backoff, why_given_up

OnExit = Callable[[Any, Any], list[Any] | None]

_RUN_OUT = 2.0  # seconds after a bag, since its last frame waits for a clock that has stopped


def node_actions(
    graph: Sequence[NodeSpec], namespace: str = "", stay: bool = False, needed: Collection[str] = ()
) -> list[Any]:
    """One process for each node. The launch ends with one that is not respawned, unless `stay`.

    It also ends if one of the `needed` nodes is given up, rather than let a player wait for it.
    """
    return [
        OpaqueFunction(function=_Respawner(node, namespace, node.name in needed).start)
        if node.respawn
        else _node_action(node, namespace, _ending(node.name, last=not stay))
        for node in graph
    ]


def _node_action(node: NodeSpec, namespace: str, on_exit: OnExit) -> Any:
    return Node(
        package="traj_agg_ros",
        executable=node.executable,
        exec_name=node.executable,  # or the log would name it after its prefix
        name=node.name,
        namespace=namespace or None,
        ros_arguments=node.ros_arguments(),
        output="screen",
        additional_env=node.environment,
        on_exit=on_exit,
        prefix=_tethered(),
    )


def _helper_action(node: NodeSpec, namespace: str, on_exit: OnExit | None) -> Any:
    """For a node that only the launch file starts, and that has no launcher."""
    python, *words = node.program()
    return Node(
        executable=python,
        arguments=words,
        exec_name=node.name,
        namespace=namespace or None,
        ros_arguments=node.ros_arguments(),
        output="screen",
        on_exit=on_exit,
        prefix=_tethered(),
    )


def _process_action(command: Sequence[str], name: str, on_exit: OnExit | None) -> Any:
    return ExecuteProcess(
        cmd=list(command), name=name, output="screen", on_exit=on_exit, prefix=_tethered()
    )


def _tethered() -> list[Any]:
    """launch leaves its processes running if it is killed, gets SIGTERM, or fails as it starts."""
    return [shlex.join(tether.prefix()), " ", LaunchConfiguration("launch-prefix", default="")]


def require(package: str, argument: str) -> None:
    """Refuse an argument that needs a package which is absent, before any process starts."""
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        raise UserError(
            f"`{argument}` needs the package `{package}`, which an onboard install leaves out:"
            f" `apt install ros-$ROS_DISTRO-{package.replace('_', '-')}`"
        ) from None


class _Respawner:
    """launch's own respawning has one fixed delay, and on Humble it never gives up."""

    def __init__(self, node: NodeSpec, namespace: str, needed: bool) -> None:
        self._node, self._namespace, self._needed = node, namespace, needed
        self._backoff = Backoff()
        self._scope: dict[str, Any] = {}
        self._started = 0.0

    def start(self, context: Any) -> list[Any]:
        # An including launch file's namespace and remappings are out of scope by the next start.
        context.launch_configurations.update(self._scope)
        self._scope, self._started = dict(context.launch_configurations), time.monotonic()
        return [_node_action(self._node, self._namespace, self._on_exit)]

    def _on_exit(self, event: Any, context: Any) -> list[Any] | None:
        if context.is_shutdown:
            return None
        delay = self._backoff.delay_after(time.monotonic() - self._started, event.returncode)
        if delay is None:
            why = why_given_up(event.returncode)
            if self._needed:
                raise UserError(f"the replay needs `{self._node.name}`, but we {why}")
            get_logger(self._node.name).error(why)
            return None
        self._node = replace(self._node, is_respawn=True)
        again = GroupAction([OpaqueFunction(function=self.start)])
        return [TimerAction(period=delay, actions=[again])]


def _ending(name: str, last: bool, run_out: float = 0.0) -> OnExit:
    """Fail the launch if the process fails. If it is the `last`, end the launch after it."""

    def on_exit(event: Any, context: Any) -> list[Any] | None:
        if context.is_shutdown:
            return None
        if event.returncode:
            raise UserError(f"`{name}` ended with code {event.returncode}; see above why")
        ending = Shutdown(reason=f"`{name}` ended")
        return [TimerAction(period=run_out, actions=[ending])] if last else None

    return on_exit


def record_actions(command: Sequence[str], bag: Path, namespace: str, needed: bool) -> list[Any]:
    """A replay ends with its recorder. On a vehicle, the nodes go on without it."""
    ending = _ending("ros2 bag record", last=True) if needed else None
    keeper = NodeSpec("launching.part_keeper", "part_keeper", {"bag": str(bag)})
    return [_process_action(command, "record", ending), _helper_action(keeper, namespace, None)]


def play_actions(
    command: Sequence[str],
    wait_for: Sequence[str],
    remappings: Mapping[str, str],
    namespace: str,
    stay: bool,
) -> list[Any]:
    """The paused player, and the node that resumes it once `wait_for` listen to the tracks."""
    ending = _ending("ros2 bag play", not stay, _RUN_OUT)
    usher = NodeSpec("launching.usher", "usher", {"wait_for": wait_for}, remappings)
    return [
        _process_action(command, "play", ending),
        _helper_action(usher, namespace, _ending(usher.name, last=False)),
    ]


def rviz_action(namespace: str, use_sim_time: bool) -> Any:
    require("rviz2", "rviz")
    return Node(
        package="rviz2",
        executable="rviz2",
        exec_name="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(share_dir() / "config/aggregate.rviz")],
        parameters=[{"use_sim_time": use_sim_time}],
        prefix=_tethered(),
    )


def full_name(context: Any, namespace: str, topic: str) -> str:
    """A topic as our nodes resolve it, also where an including launch file pushed a namespace."""
    inside = prefix_namespace(context.launch_configurations.get("ros_namespace"), namespace or None)
    return make_namespace_absolute(prefix_namespace(inside, topic))
