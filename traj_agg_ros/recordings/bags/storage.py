"""The files of a bag: which there are, and the messages in each, however it was left."""

import re
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import yaml
from rosbags.interfaces import Connection, ConnectionExtRosbag2
from rosbags.rosbag2 import Reader

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.bags import mcap_scan, sqlite_scan
from traj_agg_ros.recordings.bags.records import ZSTD_MAGIC, Message, Topic, zstd

_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")

Warn = Callable[[str, str], None]  # (reason, sentence)


def storage_paths(bag: Path, warn: Warn) -> list[Path]:
    """A bag's files, in the order that they were written."""
    if not bag.exists():
        raise UserError(f"{bag} does not exist")
    if bag.name == "metadata.yaml":
        bag = bag.parent
    if not bag.is_dir():
        return [bag]
    found = {path.name for path in bag.iterdir() if path.name.endswith(_SUFFIXES)}
    # A recorder that died while compressing leaves both forms, and the plain one is whole.
    found -= {f"{name}.zstd" for name in found}
    if not found:
        raise UserError(f"{bag} is not a ROS 2 bag: it has no .mcap or .db3 file")
    try:
        metadata = yaml.safe_load((bag / "metadata.yaml").read_bytes())
        listed = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        names = [Path(name).name for name in listed]
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        warn("no_metadata", f"{bag} has no readable metadata.yaml: using every bag file in it")
    else:
        for name in names:
            if not {name, name.removesuffix(".zstd")} & found:
                warn("missing_file", f"{bag / name} is listed in metadata.yaml but is missing")
        found = found.intersection([*names, *(n.removesuffix(".zstd") for n in names)]) or found
    return [bag / name for name in sorted(found, key=_natural)]


class StorageFile:
    """One MCAP or SQLite file, read by rosbags for as far as that goes, and then by a scan."""

    def __init__(self, path: Path, scratch: Path, warn: Warn) -> None:
        self._name, self._warn, self._damaged = path, warn, False
        self._path = self._plain(path, scratch)
        is_sqlite = _starts_with(self._path, sqlite_scan.MAGIC)
        if not is_sqlite and not _starts_with(self._path, mcap_scan.MAGIC):
            old = _starts_with(path, b"#ROSBAG")
            hint = ": it is a ROS 1 bag, which `rosbags-convert` converts" if old else ""
            raise UserError(f"{path} is not an MCAP or SQLite bag file{hint}")
        self._scan = sqlite_scan.scan_sqlite if is_sqlite else mcap_scan.scan_mcap
        #: How many messages each topic has.
        self.counts: Counter[Topic] = Counter()
        with suppress(Exception), Reader(self._path) as reader:  # damage can raise anything
            for connection in reader.connections:
                self.counts[_topic(connection)] += connection.msgcount
        self._indexed = self.counts.total() > 0
        if not self._indexed:
            self.counts.update(message.topic for message in self._scan(self._path, self._damage))

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        """The messages on these topics, in order of arrival."""
        given, expected = 0, sum(n for topic, n in self.counts.items() if topic.name in names)
        if self._indexed and expected:
            with suppress(Exception), Reader(self._path) as reader:
                wanted = [c for c in reader.connections if c.topic in names]
                topics = {connection.id: _topic(connection) for connection in wanted}
                for connection, now, data in reader.messages(wanted):
                    given += 1
                    yield Message(topics[connection.id], now, data)
        if given < expected:
            scanned = self._scan(self._path, self._damage)
            for message in islice((m for m in scanned if m.topic.name in names), given, None):
                given += 1
                yield message
        if given < expected:
            self._damage("is damaged")

    def _damage(self, what: str) -> None:
        if not self._damaged:
            self._damaged = True
            self._warn("damaged_bag", f"{self._name} {what}: using what is readable")

    def _plain(self, path: Path, scratch: Path) -> Path:
        """`path`, or a copy that is decompressed or has its log applied. It is never changed."""
        copy = scratch / path.name.removesuffix(".zstd")
        log = path.with_name(f"{path.name}-wal")
        if _starts_with(path, ZSTD_MAGIC):
            with zstd.open(path) as packed, copy.open("wb") as plain:
                try:
                    while block := packed.read1(1 << 20):
                        plain.write(block)
                except (EOFError, zstd.ZstdError):
                    self._damage("is cut short")
            return copy
        if log.is_file() and log.stat().st_size:
            self._damage("was never closed")
            shutil.copyfile(path, copy)
            shutil.copyfile(log, scratch / log.name)
            with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA wal_checkpoint")
            return copy
        return path


def _topic(connection: Connection) -> Topic:
    assert isinstance(connection.ext, ConnectionExtRosbag2)
    qos = tuple(connection.ext.offered_qos_profiles)
    return Topic(connection.topic, connection.msgtype, connection.msgdef.data, qos)


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic


def _natural(name: str) -> list[str]:
    """Sorts drive_2 before drive_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
