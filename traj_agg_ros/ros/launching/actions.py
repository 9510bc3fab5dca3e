"""The graph as actions of `ros2 launch`, and the arguments that our launch files share."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from traj_agg_ros.core.options import Option
from traj_agg_ros.files import share_dir
from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.respawning import TRIES, Backoff


def declare_arguments(arguments: Mapping[str, Option]) -> list[Any]:
    return [
        DeclareLaunchArgument(
            name,
            default_value=str(row.default).lower() if row.kind is bool else str(row.default),
            description=row.help,
        )
        for name, row in arguments.items()
    ]


def read_arguments(context: Any, arguments: Mapping[str, Option]) -> dict[str, Any]:
    given = context.launch_configurations
    return {name: row.parse(name, given[name]) for name, row in arguments.items()}


def node_actions(graph: Sequence[NodeSpec], namespace: str = "", stay: bool = False) -> list[Any]:
    """One process for each node. The launch ends with one that is not respawned, unless `stay`."""
    return [
        OpaqueFunction(function=_Respawner(node, namespace).start)
        if node.respawn
        else _node_action(node, namespace, None if stay else Shutdown(reason=f"{node.name} ended"))
        for node in graph
    ]


def _node_action(node: NodeSpec, namespace: str, on_exit: Any) -> Any:
    return Node(
        package="traj_agg_ros",
        executable=node.executable,
        name=node.name,
        namespace=namespace or None,
        ros_arguments=node.ros_arguments(),
        output="screen",
        additional_env=node.environment,
        on_exit=on_exit,
    )


class _Respawner:
    """launch's own respawning has one fixed delay, and on Humble it never gives up."""

    def __init__(self, node: NodeSpec, namespace: str) -> None:
        self._node, self._namespace, self._backoff = node, namespace, Backoff()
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
            get_logger(self._node.name).error(f"gave up after {TRIES} failed starts; see above why")
            return None
        again = GroupAction([OpaqueFunction(function=self.start)])
        return [TimerAction(period=delay, actions=[again])]


def command_action(command: Sequence[str], last: bool = False) -> Any:
    """`last` ends the launch when the command ends."""
    ending = Shutdown(reason=f"`{' '.join(command[:3])}` ended") if last else None
    return ExecuteProcess(cmd=list(command), output="screen", on_exit=ending)


def once_listening(
    nodes: Sequence[str], remappings: Mapping[str, str], namespace: str, action: Any
) -> Any:
    """Start `action` when these nodes have warmed up and subscribed to the tracks."""
    usher = NodeSpec("launching.audience", "usher", {"wait_for": nodes}, remappings)
    python, *words = usher.program()
    return Node(
        executable=python,
        arguments=words,
        exec_name=usher.name,
        namespace=namespace or None,
        ros_arguments=usher.ros_arguments(),
        output="screen",
        on_exit=lambda _, context: None if context.is_shutdown else [action],
    )


def rviz_action(namespace: str, use_sim_time: bool) -> Any:
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(share_dir() / "config/aggregate.rviz")],
        parameters=[{"use_sim_time": use_sim_time}],
    )


def full_name(context: Any, namespace: str, topic: str) -> str:
    """A topic as our nodes resolve it, also where an including launch file pushed a namespace."""
    inside = prefix_namespace(context.launch_configurations.get("ros_namespace"), namespace or None)
    return make_namespace_absolute(prefix_namespace(inside, topic))
