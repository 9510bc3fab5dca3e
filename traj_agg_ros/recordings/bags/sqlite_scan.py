"""Reads a SQLite bag page by page, for when SQLite refuses it.

A file that is cut short can lose the pages that lead to its rows while the rows are intact, so
this walks the leaves and tells the tables apart by their columns. See sqlite.org/fileformat2.html.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from rosbags.rosbag2 import ReaderError
from rosbags.rosbag2.metadata import parse_qos

from traj_agg_ros.recordings.bags.records import Damage, Message, Topic

MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 13
_WIDTHS = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)  # of the column types that are not text or blobs
_MALFORMED = (struct.error, ValueError, IndexError, KeyError, TypeError, ReaderError)


def scan_sqlite(path: Path, damage: Damage) -> Iterator[Message]:
    """Every whole message, in the order that it was written."""
    topics = _topics(path, damage)
    last = 0
    for key, row in _rows(path, damage):
        match row:
            # A freed page can hold a stale copy of earlier rows.
            case [None, int(topic), int(now), bytes(data)] if key > last and topic in topics:
                if key > last + 1:
                    damage("is damaged")
                last = key
                yield Message(topics[topic], now, data)


def _topics(path: Path, damage: Damage) -> dict[int, Topic]:
    topics, definitions = {}, {}
    for key, row in _rows(path, damage):
        match row:
            case [None, str(typename), "ros2msg" | "ros2idl", str(definition), *_]:
                definitions[typename] = definition
            case [None, str(name), str(typename), "cdr", *rest]:
                try:
                    topics[key] = Topic(name, typename, "", tuple(parse_qos(rest[0])))
                except _MALFORMED:
                    topics[key] = Topic(name, typename)
    return {
        key: t._replace(definition=definitions.get(t.typename, "")) for key, t in topics.items()
    }


def _rows(path: Path, damage: Damage) -> Iterator[tuple[int, list[Any]]]:
    """The key and columns of each readable row of every table."""
    length = path.stat().st_size
    with path.open("rb") as file:
        size, pages = struct.unpack(">16xH10xI", file.read(32).ljust(32, b"\0"))
        size = 65536 if size == 1 else max(size, 512)
        if length < size * max(pages, 1):
            damage("is cut short")
        for number in range(2, length // size + 1):
            page = _page(file, number, size)
            if page[0] != _TABLE_LEAF:
                continue
            for cell in range(int.from_bytes(page[3:5], "big")):
                try:
                    key, payload = _cell(file, page, *struct.unpack_from(">H", page, 8 + 2 * cell))
                    yield key, _columns(payload)
                except _MALFORMED:
                    damage("is damaged")
                    break


def _page(file: BinaryIO, number: int, size: int) -> bytes:
    file.seek((number - 1) * size)
    return file.read(size)


def _cell(file: BinaryIO, page: bytes, at: int) -> tuple[int, bytes]:
    """A row's key and bytes. What does not fit on its page is on a chain of others."""
    size = len(page)
    length, at = _varint(page, at)
    key, at = _varint(page, at)
    if length <= size - 35:
        return key, page[at : at + length]
    least = (size - 12) * 32 // 255 - 23
    local = least + (length - least) % (size - 4)
    local = local if local <= size - 35 else least
    payload = bytearray(page[at : at + local])
    (following,) = struct.unpack_from(">I", page, at + local)
    visited = {0}
    while len(payload) < length:
        if following in visited:
            raise ValueError("the chain is broken")
        visited.add(following)
        page = _page(file, following, size)
        following, part = struct.unpack(f">I{size - 4}s", page)
        payload += part
    return key, bytes(payload[:length])


def _columns(payload: bytes) -> list[Any]:
    header, at = _varint(payload, 0)
    start = header
    columns: list[Any] = []
    while at < header:
        code, at = _varint(payload, at)
        end = start + (_WIDTHS[code] if code < 12 else (code - 12) // 2)
        value, start = payload[start:end], end
        if code >= 12:
            columns.append(value.decode() if code % 2 else value)
        elif code:
            columns.append(code - 8 if code >= 8 else int.from_bytes(value, "big", signed=True))
        else:
            columns.append(None)
    if start != len(payload):
        raise ValueError("the columns do not fill the row")
    return columns


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9
