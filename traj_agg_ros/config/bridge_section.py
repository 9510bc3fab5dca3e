"""The Autoware bridge's section of the config."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from traj_agg_ros.config.parameter_file import node_of
from traj_agg_ros.config.schema import (
    Config,
    NodeOptions,
    merge_known,
    sections_for,
    without_ros_keys,
)
from traj_agg_ros.core.options import Option, options_of, refuse_unknown
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.autoware.bridge import BridgeOptions

BRIDGE = "autoware_bridge"
EXPERT_TOPICS = "expert_topics."  # followed by each expert's name
BRIDGE_KEYS = (*options_of(BridgeOptions), EXPERT_TOPICS)
#: What the bridge must share with the aggregator.
AGGREGATOR_KEYS = ("stamp_tolerance", "experts", "guarded_expert", "shadow_experts")


class BridgeConfig(NamedTuple):
    options: BridgeOptions
    topics: dict[str, str]  # of Autoware's predictors, by their names as experts

    @property
    def own_predictor(self) -> str:
        """The one that feeds the planner where we do not, or "" if there is none."""
        guarded = self.options.guarded_expert
        return guarded if guarded in self.topics else next(iter(self.topics), "")


def read_bridge(given: Mapping[str, Any], aggregator: Mapping[str, Any]) -> BridgeConfig:
    """From the values for the bridge, and those for the aggregator as far as they are known.

    Only an empty `guarded_expert` gives up the guard. With none at all, the first predictor has it.
    """
    own = {key: value for key, value in given.items() if not key.startswith(EXPERT_TOPICS)}
    topics = {
        key.removeprefix(EXPERT_TOPICS): Option("", "", str).parse(key, value)
        for key, value in given.items()
        if key not in own
    }
    NodeOptions(experts=tuple(topics))  # checks the names
    defaults = {"experts": tuple(topics), "guarded_expert": next(iter(topics), "")}
    shared = {key: aggregator[key] for key in AGGREGATOR_KEYS if key in aggregator}
    options = BridgeOptions(**{**defaults, **shared, **own})
    if guarded := options.guarded_expert:
        refuse_unknown([guarded], [*options.experts, *topics], "expert in `guarded_expert`:")
    return BridgeConfig(options, topics)


def has_bridge(config: Config) -> bool:
    return any(node_of(selector) == BRIDGE for selector, _ in config.sections)


def bridge_of(config: Config) -> BridgeConfig:
    sections = sections_for(BRIDGE, config.sections)
    given = without_ros_keys(merge_known(sections, BRIDGE_KEYS, lambda _: None))
    bridge = read_bridge(given, {**config.values, "experts": config.experts})
    for name in bridge.topics:
        if name not in config.experts:
            raise UserError(f"`{EXPERT_TOPICS}{name}`: add `{name}` to the aggregator's `experts`")
        if name in config.hosted:
            raise UserError(
                f"`{name}` has both a topic in `expert_topics` and a section of its own"
            )
    return bridge
