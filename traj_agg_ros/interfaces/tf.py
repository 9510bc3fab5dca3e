"""tf2_msgs/TFMessage as transforms, from rclpy and rosbags objects alike."""

from typing import Any

from traj_agg_ros.core.frames import Transform, Transforms
from traj_agg_ros.interfaces.messages import stamp_of

TYPENAME = "tf2_msgs/msg/TFMessage"
TOPIC, STATIC_TOPIC = "/tf", "/tf_static"


def read_transforms(message: Any, static: bool) -> Transforms:
    links = []
    for link in message.transforms:
        shift, turn = link.transform.translation, link.transform.rotation
        pose = shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
        links.append(Transform(link.header.frame_id, link.child_frame_id, stamp_of(link), pose))
    return Transforms(links, static)
