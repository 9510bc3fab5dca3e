"""A publisher of frames, which spares the copy of each array that `to_message` makes."""

import numpy as np

from traj_agg_ros.interfaces.messages import Frame, message_fields
from traj_agg_ros.ros.conversion import message_type, set_header
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.qos import create_output


class FrameOutput:
    def __init__(self, node: BaseNode, kind: type, topic: str) -> None:
        self._message = message_type(kind)()
        self._publisher = create_output(node, message_type(kind), topic)
        self.topic: str = self._publisher.topic_name

    def publish(self, frame: Frame) -> None:
        message = self._message
        set_header(message, frame)
        for name, value in message_fields(frame).items():
            # A setter takes only an array.array as it is, but the C code that reads the slot
            # behind it takes any buffer.
            setattr(message, f"_{name}" if isinstance(value, np.ndarray) else name, value)
        self._publisher.publish(message)
