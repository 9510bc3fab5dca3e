"""The client stands where the recorder does, and the files are those that it would open."""

from itertools import count

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from rclpy.qos import DurabilityPolicy, QoSProfile
from traj_agg_ros.msg import AggregatorState

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def split_until(ros, condition):
    bag, numbers = ros.folder / "bag", count()
    bag.mkdir()
    ros.start("launching.part_keeper", name="part_keeper", bag=str(bag))
    ros.until(lambda: "part_keeper" in ros.node.get_node_names())
    ros.until(condition, lambda: (bag / f"bag_{next(numbers)}.mcap").touch(), period=2.0)


def test_a_new_part_gets_a_state(ros):
    states = ros.listen(AggregatorState, "aggregate/state")  # only what is sent from now on
    ros.start("aggregator_node", experts=["a"])
    ros.until(lambda: states)
    split_until(ros, lambda: len(states) > 2)


def test_a_new_part_gets_every_static_transform_and_our_copy_then_goes(ros):
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    from geometry_msgs.msg import TransformStamped

    for child in ("lidar", "camera"):
        message = kind(transforms=[TransformStamped(child_frame_id=child)])
        ros.publisher(kind, "/tf_static", LATCHED).publish(message)
    heard = ros.listen(kind, "/tf_static", LATCHED)
    split_until(ros, lambda: heard and len(heard[-1].transforms) == 2)
    assert {link.child_frame_id for link in heard[-1].transforms} == {"lidar", "camera"}
    ros.until(lambda: ros.node.count_publishers("/tf_static") == 2)
