"""Mixtures to and from their message's bytes, without the copies that rclpy and rosbags make.

In CDR each value is aligned to its size, counted from the end of a four-byte prefix, and a string
or an array starts with its length as a uint32.
"""

import struct
import sys
from types import SimpleNamespace

import numpy as np

from traj_agg_ros.core.frames import SECOND, Mixture
from traj_agg_ros.messages import LAYOUTS, message_fields

PREFIX = bytes([0, sys.byteorder == "little", 0, 0])  # plain CDR, in this machine's byte order

_HEADER = struct.Struct("=iII")  # the stamp, and the length of the frame id
_GRID = struct.Struct("=dI")
_COUNT = struct.Struct("=I")
_ARRAYS = {name: np.dtype(dtype) for name, dtype in LAYOUTS[Mixture][1].items()}


def serialise(mixture: Mixture) -> bytes:
    frame_id = mixture.frame_id.encode() + b"\0"
    head = _HEADER.pack(*divmod(int(mixture.stamp), SECOND), len(frame_id)) + frame_id
    head += bytes(-len(head) % 8) + _GRID.pack(mixture.time_step, mixture.steps)
    parts, size = [PREFIX, head], len(head)
    fields = message_fields(mixture)
    for values in (fields[name] for name in _ARRAYS):
        count = bytes(-size % 4) + _COUNT.pack(len(values))
        padding = bytes(-(size + len(count)) % values.itemsize if len(values) else 0)
        parts += [count, padding, values.data]
        size += len(count) + len(padding) + values.nbytes
    return b"".join(parts)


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
            values = np.frombuffer(body, dtype, count, at)
            at += values.nbytes
            # The large arrays stay views. The others become what the kernels were compiled for.
            arrays[name] = values if name in ("means", "covariances") else values.copy()
    except struct.error as error:
        raise ValueError(error) from None
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame_id)
    return SimpleNamespace(header=header, time_step=time_step, steps=steps, **arrays)
