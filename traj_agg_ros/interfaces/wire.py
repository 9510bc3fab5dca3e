"""Reads and writes a mixture's message as bytes, without the copies that rclpy and rosbags make.

In CDR each value is aligned to its size, counted from the end of a four-byte prefix, and a string
or an array starts with its length as a uint32.
"""

import struct
import sys
from types import SimpleNamespace

import numpy as np

from traj_agg_ros.core.frames import SECOND, Mixture
from traj_agg_ros.interfaces.messages import LAYOUTS, message_fields

PREFIX = bytes([0, sys.byteorder == "little", 0, 0])  # plain CDR, in this machine's byte order

_HEADER = struct.Struct("=iII")  # the stamp, and the length of the frame id
_GRID = struct.Struct("=dI")
_COUNT = struct.Struct("=I")
_ARRAYS = LAYOUTS[Mixture][1]


def view_message(data: bytes) -> SimpleNamespace:
    """A stand-in for the message, from bytes that start with PREFIX. ValueError if they are cut."""
    body = memoryview(data)[len(PREFIX) :]
    try:
        sec, nanosec, length = _HEADER.unpack_from(body)
        at = _HEADER.size + length
        frame_id = bytes(body[_HEADER.size : at]).partition(b"\0")[0].decode(errors="replace")
        at += -at % 8
        time_step, steps = _GRID.unpack_from(body, at)
        at += _GRID.size
        arrays = {}
        for name, dtype in _ARRAYS.items():
            at += -at % 4
            (count,) = _COUNT.unpack_from(body, at)
            at += _COUNT.size
            at += -at % dtype.itemsize if count else 0
            arrays[name] = np.frombuffer(data, dtype, count, len(PREFIX) + at) if count else ()
            at += count * dtype.itemsize
    except struct.error as error:
        raise ValueError(error) from None
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame_id)
    return SimpleNamespace(header=header, time_step=time_step, steps=steps, **arrays)


def serialise(mixture: Mixture) -> bytes:
    """The message's bytes, which an rclpy publisher takes in place of the message."""
    fields, frame_id = message_fields(mixture), mixture.frame_id.encode() + b"\0"
    parts: list[bytes | memoryview] = []

    def add(value: bytes | memoryview, alignment: int) -> None:
        parts.extend((bytes(-sum(map(len, parts)) % alignment), value))

    add(_HEADER.pack(*divmod(int(mixture.stamp), SECOND), len(frame_id)) + frame_id, 4)
    add(_GRID.pack(fields["time_step"], fields["steps"]), 8)
    for name, dtype in _ARRAYS.items():
        add(_COUNT.pack(fields[name].size), 4)
        if fields[name].size:
            add(fields[name].view(np.uint8).data, dtype.itemsize)
    return b"".join([PREFIX, *parts])
