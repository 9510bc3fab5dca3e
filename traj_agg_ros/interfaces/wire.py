"""Reads and writes a mixture's message as bytes, without the copies that rclpy and rosbags make."""

import struct
import sys
from types import SimpleNamespace

import numpy as np

from traj_agg_ros.core.frames import Mixture
from traj_agg_ros.interfaces.cursor import BIG_ENDIAN, LITTLE_ENDIAN, Reader, Writer
from traj_agg_ros.interfaces.messages import LAYOUTS, message_fields

PREFIX = LITTLE_ENDIAN if sys.byteorder == "little" else BIG_ENDIAN  # so that arrays can be viewed

_GRID = struct.Struct("=dI")  # time step, steps
_ARRAYS = LAYOUTS[Mixture][1]


def view_message(data: bytes) -> SimpleNamespace:
    """A stand-in for the message, from bytes that start with PREFIX. ValueError if they are cut."""
    reader = Reader(data, PREFIX)
    sec, nanosec = reader.time()
    stamp = SimpleNamespace(sec=sec, nanosec=nanosec)
    header = SimpleNamespace(stamp=stamp, frame_id=reader.string())
    time_step, steps = _GRID.unpack(reader.take(_GRID.size, 8))
    arrays = {}
    for name, dtype in _ARRAYS.items():
        values = reader.take(reader.count() * dtype.itemsize, dtype.itemsize)
        arrays[name] = np.frombuffer(values, dtype) if values else ()
    return SimpleNamespace(header=header, time_step=time_step, steps=steps, **arrays)


def serialise(mixture: Mixture) -> bytes:
    """The message's bytes, which an rclpy publisher takes in place of the message."""
    fields, writer = message_fields(mixture), Writer(PREFIX)
    writer.header(int(mixture.stamp), mixture.frame_id)
    writer.put(_GRID.pack(fields["time_step"], fields["steps"]), 8)
    for name, dtype in _ARRAYS.items():
        writer.sequence(fields[name].view(np.uint8).data, dtype.itemsize, dtype.itemsize)
    return writer.finish()
