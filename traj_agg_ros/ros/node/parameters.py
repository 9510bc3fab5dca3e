"""Tables of options as described ROS parameters."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from traj_agg_ros.core.options import Option, options_of
from traj_agg_ros.errors import UserError


def declare_table(node: Node, table: Any) -> None:
    """Declare each option of a `Table` instance, with the value that it has there."""
    for name, row in options_of(table).items():
        value = getattr(table, name)
        node.declare_parameter(name, list(value) if row.is_list else value, _describe(row))


def apply_ros_parameters(node: Node, given: Mapping[str, Any]) -> None:
    """Hand rclpy those parameters that are its own."""
    for name, value in given.items():
        if name == "use_sim_time":
            node.set_parameters([Parameter(name, value=Option(False, "", bool).parse(name, value))])
        elif name.startswith("qos_overrides."):
            row = Option(1, "", int, low=1) if name.endswith(".depth") else Option("", "", str)
            node.declare_parameter(
                name, row.parse(name, value), ParameterDescriptor(read_only=True)
            )


def on_change(node: Node, table: Any, apply: Callable[[Mapping[str, Any]], None]) -> None:
    """Call `apply` with new values for the table's options. A `UserError` refuses them."""
    options = options_of(table)

    def check(parameters: list[Any]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if p.name in options}
        try:
            if unset := [name for name, value in changes.items() if value is None]:
                raise UserError(f"`{unset[0]}` needs a value; for an empty list, give ['']")
            if changes:
                apply(changes)
        except UserError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)


def _describe(row: Option) -> ParameterDescriptor:
    # The table checks types, and takes the 1 for 1.0 that ROS would refuse.
    descriptor = ParameterDescriptor(
        description=row.help, read_only=not row.live, dynamic_typing=row.live
    )
    if row.choices:
        descriptor.additional_constraints = f"one of: {', '.join(row.choices)}"
    if row.is_list or (row.low is None and row.high is None):
        return descriptor
    low = -math.inf if row.low is None else row.low
    high = math.inf if row.high is None else row.high
    if row.kind is int:
        low, high = int(max(low, -(2**63))), int(min(high, 2**63 - 1))
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    else:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(low), to_value=float(high))
        ]
    return descriptor
