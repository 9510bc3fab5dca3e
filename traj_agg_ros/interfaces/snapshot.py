"""An aggregator's settings and state, on their way into a bag and out of it.

A state file holds what is worth keeping for days. A first mode also rests on what the stages have
seen in the last seconds, of each agent too. So a snapshot adds all else that they declare, as a
list of names, shapes and arrays under `recent`.
"""

import json
from base64 import b64decode
from collections.abc import Collection
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import find_rows
from traj_agg_ros.core.learning.packing import pack
from traj_agg_ros.core.learning.stage import State
from traj_agg_ros.core.state import check_state
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.messages import Snapshot

_VERSION = 1  # of the config file's format
_SNAPSHOT_VERSION = 2  # of what a snapshot adds to the state. The first had no number
_SAME_MISS = 0.01  # of a miss: rounding changes it by less, and another model by more
_MOST_AGENTS = 1_000  # whose own numbers are listed, which bounds the size


class Opened(NamedTuple):
    experts: tuple[str, ...]
    settings: Settings
    state: State  # `Aggregator.restore` and `follow` check it

    @property
    def start(self) -> str:
        """The id of the node's start, or of its last reset. Empty if the writer gave none."""
        return str(self.state.get("start", ""))

    @property
    def is_of_this_version(self) -> bool:
        """If not, another method wrote it: a replay can start from it, but cannot follow it."""
        return self.state.get("snapshot_version") == _SNAPSHOT_VERSION


def snapshot_of(aggregator: Aggregator, stamp: int, restarted: bool, start: str = "") -> Snapshot:
    """`start` is in every message, since a late recorder misses the one that is `restarted`."""
    config = {"version": _VERSION, "experts": aggregator.experts, **asdict(aggregator.settings)}
    memory, saved = aggregator.memory, {f"{s.name}.{k}" for s in aggregator.stages for k in s.saved}
    arrays = {name: own for name, own in _flat(memory.learned).items() if name not in saved}
    arrays["ids"], slots = memory.ids[:_MOST_AGENTS], memory.slots[:_MOST_AGENTS]
    arrays |= {f"agents' {name}": own[slots] for name, own in _flat(memory.by_agent).items()}
    recent = [(name, own.shape, pack(own)) for name, own in arrays.items()]
    added = {"start": start, "snapshot_version": _SNAPSHOT_VERSION, "recent": recent}
    state = aggregator.state() | added
    return Snapshot(stamp, restarted, json.dumps(config), json.dumps(state))


def open_snapshot(snapshot: Snapshot) -> Opened:
    """Raises UserError if it is damaged, or has a setting that this release lacks."""
    try:
        config, state = json.loads(snapshot.config), json.loads(snapshot.state)
        version, experts = config.pop("version"), tuple(map(str, config.pop("experts")))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise UserError("`config` or `state` is damaged") from None
    if version != _VERSION:
        raise UserError(f"its `version` is {version!r}; this release reads {_VERSION}")
    return Opened(experts, Settings.from_mapping(config), state)


def follow(aggregator: Aggregator, state: State) -> None:
    """Put a replay in step with the node, just after the frame that the snapshot is stamped with.

    It must have the node's settings, and its experts before any others. Unlike `restore`, this
    keeps the agents and the frames that await their truth. Raises UserError, and changes nothing,
    if `state` is unusable.
    """
    check_state(state, aggregator.experts, aggregator.settings)
    memory, changes = aggregator.memory, list[tuple[Array, Any, Array]]()
    try:
        recent = {name: (shape, b64decode(text)) for name, shape, text in state["recent"]}
        rows = find_rows(memory.ids, np.frombuffer(recent["ids"][1], "<u8"))
        for name, own in _flat(memory.learned).items():
            if name in recent:  # unless the state has it, or the node had carried no such expert
                theirs = _array(own, *recent[name])
                changes.append((own, tuple(map(slice, theirs.shape)), theirs))
        for name, own in _flat(memory.by_agent).items():
            theirs = _array(own, *recent[f"agents' {name}"], rows=len(rows))[rows >= 0]
            changes.append(
                (own, (memory.slots[rows[rows >= 0]], *map(slice, theirs.shape[1:])), theirs)
            )
    except (ValueError, TypeError, LookupError):
        raise UserError("the state's `recent` is damaged") from None
    for stage in aggregator.stages:
        stage.restore(state)
    for own, where, theirs in changes:
        own[where] = theirs


def has_same_input(aggregator: Aggregator, state: State) -> bool | None:
    """Whether the node's experts last missed most agents by as much as the replay's did.

    That depends on nothing that was learned. None if there is nothing to compare yet.
    """
    memory = aggregator.memory
    ours = memory.by_agent["misses"]["present"]
    try:
        recent = {name: (shape, b64decode(text)) for name, shape, text in state["recent"]}
        rows = find_rows(memory.ids, np.frombuffer(recent["ids"][1], "<u8"))
        theirs = abs(_array(ours, *recent["agents' misses.present"], rows=len(rows))[rows >= 0])
    except (ValueError, TypeError, LookupError):
        return None
    ours = abs(ours[memory.slots[rows[rows >= 0]], : theirs.shape[1]])
    known = (ours > 0) & (theirs > 0)
    same = known & (abs(ours - theirs) <= _SAME_MISS * theirs)
    return bool((2 * same.sum(axis=0) >= known.sum(axis=0)).all()) if known.any() else None


def unlisted_experts(state: State, experts: Collection[str]) -> str:
    """A sentence on the experts of a restored state that are not among these, or nothing."""
    names = ", ".join(f"`{name}`" for name in state["experts"] if name not in experts)
    return names and f"what was learned about {names} is dropped: `experts` has no such name"


def _flat(arrays: dict[str, dict[str, Array]]) -> dict[str, Array]:
    return {f"{owner}.{key}": own for owner, named in arrays.items() for key, own in named.items()}


def _array(like: Array, shape: list[int], data: bytes, rows: int | None = None) -> Array:
    array = np.frombuffer(data, like.dtype.newbyteorder("<")).reshape(shape)
    most = like.shape if rows is None else (rows, *like.shape[1:])
    if any(size > room for size, room in zip(array.shape, most, strict=True)):
        raise ValueError("it does not fit")
    return array
