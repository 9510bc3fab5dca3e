"""A mixture as the bytes of its message, in one copy where rclpy's route takes three."""

import struct
import sys

from traj_agg_ros.core.frames import SECOND, Mixture
from traj_agg_ros.messages import LAYOUTS, message_fields

_PREFIX = bytes([0, sys.byteorder == "little", 0, 0])  # plain CDR, in this machine's byte order


def serialise(mixture: Mixture) -> bytes:
    """In CDR a value is aligned to its size, counted from the prefix's end; a count is a uint32."""
    frame_id = mixture.frame_id.encode() + b"\0"
    head = struct.pack("=iII", *divmod(int(mixture.stamp), SECOND), len(frame_id)) + frame_id
    head += bytes(-len(head) % 8) + struct.pack("=dI", mixture.time_step, mixture.steps)
    parts, size = [_PREFIX, head], len(head)
    fields = message_fields(mixture)
    for values in (fields[name] for name in LAYOUTS[Mixture][1]):
        count = bytes(-size % 4) + struct.pack("=I", len(values))
        padding = bytes(-(size + len(count)) % values.itemsize if len(values) else 0)
        parts += [count, padding, values.data]
        size += len(count) + len(padding) + values.nbytes
    return b"".join(parts)
