"""The graph as actions of `ros2 launch`, and the arguments that our launch files share."""

from collections.abc import Mapping, Sequence
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch_ros.actions import Node
from launch_ros.utilities import make_namespace_absolute, prefix_namespace

from traj_agg_ros.core.options import Option
from traj_agg_ros.files import share_dir
from traj_agg_ros.ros.launching.graph import NodeSpec

RESPAWN_DELAY = 1.0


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
        Node(
            package="traj_agg_ros",
            executable=node.executable,
            name=node.name,
            namespace=namespace or None,
            ros_arguments=node.ros_arguments(),
            output="screen",
            additional_env=node.environment,
            respawn=node.respawn,
            respawn_delay=RESPAWN_DELAY,
            on_exit=None if node.respawn or stay else Shutdown(reason=f"{node.name} ended"),
        )
        for node in graph
    ]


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
