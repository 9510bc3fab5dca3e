"""Serves a frame's messages, which come close together, without a round of the executor for each.

Between two messages rclpy's executor builds its wait set twice, from everything that the node owns.
That takes longer than checking a large prediction does.
"""

import time
from collections.abc import Callable

from rclpy.impl.implementation_singleton import rclpy_implementation

from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.qos import take

_LONGEST = 5 * SECOND // 1000  # wall time at a stretch, so that timers and services get a turn


def serve_burst(node: BaseNode, patience: Callable[[], int]) -> None:
    """Serve the node's inputs in turn, while each message comes within `patience` nanoseconds."""
    give_up = time.monotonic_ns() + _LONGEST
    subscriptions = [topic.subscription for topic in node.inputs]
    waits = rclpy_implementation.WaitSet(len(subscriptions), 0, 0, 0, 0, 0, node.context.handle)
    while (timeout := min(patience(), give_up - time.monotonic_ns())) > 0:
        waits.clear_entities()
        for subscription in subscriptions:
            waits.add_subscription(subscription.handle)
        waits.wait(timeout)
        if not (ready := waits.get_ready_entities("subscription")):
            return
        for subscription in subscriptions:
            if subscription.handle.pointer in ready and (message := take(subscription)):
                subscription.callback(message)
