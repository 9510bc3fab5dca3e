"""Autoware's object lists as little-endian CDR, without a Python object for each pose.

`definitions.FIELDS` lists what is walked here.
"""

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.frames import SECOND, Array
from traj_agg_ros.errors import MessageError
from traj_agg_ros.interfaces.cursor import LITTLE_ENDIAN, Bytes, Reader, Writer

_PATH_END = struct.Struct("<iIf")  # time step, confidence
_CLASS = struct.Struct("<B3xf")  # label, probability
POSE_BYTES = 7 * 8
_CORNER_BYTES = 3 * 4  # of a footprint
_POSE_AND_COVARIANCE, _MOTION_AND_COVARIANCES = (7 + 36) * 8, 2 * (6 + 36) * 8
_ORIENTATION = slice(3 * 8, POSE_BYTES)  # among the bytes of an object's kinematics
_TWIST = slice(_POSE_AND_COVARIANCE, _POSE_AND_COVARIANCE + 6 * 8)
_MAX_LENGTH = 10_000  # of an object's classes, paths or footprint, and of a path


class Object(NamedTuple):
    """The parts of an object that pass from the tracker to the planner unchanged."""

    identity: bytes  # UUID and existence probability
    classes: bytes
    kinematics: bytes  # pose, twist and acceleration, each followed by its covariance
    shape_type: bytes
    footprint: bytes
    dimensions: bytes

    @property
    def uuid(self) -> bytes:
        return self.identity[:16]

    @property
    def label(self) -> int:
        """The most probable class."""
        return max(_CLASS.iter_unpack(self.classes), key=lambda row: row[1], default=(0,))[0]

    @property
    def first_label(self) -> int:
        """The class that is listed first, which is all that some of the planner's modules read."""
        return self.classes[0] if self.classes else 0


@dataclass(slots=True)
class TrackedObjects:
    stamp: int
    frame_id: str
    objects: list[Object]
    availabilities: list[int]  # of each one's orientation


class Path(NamedTuple):
    poses: Bytes  # float64 x, y, z and a quaternion's x, y, z, w for each
    time_step: int  # nanoseconds
    confidence: float

    @property
    def length(self) -> int:
        return len(self.poses) // POSE_BYTES


@dataclass(slots=True)
class PredictedObjects:
    stamp: int
    frame_id: str
    objects: list[Object]
    paths: list[list[Path]]  # of each object


def is_same_motion(one: Object, other: Object) -> bool:
    """Whether the two have the very same orientation and twist."""
    return all(one.kinematics[part] == other.kinematics[part] for part in (_ORIENTATION, _TWIST))


def placed_as(item: Object, other: Object) -> Object:
    """`item` at the position of `other`."""
    split = _ORIENTATION.start
    return item._replace(kinematics=other.kinematics[:split] + item.kinematics[split:])


def poses_and_twists(objects: list[Object]) -> tuple[Array, Array]:
    """float64 (A, 7) and (A, 6)."""
    values = np.frombuffer(b"".join(item.kinematics for item in objects), "<f8").reshape(-1, 127)
    return values[:, :7], values[:, 43:49]


def read_stamp(raw: Bytes) -> int:
    sec, nanosec = Reader(raw, LITTLE_ENDIAN).time()
    return sec * SECOND + nanosec


def read_tracked(raw: Bytes, legacy: bool = False) -> TrackedObjects:
    reader = _Reader(raw, "TrackedObjects")
    message = TrackedObjects(*reader.header(), [], [])
    for _ in range(reader.count(limits.MAX_AGENTS)):
        head = reader.head()
        pose = reader.take(_POSE_AND_COVARIANCE, 8)
        if legacy:
            availability = reader.take(1)
        motion = reader.take(_MOTION_AND_COVARIANCES, 8)
        if not legacy:
            availability = reader.take(1)
        reader.take(1)  # is_stationary
        message.objects.append(Object(*head, b"".join((pose, motion)), *reader.shape()))
        message.availabilities.append(availability[0])
    reader.finish()
    return message


def read_predicted(raw: Bytes) -> PredictedObjects:
    reader = _Reader(raw, "PredictedObjects")
    message = PredictedObjects(*reader.header(), [], [])
    for _ in range(reader.count(limits.MAX_AGENTS)):
        head = reader.head()
        kinematics = bytes(reader.take(_POSE_AND_COVARIANCE + _MOTION_AND_COVARIANCES, 8))
        message.paths.append([reader.path() for _ in range(reader.count(limits.MAX_MODES))])
        message.objects.append(Object(*head, kinematics, *reader.shape()))
    reader.finish()
    return message


def write_predicted(message: PredictedObjects) -> bytes:
    writer = Writer(LITTLE_ENDIAN)
    writer.header(message.stamp, message.frame_id)
    writer.count(len(message.objects))
    for item, paths in zip(message.objects, message.paths, strict=True):
        writer.put(item.identity)
        writer.sequence(item.classes, _CLASS.size)
        writer.put(item.kinematics, 8)
        writer.count(len(paths))
        for path in paths:
            writer.sequence(path.poses, POSE_BYTES, 8)
            writer.put(_PATH_END.pack(*divmod(path.time_step, SECOND), path.confidence))
        writer.put(item.shape_type)
        writer.sequence(item.footprint, _CORNER_BYTES)
        writer.put(item.dimensions, 8)
    return writer.finish()


class _Reader(Reader):
    """Reads the parts that the two messages share, and raises MessageError."""

    def __init__(self, raw: Bytes, name: str) -> None:
        super().__init__(raw, LITTLE_ENDIAN)
        self._name = name
        if len(raw) > limits.MAX_MESSAGE_BYTES:
            limit = limits.MAX_MESSAGE_BYTES >> 20
            raise MessageError("over_limit", f"this {name} is over {limit} MiB")
        if raw[:2] != LITTLE_ENDIAN[:2]:
            raise self.unreadable("it is not little-endian CDR")

    def count(self, limit: int = _MAX_LENGTH) -> int:
        count = super().count()
        if count > self.remaining:
            raise self.unreadable("it ends too soon")
        if count > limit:
            raise MessageError("over_limit", f"a list in this {self._name} is over {limit} long")
        return count

    def header(self) -> tuple[int, str]:
        seconds, nanoseconds = self.time()
        if nanoseconds >= SECOND:
            raise self.unreadable("its stamp has a second or more in `nanosec`")
        return seconds * SECOND + nanoseconds, self.string()

    def head(self) -> tuple[bytes, bytes]:
        return bytes(self.take(16 + 4)), bytes(self.take(self.count() * _CLASS.size))

    def path(self) -> Path:
        poses = self.take(self.count() * POSE_BYTES, 8)
        seconds, nanoseconds, confidence = _PATH_END.unpack(self.take(_PATH_END.size))
        return Path(poses, seconds * SECOND + nanoseconds, confidence)

    def shape(self) -> tuple[bytes, bytes, bytes]:
        kind, footprint = self.take(1), self.take(self.count() * _CORNER_BYTES)
        return bytes(kind), bytes(footprint), bytes(self.take(3 * 8, 8))

    def finish(self) -> None:
        if self.remaining > 3:  # transports pad to a multiple of four
            raise self.unreadable("bytes are left over")

    def unreadable(self, cause: str) -> MessageError:
        return MessageError(
            "unreadable", f"not a {self._name}: {cause}; it is damaged, or of another version"
        )
