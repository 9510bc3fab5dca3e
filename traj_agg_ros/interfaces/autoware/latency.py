"""The time that we add to Autoware's pipeline, for its latency monitor."""

from collections import deque

from traj_agg_ros.core.limits import MAX_PENDING_FRAMES

TYPENAME = "autoware_internal_debug_msgs/msg/Float64Stamped"


class AddedLatency:
    """Our step begins with the last message that Autoware's own steps make for a frame.

    The monitor counts a step only if it ends before the next begins, so ours must not overlap the
    predictor's. Times are nanoseconds on any steady clock.
    """

    def __init__(self, tolerance: int) -> None:
        self._tolerance = tolerance
        self._arrivals: deque[tuple[int, int]] = deque(maxlen=2 * MAX_PENDING_FRAMES)

    def add_input(self, stamp: int, now: int) -> None:
        """A message of the tracker, or of the planner's own predictor."""
        self._arrivals.append((stamp, now))

    def milliseconds(self, stamp: int, now: int) -> float:
        """Of the frame with this stamp, which goes out now."""
        own = (at for other, at in self._arrivals if abs(other - stamp) <= self._tolerance)
        return (now - max(own, default=now)) / 1e6
