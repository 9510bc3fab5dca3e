"""Frames as rclpy messages."""

from array import array
from typing import Any

import numpy as np

import traj_agg_ros.msg
from traj_agg_ros.core.frames import SECOND, Mixture
from traj_agg_ros.interfaces.messages import LAYOUTS, Frame, kind_of, message_fields
from traj_agg_ros.interfaces.wire import serialise

_TYPECODES = {
    "uint8": "B",
    "uint16": "H",
    "uint32": "I",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}


def message_type(kind: type) -> type:
    return getattr(traj_agg_ros.msg, LAYOUTS[kind][0])


def to_message(frame: Frame) -> Any:
    message = message_type(kind_of(frame))()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(frame.stamp), SECOND)
    message.header.frame_id = frame.frame_id
    for name, value in message_fields(frame).items():
        if isinstance(value, np.ndarray):
            # rclpy takes an array.array as it is, and copies any other sequence item by item.
            packed = array(_TYPECODES[value.dtype.name])
            packed.frombytes(value.view(np.uint8).data)
            value = packed
        elif isinstance(value, Frame):
            value = to_message(value)
        setattr(message, name, value)
    return message


def publish(publisher: Any, frame: Frame) -> None:
    """A mixture goes as bytes, which spares rclpy's copies of its large arrays."""
    publisher.publish(serialise(frame) if isinstance(frame, Mixture) else to_message(frame))
