"""Plays a recording's tracks and signals, with /clock, and then ends."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock

from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.core.frames import SECOND, Signals, Tracks, nanoseconds
from traj_agg_ros.core.options import option
from traj_agg_ros.errors import UserError
from traj_agg_ros.msg import SignalStates, TrackedAgents
from traj_agg_ros.recordings.catalogue import stream
from traj_agg_ros.recordings.sources import advising_convert, list_scenes
from traj_agg_ros.ros.conversion import publish
from traj_agg_ros.ros.launching.listeners import Listeners, WaitOptions
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import create_output

CLOCK_PERIOD = 0.01  # wall seconds
LONGEST_STEP = 0.05  # after a stall, carry on from where it was instead of sending a burst
RUN_OUT = 1.5  # wall seconds of clock after the last frame, for the last deadline to pass


@dataclass(frozen=True)
class PlayerOptions(WaitOptions):
    recording: str = option(
        "", "A file or folder, or `dlr:` or `generated:` and then `highway` or `intersection`."
    )
    rate: float = option(1.0, "How many times faster than real time to play.", low=0.01, high=100.0)
    start: float = option(0.0, "Seconds into the recording to start from.", low=0.0)
    duration: float = option(0.0, "Seconds of the recording to play. 0 plays to its end.", low=0.0)
    scenes: str = option("", "Only these scenes, as for `traj-agg convert --scenes`.")
    city: str = option("", "Only the scenes that were recorded there.")


class PlayerNode(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__("player", sections)
        options = self.read_table(PlayerOptions)
        if not options.recording:
            raise UserError("`recording` is not set; try -p recording:=generated:intersection")
        with advising_convert(options.recording):
            scenes = list_scenes(options.recording, scenes=options.scenes, city=options.city)
            self._frames = stream(scenes, options.start, options.duration or math.inf)
            first = next(self._frames)
        self._next: Tracks | Signals | None = first
        self._rate, self._time = options.rate, first.stamp
        self._clock_output = create_output(self, Clock, "/clock")
        self._outputs = {
            Tracks: create_output(self, TrackedAgents, "tracks", depth=100),
            Signals: create_output(self, SignalStates, "signals"),
        }
        self._listeners = Listeners(self, options)
        self._ticked_at = self._played_at = time.monotonic()
        self._timer = self.wall_timer(0.1, self._wait)
        self.get_logger().info(f"{options.recording}: scenes to play: {len(scenes)}")

    def close(self) -> None:
        self._outputs[Tracks].wait_for_all_acked(Duration(seconds=2))

    def _wait(self) -> None:
        # `ros2 bag record` subscribes only once it has a clock, and takes 0 for none.
        self._publish_clock(self._time or 1)
        if self._listeners.are_ready():
            self.get_logger().info("playing")
            self._timer.cancel()
            self._ticked_at = time.monotonic()
            self.wall_timer(CLOCK_PERIOD, self._play)

    def _play(self) -> None:
        before, self._ticked_at = self._ticked_at, time.monotonic()
        self._time += nanoseconds(min(self._ticked_at - before, LONGEST_STEP) * self._rate)
        self._publish_clock(self._time)
        while self._next is not None and self._next.stamp <= self._time:
            publish(self._outputs[type(self._next)], self._next)
            self._next, self._played_at = next(self._frames, None), self._ticked_at
        self.finished = self._next is None and self._ticked_at > self._played_at + RUN_OUT

    def _publish_clock(self, now: int) -> None:
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(now, SECOND)
        self._clock_output.publish(message)


def main() -> int:
    return run_node(PlayerNode)
