"""An aggregator's settings and state, on their way into a bag and out of it.

A state file holds what is worth keeping for days. A first mode also rests on what the stages have
seen in the last seconds, of each agent too. So a snapshot adds their other numbers, under `recent`.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Collection, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.learning.stage import State
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.messages import Snapshot

_VERSION = 1  # of the config file's format
_SNAPSHOT_VERSION = 2  # of what a snapshot adds to the state. The first had no number
_LARGEST = 2**17  # bytes of one array in `recent`. The state has the large tables already
_DEEPEST = 4  # objects within objects, which ends any circle of references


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
    recent = [
        (path, b64encode(np.asarray(getattr(owner, name)).tobytes()).decode())
        for path, owner, name in _numbers(aggregator)
    ]
    state = {**aggregator.state(), "start": start, "snapshot_version": _SNAPSHOT_VERSION}
    state["recent"] = recent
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

    It must have the node's experts and settings. Unlike `restore`, this keeps the agents and the
    frames that await their truth. Raises UserError, and changes nothing, if `state` is unusable.
    """
    Aggregator(aggregator.experts, aggregator.settings).restore(state)
    try:
        recent = {path: b64decode(text) for path, text in state.get("recent", ())}
    except (ValueError, TypeError):
        raise UserError("the state's `recent` is damaged") from None
    for stage in aggregator.stages:
        stage.restore(state)
    for path, owner, name in _numbers(aggregator):
        own = np.asarray(getattr(owner, name))
        if len(recent.get(path, b"")) == own.nbytes > 0:  # not while it knows other agents
            theirs = np.frombuffer(recent[path], own.dtype).reshape(own.shape)
            if own.ndim:
                own[...] = theirs
            else:
                setattr(owner, name, theirs.item())


def unlisted_experts(state: State, experts: Collection[str]) -> str:
    """A sentence on the experts of a restored state that are not among these, or nothing."""
    names = ", ".join(f"`{name}`" for name in state["experts"] if name not in experts)
    return names and f"what was learned about {names} is dropped: `experts` has no such name"


def _numbers(aggregator: Aggregator) -> Iterator[tuple[str, Any, str]]:
    """The path, owner and name of each float or array of floats. Integers may be indices."""
    owners = list(aggregator.learners.items())
    for path, owner in owners:  # which grows
        fixed = isinstance(owner, tuple)
        for name in getattr(owner, "_fields", ()) if fixed else getattr(owner, "__dict__", ()):
            value = getattr(owner, name)
            if isinstance(value, np.ndarray):
                if value.dtype.kind in "fc" and value.flags.writeable and value.nbytes <= _LARGEST:
                    yield f"{path}.{name}", owner, name
            elif isinstance(value, float) and not fixed:
                yield f"{path}.{name}", owner, name
            elif not isinstance(value, Settings) and path.count(".") < _DEEPEST:
                owners.append((f"{path}.{name}", value))
