"""Reads an MCAP file from its front, for when its index is lost or its data is damaged.

rosbags needs the end of the file, which is what a power cut takes. The format is at mcap.dev/spec.
"""

import struct
import zlib
from collections.abc import Iterator
from io import SEEK_END, BytesIO
from pathlib import Path
from typing import BinaryIO

import lz4.frame
from rosbags.rosbag2 import ReaderError
from rosbags.rosbag2.storage_mcap import get_qos

from traj_agg_ros.recordings.bags.records import Damage, Message, Topic, zstd

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_DECOMPRESSORS = {b"zstd": zstd.ZstdDecompressor, b"lz4": lz4.frame.LZ4FrameDecompressor}
_MALFORMED = (struct.error, ValueError, KeyError, TypeError, OverflowError, ReaderError)


def scan_mcap(path: Path, damage: Damage) -> Iterator[Message]:
    """Every whole message, in the order that it was written."""
    schemas: dict[int, tuple[str, str]] = {0: ("", "")}
    topics: dict[int, Topic] = {}
    for opcode, content in _file_records(path, damage):
        record = BytesIO(content)
        try:
            if opcode == _MESSAGE:
                channel, _, now, _ = _unpack(record, "<HIQQ")
                yield Message(topics[channel], now, record.read())
            elif opcode == _SCHEMA:
                (key,) = _unpack(record, "<H")
                typename, _, definition = (_sized(record) for _ in range(3))
                schemas[key] = typename.decode(), definition.decode(errors="replace")
            elif opcode == _CHANNEL:
                key, schema = _unpack(record, "<HH")
                name, _, metadata = (_sized(record) for _ in range(3))
                topics[key] = Topic(name.decode(), *schemas[schema], tuple(get_qos(metadata)))
        except _MALFORMED:
            damage("is damaged")


def _file_records(path: Path, damage: Damage) -> Iterator[tuple[int, bytes]]:
    with path.open("rb") as file:
        for opcode, content, whole in _records(file, len(MAGIC)):
            if opcode == _FOOTER:
                return
            if opcode == _CHUNK:
                try:
                    inside = _records(BytesIO(_unchunk(content, whole)), 0)
                    yield from ((code, record) for code, record, intact in inside if intact)
                except (*_MALFORMED, zstd.ZstdError, RuntimeError):  # lz4 raises the last
                    if whole:
                        damage("is damaged")
            elif whole:
                yield opcode, content
    damage("is cut short")


def _records(stream: BinaryIO, start: int) -> Iterator[tuple[int, bytes, bool]]:
    """Each record's opcode and content, and whether all of it was there."""
    end = stream.seek(0, SEEK_END)
    stream.seek(start)
    while end - stream.tell() >= 9:
        opcode, size = _unpack(stream, "<BQ")
        if not opcode:  # a file system fills what was never written with zeros
            return
        left = end - stream.tell()
        if size > left and opcode != _CHUNK:
            return
        yield opcode, stream.read(min(size, left)), size <= left


def _unchunk(content: bytes, whole: bool) -> bytes:
    """The records of a chunk, or as many bytes of them as a part of a chunk gives."""
    chunk = BytesIO(content)
    _, _, size, checksum = _unpack(chunk, "<QQQI")
    compression = _sized(chunk)
    records = chunk.read(*_unpack(chunk, "<Q"))
    if compression:
        records = _DECOMPRESSORS[compression]().decompress(records)
    if whole and (len(records) != size or checksum not in (0, zlib.crc32(records))):
        raise ValueError("the chunk fails its check")
    return records


def _unpack(stream: BinaryIO, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))


def _sized(stream: BinaryIO) -> bytes:
    return stream.read(*_unpack(stream, "<I"))
