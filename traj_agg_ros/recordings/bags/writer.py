"""Writes MCAP bags that `ros2 bag play` can play."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer

from traj_agg_ros import __version__
from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.errors import UserError
from traj_agg_ros.files import refuse_existing, written_whole
from traj_agg_ros.interfaces.messages import Frame, kind_of, message_fields
from traj_agg_ros.recordings.bags.definitions import TYPENAMES, own_typestore, typestore_for
from traj_agg_ros.recordings.bags.records import Message, Topic


class BagWriter:
    """A bag folder, or one file if `path` ends in .mcap. It appears only on a clean exit."""

    def __init__(self, path: str | Path, overwrite: bool = False) -> None:
        self.path = Path(path)
        refuse_existing(self.path, overwrite)
        if self.path.is_dir() and not all(map(_belongs_in_a_bag, self.path.iterdir())):
            raise UserError(f"{self.path} holds more than a bag, so it will not be replaced")
        self._context = self._open(overwrite)
        self._connections: dict[str, Connection] = {}

    def __enter__(self) -> BagWriter:
        self._writer = self._context.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self._context.__exit__(*error)

    def write(self, topic: str, frame: Frame, now: int) -> None:
        """Add a frame that arrived at `now`, in nanoseconds."""
        kind = kind_of(frame)
        data = own_typestore().serialize_cdr(_message(topic, frame), TYPENAMES[kind])
        self.write_raw(topic, kind, data, now)

    def write_raw(self, topic: str, kind: type, data: Any, now: int) -> None:
        """Add one of our messages that is serialised already. `kind` is its class of frame."""
        name = "/" + topic.lstrip("/")
        self.copy(Message(Topic(name, TYPENAMES[kind]), now, data))

    def copy(self, message: Message) -> None:
        """Add a message of any type from another bag, with its definition and QoS."""
        name = message.topic.name
        if name not in self._connections:
            self._connections[name] = self._connect(message.topic)
        self._writer.write(self._connections[name], max(int(message.now), 0), message.data)

    def _connect(self, topic: Topic) -> Connection:
        typestore = typestore_for(topic.typename, topic.definition)
        known = topic.typename in typestore.fielddefs
        definition = topic.definition
        if known and not definition:
            definition, _ = typestore.generate_msgdef(topic.typename, ros_version=2)
        connection = self._writer.add_connection(
            topic.name,
            topic.typename,
            msgdef=definition,
            rihs01=typestore.hash_rihs01(topic.typename) if known else "unknown",
            offered_qos_profiles=topic.qos,  # none makes the player reliable and volatile
        )
        if not known:  # rosbags insists on a hash, where rosbag2 leaves an unknown one empty
            connection = self._writer.connections[-1] = connection._replace(digest="")
        return connection

    @contextmanager
    def _open(self, overwrite: bool) -> Iterator[Writer]:
        single = self.path.suffix == ".mcap"
        with written_whole(self.path, overwrite) as draft:
            folder = draft.with_name("bag") if single else draft
            # Version 8 keeps QoS as text, which Jazzy and the releases before it all parse.
            writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
            writer.set_custom_data("traj_agg_ros", __version__)
            with writer:
                yield writer
            if single:
                (folder / "bag.mcap").rename(draft)


def _message(topic: str, frame: Frame) -> Any:
    seconds, rest = divmod(int(frame.stamp), SECOND)
    if not -(2**31) <= seconds < 2**31:
        raise UserError(f"{topic}: the stamp {seconds} s does not fit in a ROS header")
    types: dict[str, Any] = own_typestore().types
    stamp = types["builtin_interfaces/msg/Time"](seconds, rest)
    header = types["std_msgs/msg/Header"](stamp, frame.frame_id)
    fields = {
        name: _message(topic, value) if isinstance(value, Frame) else value
        for name, value in message_fields(frame).items()
    }
    return types[TYPENAMES[kind_of(frame)]](header=header, **fields)


def _belongs_in_a_bag(path: Path) -> bool:
    return path.is_file() and (
        path.name == "metadata.yaml" or path.suffix.startswith((".mcap", ".db3", ".zstd"))
    )
