"""Subscriptions that deliver frames, and count the messages that are not."""

import math
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from rclpy.serialization import deserialize_message
from rclpy.utilities import get_rmw_implementation_identifier

from traj_agg_ros.core.frames import SECOND, Tracks
from traj_agg_ros.core.limits import MAX_MESSAGE_BYTES
from traj_agg_ros.core.problems import Report
from traj_agg_ros.errors import MessageError
from traj_agg_ros.interfaces import vision
from traj_agg_ros.interfaces.messages import READERS, read_mixture
from traj_agg_ros.interfaces.wire import PREFIX, view_message
from traj_agg_ros.ros.conversion import message_type
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.dds import socket_limit
from traj_agg_ros.ros.node.qos import DEPTH, Input

Read = Callable[[Any], Any]

_QUIET = 2.0  # wall seconds without a message that count as silence


def installed_type(typename: str) -> type | None:
    """A message of an optional package."""
    package, _, name = typename.partition("/msg/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except ImportError:
        return None


class MessageInput(Input):
    """Raw, because rclpy never again serves a subscription whose message it failed to convert.

    `readers` has a function for each type of message that it takes, the usual one first.
    """

    def __init__(
        self,
        node: BaseNode,
        readers: Mapping[type, Read],
        topic: str,
        deliver: Callable[[Any], object],
        report: Report,
        depth: int = DEPTH,
        latched: bool = False,
    ) -> None:
        self._readers, self._deliver, self._report = readers, deliver, report
        self._heard_at = -math.inf
        self._made_at = time.monotonic()
        self._socket_limit = socket_limit(get_rmw_implementation_identifier())
        super().__init__(node, [*readers], topic, self._receive, depth, raw=True, latched=latched)

    @property
    def heard(self) -> bool:
        return time.monotonic() - self._heard_at < _QUIET

    @property
    def fault(self) -> str:
        """Why messages are not arriving, or empty."""
        if self.mismatch or self.heard or time.monotonic() - self._made_at < _QUIET:
            return self.mismatch
        return "silent: no messages" if self.publishers else "silent: no publisher"

    def frames_waiting(self) -> list[Any]:
        return [frame for data in self.waiting() if (frame := self._decode(data)) is not None]

    def _receive(self, data: bytes) -> None:
        if (frame := self._decode(data)) is not None:
            self._deliver(frame)

    def _decode(self, data: bytes) -> Any:
        self._heard_at, read = time.monotonic(), self._readers[self.kind]
        if len(data) > self._socket_limit:
            self._warn_of_losses(len(data))
        try:
            if len(data) > MAX_MESSAGE_BYTES:
                raise MessageError("over_limit", f"a message is over {MAX_MESSAGE_BYTES >> 20} MiB")
            plain = read is read_mixture and data.startswith(PREFIX)
            frame = read(view_message(data) if plain else deserialize_message(data, self.kind))
            if getattr(frame, "stamp", 0) >= 2**31 * SECOND:  # it could not be sent on
                raise MessageError("future_stamp", "a stamp is past the end of ROS time")
            return frame
        except MessageError as error:
            self._report(error.reason, error.detail)
        except (RuntimeError, ValueError, MemoryError):
            self._report("unreadable", f"a message is not a {self.kind.__name__} of this release")
        return None

    def _warn_of_losses(self, size: int) -> None:
        self._node.get_logger().warning(
            f"{self.topic}: a message of {size} bytes is larger than net.core.rmem_max, "
            f"{self._socket_limit}, so Cyclone DDS may lose some. See Large frames in deploying.md"
        )
        self._socket_limit = math.inf  # once is enough


class FrameInput(MessageInput):
    """For one of our kinds of frame. Tracks may also come as detections."""

    def __init__(
        self,
        node: BaseNode,
        kind: type,
        topic: str,
        deliver: Callable[[Any], object],
        report: Report,
        depth: int = DEPTH,
    ) -> None:
        readers = {message_type(kind): READERS[kind]}
        if kind is Tracks and (detections := installed_type(vision.TYPENAME)):
            readers[detections] = vision.read_detections
        super().__init__(node, readers, topic, deliver, report, depth)
