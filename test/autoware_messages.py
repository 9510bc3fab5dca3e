"""Autoware's messages through rosbags, the reference for our own CDR. No Autoware is needed."""

import math
from functools import cache

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

CURRENT, LEGACY = "autoware_perception_msgs", "autoware_auto_perception_msgs"
UNAVAILABLE, SIGN_UNKNOWN, AVAILABLE = range(3)
BOX, CYLINDER, POLYGON = range(3)


def field_lists(package):
    """Written apart from the product's table, so that a slip in either shows."""
    bound = "[<=100]" if package == LEGACY else "[]"
    pose, twist, accel = (f"geometry_msgs/{k}WithCovariance" for k in ("Pose", "Twist", "Accel"))
    tracked = [
        (pose, "pose_with_covariance"),
        (twist, "twist_with_covariance"),
        (accel, "acceleration_with_covariance"),
    ]
    initial = [(kind, f"initial_{name}") for kind, name in tracked]
    tracked.insert(1 if package == LEGACY else 3, ("uint8", "orientation_availability"))
    lists = {
        "ObjectClassification": [("uint8", "label"), ("float32", "probability")],
        "Shape": [
            ("uint8", "type"),
            ("geometry_msgs/Polygon", "footprint"),
            ("geometry_msgs/Vector3", "dimensions"),
        ],
        "PredictedPath": [
            (f"geometry_msgs/Pose{bound}", "path"),
            ("builtin_interfaces/Duration", "time_step"),
            ("float32", "confidence"),
        ],
        "TrackedObjectKinematics": [*tracked, ("bool", "is_stationary")],
        "PredictedObjectKinematics": [*initial, (f"PredictedPath{bound}", "predicted_paths")],
    }
    for name in ("TrackedObject", "PredictedObject"):
        lists[f"{name}s"] = [("std_msgs/Header", "header"), (f"{name}[]", "objects")]
        lists[name] = [
            ("unique_identifier_msgs/UUID", "object_id"),
            ("float32", "existence_probability"),
            ("ObjectClassification[]", "classification"),
            (f"{name}Kinematics", "kinematics"),
            ("Shape", "shape"),
        ]
    return lists


def typestore_of(package, lists):
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in lists.items():
        text = "\n".join(f"{kind} {field}" for kind, field in fields)
        store.register(get_types_from_msg(text, f"{package}/msg/{name}"))
    return store


def uuid(number):
    return number.to_bytes(16, "big")


class Messages:
    """Builds and serialises one package's messages."""

    def __init__(self, package):
        self.package = package
        self.store = typestore_of(package, field_lists(package))

    def make(self, name, *values, **fields):
        package, _, name = name.rpartition("/")
        return self.store.types[f"{package or self.package}/msg/{name}"](*values, **fields)

    def pose(self, x, y, yaw=0.0, z=0.0):
        turn = self.make("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        return self.make("geometry_msgs/Pose", self.make("geometry_msgs/Point", x, y, z), turn)

    def path(self, poses, time_step=0.5, confidence=1.0):
        step = self.make("builtin_interfaces/Duration", *divmod(round(time_step * 1e9), 10**9))
        return self.make("PredictedPath", [self.pose(*pose) for pose in poses], step, confidence)

    def object(
        self,
        number,
        pose=(0.0, 0.0),
        twist=(0.0, 0.0),
        availability=AVAILABLE,
        classes=((1, 1.0),),
        shape=(BOX, (), (4.0, 2.0, 1.5)),
        paths=None,
    ):
        """A TrackedObject, or a PredictedObject if it has `paths`."""

        def vector(*values):
            return self.make("geometry_msgs/Vector3", *values)

        def covered(kind, value, first):
            return self.make(f"geometry_msgs/{kind}WithCovariance", value, np.arange(36.0) + first)

        speed = self.make("geometry_msgs/Twist", vector(*twist, 0), vector(0, 0, 0.1))
        change = self.make("geometry_msgs/Accel", vector(0.2, 0.3, 0), vector(0, 0, 0.4))
        motion = {
            "pose_with_covariance": covered("Pose", self.pose(*pose), 100),
            "twist_with_covariance": covered("Twist", speed, 200),
            "acceleration_with_covariance": covered("Accel", change, 300),
        }
        if paths is None:
            name, rest = "TrackedObject", {"orientation_availability": availability}
            fields = {**motion, **rest, "is_stationary": True}
        else:
            name = "PredictedObject"
            fields = {**{f"initial_{k}": v for k, v in motion.items()}, "predicted_paths": paths}
        corners = [self.make("geometry_msgs/Point32", *corner, 0) for corner in shape[1]]
        return self.make(
            name,
            self.make("unique_identifier_msgs/UUID", np.frombuffer(uuid(number), np.uint8)),
            0.75,
            [self.make("ObjectClassification", *row) for row in classes],
            self.make(f"{name}Kinematics", **fields),
            self.make(
                "Shape", shape[0], self.make("geometry_msgs/Polygon", corners), vector(*shape[2])
            ),
        )

    def serialise(self, name, objects, stamp=10**9, frame_id="map"):
        time = self.make("builtin_interfaces/Time", *divmod(stamp, 10**9))
        message = self.make(name, self.make("std_msgs/Header", time, frame_id), objects)
        return bytes(self.store.serialize_cdr(message, message.__msgtype__))

    def tracked(self, *objects, **header):
        return self.serialise("TrackedObjects", list(objects), **header)

    def predicted(self, *objects, **header):
        return self.serialise("PredictedObjects", list(objects), **header)

    def read(self, raw):
        return self.store.deserialize_cdr(raw, f"{self.package}/msg/PredictedObjects")

    def from_tracks(self, tracks, time_step=None, steps=0, speeds=(1.0,)):
        """A frame as TrackedObjects or, given a grid, as straight paths at shares of its speed."""
        objects = []
        for number, (x, y, yaw), (vx, vy) in zip(
            tracks.ids.tolist(), tracks.poses.tolist(), tracks.velocities.tolist(), strict=True
        ):
            paths, yaw = None, 0.0 if math.isnan(yaw) else yaw
            if time_step:
                leads = np.outer(speeds, np.arange(steps + 1) * time_step)
                lines = [[(x + vx * t, y + vy * t, yaw) for t in row] for row in leads]
                paths = [self.path(line, time_step, 0.3) for line in lines]
            cos, sin = math.cos(yaw), math.sin(yaw)
            twist = (cos * vx + sin * vy, cos * vy - sin * vx)
            objects.append(self.object(number, (x, y, yaw), twist, paths=paths))
        return (self.predicted if time_step else self.tracked)(*objects, stamp=tracks.stamp)


@cache
def messages(package=CURRENT):
    return Messages(package)


def rows(path):
    """x, y, z and yaw of each pose of a PredictedPath."""
    parts = [(pose.position, pose.orientation) for pose in path.path]
    return np.array([(p.x, p.y, p.z, 2 * math.atan2(q.z, q.w)) for p, q in parts])
