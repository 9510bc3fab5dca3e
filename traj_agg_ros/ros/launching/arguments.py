"""The arguments of our launch files, kept apart from those of a file that includes them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description import LaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from traj_agg_ros.core.options import Option

#: Each starts a process, and a stack's own launch file may well have an argument of that name.
_NOT_INHERITED = {"rviz", "record", "bag", "recording"}


def description(arguments: Mapping[str, Option], start: Callable[[Any, Any], list[Any]]) -> Any:
    """`start` gets the context and the arguments' values, and gives the actions."""
    declared = [
        DeclareLaunchArgument(name, default_value=_default(row), description=row.help)
        for name, row in arguments.items()
    ]
    starting = OpaqueFunction(function=lambda context: start(context, _read(context, arguments)))
    # In a scope, or our defaults would become those of the including file's later arguments.
    return LaunchDescription([GroupAction([*declared, starting])])


def _read(context: Any, arguments: Mapping[str, Option]) -> dict[str, Any]:
    given, inherited = context.launch_configurations, _NOT_INHERITED - _passed(context)
    return {
        name: row.parse(name, _default(row) if name in inherited else given[name])
        for name, row in arguments.items()
    }


def _passed(context: Any) -> set[str]:
    """The names that our include passes, which under `ros2 launch` are the command line's.

    launch keeps the arguments of all files in one table, and does not tell a file who included it.
    But it visits a file from within its include, which is therefore on the stack.
    """
    frame = inspect.currentframe()
    while frame and not isinstance(frame.f_locals.get("entity"), IncludeLaunchDescription):
        frame = frame.f_back
    if not frame:
        return set(context.launch_configurations)
    return {
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in frame.f_locals["entity"].launch_arguments
    }


def _default(row: Option) -> str:
    return str(row.default).lower() if row.kind is bool else str(row.default)
