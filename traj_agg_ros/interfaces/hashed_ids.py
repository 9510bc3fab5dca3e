"""Other stacks' ids, such as Autoware's 128-bit UUIDs, as our 64-bit ones."""

from collections import OrderedDict
from hashlib import blake2b
from itertools import count

_REMEMBERED = 50_000
_owners: OrderedDict[int, bytes] = OrderedDict()  # shared, so that every topic agrees


def agent_id(uuid: bytes) -> int:
    """A hash of the whole UUID: the same in every process and bag, whichever bytes vary.

    Should it be the id of another UUID that was seen lately, the newcomer is hashed again.
    """
    candidates = (_hash(uuid, attempt) for attempt in count())
    chosen = next(id_ for id_ in candidates if _owners.setdefault(id_, uuid) == uuid)
    _owners.move_to_end(chosen)
    if len(_owners) > _REMEMBERED:
        _owners.popitem(last=False)
    return chosen


def _hash(uuid: bytes, attempt: int) -> int:
    return int.from_bytes(blake2b(uuid + bytes(attempt), digest_size=8).digest(), "little")
