"""The Autoware bridge's parameters, and its place in the graph."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from traj_agg_ros.config.parameter_file import node_of
from traj_agg_ros.config.schema import Config, NodeOptions, merge_known, without_ros_keys
from traj_agg_ros.core.options import Option, Table, option, options_of
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.launching.graph import NodeSpec

BRIDGE = "autoware_bridge"
EXPERT_TOPICS = "expert_topics."  # followed by each expert's name


@dataclass(frozen=True)
class BridgeOptions(Table):
    # fmt: off
    tracks_topic: str = option(
        "/perception/object_recognition/tracking/objects", "The tracker's TrackedObjects.")
    output_topic: str = option(
        "/perception/object_recognition/objects", "The PredictedObjects for the planner.")
    timeout: float = option(
        0.2, "Wall seconds that tracked objects wait for their aggregate.", low=0.0, high=60.0)
    stamp_tolerance: float = option(
        Settings.stamp_tolerance, "As the aggregator's.", low=0.0, high=0.5)
    straight_horizon: float = option(
        10.0, "Seconds of straight path for an object that nobody predicted.", low=0.5, high=60.0)
    # fmt: on


BRIDGE_KEYS = (*options_of(BridgeOptions), EXPERT_TOPICS)


def split_bridge_values(given: Mapping[str, Any]) -> tuple[BridgeOptions, dict[str, str]]:
    """The options, and the topic of each of Autoware's predictors by its name as an expert."""
    own = {key: value for key, value in given.items() if not key.startswith(EXPERT_TOPICS)}
    topics = {
        key.removeprefix(EXPERT_TOPICS): Option("", "", str).parse(key, value)
        for key, value in given.items()
        if key not in own
    }
    NodeOptions(experts=tuple(topics))  # checks the names
    return BridgeOptions(**own), topics


def refuse_feedback(inputs: Mapping[str, str], output: str) -> None:
    for source, topic in inputs.items():
        if topic == output:
            raise UserError(
                f"`{source}` and `output_topic` are both {topic}, so the aggregate would be fed"
                " back: remap the predictor's output, or change `output_topic`"
            )


def describe_bridge(config: Config, overrides: Mapping[str, Any]) -> NodeSpec:
    """The bridge's node, once its section of the config agrees with the aggregator's."""
    sections = [section for section in config.sections if node_of(section[0]) in (BRIDGE, None)]
    given = without_ros_keys(merge_known(sections, BRIDGE_KEYS, lambda _: None))
    options, topics = split_bridge_values({**given, **overrides})
    refuse_feedback(topics, options.output_topic)
    for name in topics:
        if name not in config.experts:
            raise UserError(f"`{EXPERT_TOPICS}{name}`: add `{name}` to the aggregator's `experts`")
        if name in config.hosted:
            raise UserError(
                f"`{name}` has both a topic in `expert_topics` and a section of its own"
            )
    tolerance = Settings.from_mapping(config.values).stamp_tolerance
    return NodeSpec("autoware_node", BRIDGE, {"stamp_tolerance": tolerance, **overrides})
