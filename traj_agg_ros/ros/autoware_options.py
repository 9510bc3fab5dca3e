"""The Autoware bridge's place in the graph."""

from collections.abc import Mapping
from typing import Any

from traj_agg_ros.config.bridge_section import AGGREGATOR_KEYS, BRIDGE, EXPERT_TOPICS, bridge_of
from traj_agg_ros.config.schema import Config
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.launching.graph import NodeSpec


def refuse_feedback(inputs: Mapping[str, str], output: str) -> None:
    for source, topic in inputs.items():
        if topic == output:
            raise UserError(
                f"`{source}` and `output_topic` are both {topic}, so the aggregate would be fed"
                " back: remap the predictor's output, or change `output_topic`"
            )


def describe_bridge(config: Config, overrides: Mapping[str, Any], shadow: bool = False) -> NodeSpec:
    """The bridge's node. In the shadow it reads the planner's topic, and publishes beside it."""
    bridge = bridge_of(config)
    topics, output = dict(bridge.topics), bridge.options.output_topic
    parameters = {key: getattr(bridge.options, key) for key in AGGREGATOR_KEYS}
    if shadow:
        if not (name := bridge.own_predictor):
            raise UserError("`shadow` needs a predictor in the config's `expert_topics`")
        parameters[EXPERT_TOPICS + name] = topics[name] = output
        parent, slash, last = output.rpartition("/")
        parameters["output_topic"] = output = f"{parent}{slash}aggregate/{last}"
    refuse_feedback(topics, overrides.get("output_topic", output))
    return NodeSpec("autoware_node", BRIDGE, {**parameters, **overrides})
