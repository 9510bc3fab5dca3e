"""vision_msgs/Detection3DArray as tracks, from rclpy and rosbags objects alike."""

import re
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import AgentClass, SpatialTracks
from traj_agg_ros.core.rigid import rotation_matrices
from traj_agg_ros.errors import MessageError
from traj_agg_ros.interfaces.class_words import class_named
from traj_agg_ros.interfaces.hashed_ids import agent_id
from traj_agg_ros.interfaces.messages import stamp_of

TYPENAME = "vision_msgs/msg/Detection3DArray"

#: The fields that we read, for bags from before Iron, which embed no definitions.
DEFINITIONS = {
    TYPENAME: "std_msgs/Header header\nDetection3D[] detections",
    "vision_msgs/msg/Detection3D": (
        "std_msgs/Header header\nObjectHypothesisWithPose[] results\nBoundingBox3D bbox\nstring id"
    ),
    "vision_msgs/msg/ObjectHypothesisWithPose": (
        "ObjectHypothesis hypothesis\ngeometry_msgs/PoseWithCovariance pose"
    ),
    "vision_msgs/msg/ObjectHypothesis": "string class_id\nfloat64 score",
    "vision_msgs/msg/BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
}


@np.errstate(all="ignore")  # a quaternion of zeros gives a heading of NaN, which is unknown
def read_detections(message: Any) -> SpatialTracks:
    """The detections that have an `id`. Raises MessageError if there are some, and none has."""
    tracked = [detection for detection in message.detections if detection.id]
    if len(message.detections) and not tracked:
        raise MessageError("no_id", "no detection has an `id`: give the tracker's topic instead")
    values = np.array([_numbers(detection) for detection in tracked], float).reshape(-1, 9)
    quaternions = values[:, 3:7] / np.linalg.norm(values[:, 3:7], axis=1, keepdims=True)
    forwards = rotation_matrices(quaternions)[:, :, 0]
    return SpatialTracks(
        stamp=stamp_of(message),
        ids=np.array([_id(detection.id) for detection in tracked], np.uint64),
        poses=np.column_stack([values[:, :2], np.arctan2(forwards[:, 1], forwards[:, 0])]),
        classes=np.array([_class(detection) for detection in tracked], np.uint8),
        sizes=values[:, 7:].astype(np.float32),
        frame_id=message.header.frame_id,
        heights=values[:, 2],
        forwards=forwards,
    )


def _numbers(detection: Any) -> tuple[float, ...]:
    pose, size = detection.bbox.center, detection.bbox.size
    if len(detection.results) and not (size.x or pose.position.x or pose.position.y):
        pose = _best(detection).pose.pose  # some trackers give no box
    at, turn = pose.position, pose.orientation
    return at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w, size.x, size.y


def _best(detection: Any) -> Any:
    return max(detection.results, key=lambda result: result.hypothesis.score)


def _class(detection: Any) -> AgentClass:
    """From a word. What a number stands for depends on the detector."""
    named = class_named(_best(detection).hypothesis.class_id) if len(detection.results) else None
    return named or AgentClass.UNKNOWN


def _id(text: str) -> int:
    """A whole number is kept, so that an expert can use it."""
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,18}", text) else agent_id(text.encode())
