"""A reader and a writer of CDR, the encoding of ROS 2's messages.

A message starts with a four-byte prefix that gives its byte order. After that, each value is
aligned to its own size, and a string or a sequence starts with its length as a uint32.
"""

import struct

from traj_agg_ros.core.frames import SECOND

Bytes = bytes | memoryview

LITTLE_ENDIAN, BIG_ENDIAN = b"\x00\x01\x00\x00", b"\x00\x00\x00\x00"  # the prefixes of plain CDR


class _Cursor:
    def __init__(self, prefix: bytes) -> None:
        order = "<" if prefix == LITTLE_ENDIAN else ">"
        self._count, self._time = struct.Struct(f"{order}I"), struct.Struct(f"{order}iI")
        self._at = 0  # bytes from the end of the prefix, which is where alignment counts from


class Reader(_Cursor):
    """Every read is checked against the end, so no length in the data is trusted."""

    def __init__(self, raw: Bytes, prefix: bytes) -> None:
        super().__init__(prefix)
        self._data = memoryview(raw)[len(prefix) :]

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at

    def take(self, size: int, alignment: int = 1) -> memoryview:
        start = self._at + (-self._at % alignment if size else 0)
        self._at = start + size
        if self._at > len(self._data):
            raise self.unreadable("it ends too soon")
        return self._data[start : self._at]

    def count(self) -> int:
        count: int = self._count.unpack(self.take(4, 4))[0]
        return count

    def time(self) -> tuple[int, int]:
        """Seconds and nanoseconds."""
        return self._time.unpack(self.take(self._time.size, 4))

    def string(self) -> str:
        return bytes(self.take(self.count())).partition(b"\0")[0].decode(errors="replace")

    def unreadable(self, cause: str) -> Exception:
        return ValueError(f"the buffer is no whole message: {cause}")


class Writer(_Cursor):
    """Copies nothing until `finish`."""

    def __init__(self, prefix: bytes) -> None:
        super().__init__(prefix)
        self._parts: list[Bytes] = [prefix]

    def put(self, data: Bytes, alignment: int = 1) -> None:
        if data and self._at % alignment:
            self.put(bytes(-self._at % alignment))
        self._parts.append(data)
        self._at += len(data)

    def count(self, count: int) -> None:
        self.put(self._count.pack(count), 4)

    def sequence(self, data: Bytes, item_bytes: int, alignment: int = 1) -> None:
        self.count(len(data) // item_bytes)
        self.put(data, alignment)

    def header(self, stamp: int, frame_id: str) -> None:
        self.put(self._time.pack(*divmod(stamp, SECOND)), 4)
        self.sequence(frame_id.encode() + b"\0", 1)

    def finish(self) -> bytes:
        return b"".join(self._parts)
