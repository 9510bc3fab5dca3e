"""Lets a paused `ros2 bag play` begin once the nodes are listening, and then ends."""

from collections.abc import Sequence
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from rosbag2_interfaces.srv import Resume
from rosgraph_msgs.msg import Clock

from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.ros.launching.bag_commands import PLAYER, RECORDER
from traj_agg_ros.ros.launching.listeners import Listeners, WaitOptions
from traj_agg_ros.ros.node.base import TICK, BaseNode
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import create_output


class Usher(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__("usher", sections)
        options = self.read_table(WaitOptions)
        self._listeners = Listeners(self, options)
        self._resume = self.create_client(Resume, f"/{PLAYER}/resume")
        self._asked: list[Any] = []
        if RECORDER in options.wait_for:
            self._clock_output = create_output(self, Clock, "/clock")
            # The player's clock is best effort, and it warns of a subscriber that asks for more.
            self.create_subscription(
                Clock, "/clock", self._start_a_clock_at_zero, qos_profile_sensor_data
            )
        self.wall_timer(TICK, self._look)

    def _look(self) -> None:
        self.finished = any(request.done() for request in self._asked)
        if not self.finished and self._resume.service_is_ready() and self._listeners.are_ready():
            # An answer is lost if the player has yet to discover us, so ask until one comes.
            self._asked.append(self._resume.call_async(Resume.Request()))

    def _start_a_clock_at_zero(self, message: Any) -> None:
        """A bag may start at 0, which the recorder takes for no clock at all."""
        if not (message.clock.sec or message.clock.nanosec or self._asked):
            message.clock.nanosec = 1
            self._clock_output.publish(message)


def main() -> int:
    return run_node(Usher)
