"""Starts the aggregator, the experts that the config hosts, and the marker node."""

from launch.logging import get_logger

from traj_agg_ros import libraries
from traj_agg_ros.errors import UserError

with libraries.checked():
    from traj_agg_ros.config.schema import default_config_path, load_config
    from traj_agg_ros.core.options import Option
    from traj_agg_ros.interfaces.outputs import OUTPUTS
    from traj_agg_ros.ros.launching import actions as launching
    from traj_agg_ros.ros.launching import bag_commands
    from traj_agg_ros.ros.launching.arguments import description
    from traj_agg_ros.ros.launching.graph import describe_graph, describe_player, listeners

ARGUMENTS = {
    "config": Option(str(default_config_path()), "The settings and the list of experts.", str),
    "namespace": Option("", "The namespace of every node and relative topic.", str),
    "tracks": Option("tracks", "The tracker's topic.", str),
    "use_sim_time": Option(False, "Follow /clock. `recording` and `bag` imply it.", bool),
    "recording": Option("", "A recording for player_node, such as generated:highway.", str),
    "scenes": Option("", "Only these scenes of `recording`, such as 0:10.", str),
    "city": Option("", "Only the scenes of `recording` that are from this city.", str),
    "bag": Option("", "A bag for `ros2 bag play`.", str),
    "rate": Option(1.0, "The speed of `recording` or `bag`.", float, low=0.01, high=100.0),
    "record": Option("", "A new bag of all inputs and outputs, or a folder for one.", str),
    "rviz": Option(False, "Open RViz 2.", bool),
}


def start(context, given):
    if given["recording"] and given["bag"]:
        raise UserError("give `recording` or `bag`, not both: each publishes /clock")
    choice = {name: given[name] for name in ("scenes", "city") if given[name]}
    if choice and not given["recording"]:
        raise UserError("`scenes` and `city` choose from a `recording`, and none is given")
    for argument in filter(given.get, ("bag", "record")):
        launching.require("ros2bag", argument)
    if given["record"]:
        launching.require("rosbag2_storage_mcap", "record")
    config = load_config(given["config"])
    namespace, stay = given["namespace"], given["rviz"]
    replay = bool(given["recording"] or given["bag"])
    sim_time = given["use_sim_time"] or replay
    remappings = {"tracks": given["tracks"]}

    def outputs(experts):
        return [*(f"experts/{name}/predictions" for name in experts), *OUTPUTS]

    def full_names(topics):
        return [launching.full_name(context, namespace, topic) for topic in topics]

    wait_for = listeners(config) + [bag_commands.RECORDER] * bool(given["record"])
    players = []
    if given["recording"]:
        players.append(describe_player(given["recording"], given["rate"], wait_for, **choice))
    graph = describe_graph(config, use_sim_time=sim_time, remappings=remappings, extra=players)
    actions = launching.node_actions(graph, namespace, stay, needed=wait_for if replay else ())
    (tracks,) = full_names([given["tracks"]])
    if given["record"]:
        topics = [tracks, *full_names(["signals", "/tf", "/tf_static", *outputs(config.experts)])]
        bag = bag_commands.new_bag(given["record"])
        command = bag_commands.record_command(bag, topics, sim_time)
        actions += launching.record_actions(command, bag, namespace, needed=replay)
    if given["bag"]:
        topics = bag_commands.topics_to_play(given["bag"], full_names(outputs(config.hosted)))
        if tracks not in topics:  # it may still come from a tracker that the bag feeds
            get_logger("bag").warning(f"it has no {tracks}, only {', '.join(topics)}: see `tracks`")
        command = bag_commands.play_command(given["bag"], given["rate"], topics)
        actions += launching.play_actions(command, wait_for, remappings, namespace, stay)
    if given["rviz"]:
        actions.append(launching.rviz_action(namespace, sim_time))
    return actions


def generate_launch_description():
    return description(ARGUMENTS, start)
