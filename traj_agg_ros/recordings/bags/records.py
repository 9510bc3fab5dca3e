"""What every kind of storage file yields."""

import sys
from collections.abc import Callable
from typing import NamedTuple

from rosbags.interfaces import Qos

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["ZSTD_MAGIC", "Damage", "Message", "Topic", "zstd"]

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

Damage = Callable[[str], None]  # told what is wrong with a file that is still being read


class Topic(NamedTuple):
    name: str
    typename: str
    definition: str = ""  # as embedded in the bag, in .msg or IDL form
    qos: tuple[Qos, ...] = ()


class Message(NamedTuple):
    topic: Topic
    now: int  # when it reached the recorder, in nanoseconds
    data: bytes
