"""An aggregator's settings and state, on their way into a bag and out of it."""

import json
from collections.abc import Collection
from dataclasses import asdict
from typing import NamedTuple

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.learning.stage import State
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.messages import Snapshot

_VERSION = 1  # of the config file's format


class Opened(NamedTuple):
    experts: tuple[str, ...]
    settings: Settings
    state: State  # `Aggregator.restore` checks it


def snapshot_of(aggregator: Aggregator, stamp: int, restarted: bool) -> Snapshot:
    config = {"version": _VERSION, "experts": aggregator.experts, **asdict(aggregator.settings)}
    return Snapshot(stamp, restarted, json.dumps(config), json.dumps(aggregator.state()))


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


def unlisted_experts(state: State, experts: Collection[str]) -> str:
    """A sentence on the experts of a restored state that are not among these, or nothing."""
    names = ", ".join(f"`{name}`" for name in state["experts"] if name not in experts)
    return names and f"what was learned about {names} is dropped: `experts` has no such name"
