"""Starts the aggregator between Autoware's predictors and its planner."""

from traj_agg_ros import libraries

with libraries.checked():
    from traj_agg_ros.config.schema import load_config
    from traj_agg_ros.core.options import Option
    from traj_agg_ros.files import share_dir
    from traj_agg_ros.interfaces.autoware.definitions import installed_messages
    from traj_agg_ros.ros.autoware_options import describe_bridge
    from traj_agg_ros.ros.launching import actions as launching
    from traj_agg_ros.ros.launching.arguments import description
    from traj_agg_ros.ros.launching.graph import describe_graph

ARGUMENTS = {
    "config": Option(str(share_dir() / "config/autoware.yaml"), "The topics and experts.", str),
    "namespace": Option("traj_agg", "The namespace of our nodes and their own topics.", str),
    "tracks_topic": Option("", "The tracker's TrackedObjects. Empty takes the config's.", str),
    "output_topic": Option("", "Where the aggregate goes. Empty takes the config's.", str),
    "shadow": Option(False, "Read the planner's topic, and publish beside it.", bool),
    "use_sim_time": Option(False, "Follow /clock.", bool),
    "rviz": Option(False, "Open RViz 2.", bool),
}


def start(context, given):
    installed_messages()  # or the bridge would fail, and be respawned, for ever
    config = load_config(given["config"])
    topics = {name: given[name] for name in ("tracks_topic", "output_topic") if given[name]}
    bridge = describe_bridge(config, topics, given["shadow"])
    graph = describe_graph(config, use_sim_time=given["use_sim_time"], extra=[bridge])
    actions = launching.node_actions(graph, given["namespace"])
    if given["rviz"]:
        actions.append(launching.rviz_action(given["namespace"], given["use_sim_time"]))
    return actions


def generate_launch_description():
    return description(ARGUMENTS, start)
