"""Starts the aggregator, the experts that the config hosts, and the marker node."""

from launch.actions import OpaqueFunction

from launch import LaunchDescription
from traj_agg_ros.config.schema import default_config_path, load_config
from traj_agg_ros.core.options import Option
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.launching import actions as launching
from traj_agg_ros.ros.launching.bag_commands import RECORDER, play_command, record_command
from traj_agg_ros.ros.launching.graph import describe_graph, describe_player, listeners

ARGUMENTS = {
    "config": Option(str(default_config_path()), "The settings and the list of experts.", str),
    "namespace": Option("", "The namespace of every node and relative topic.", str),
    "tracks": Option("tracks", "The tracker's topic.", str),
    "use_sim_time": Option(False, "Follow /clock. `recording` and `bag` imply it.", bool),
    "recording": Option("", "A recording for player_node, such as generated:highway.", str),
    "bag": Option("", "A bag for `ros2 bag play`.", str),
    "rate": Option(1.0, "The speed of `recording` or `bag`.", float, low=0.01, high=100.0),
    "record": Option("", "A new bag for `ros2 bag record`: all inputs and outputs.", str),
    "rviz": Option(False, "Open RViz 2.", bool),
}


def start(context):
    given = launching.read_arguments(context, ARGUMENTS)
    if given["recording"] and given["bag"]:
        raise UserError("give `recording` or `bag`, not both: each publishes /clock")
    config = load_config(given["config"])
    namespace, stay = given["namespace"], given["rviz"]
    sim_time = given["use_sim_time"] or bool(given["recording"] or given["bag"])
    remappings = {"tracks": given["tracks"]}

    def outputs(experts):
        topics = [f"experts/{name}/predictions" for name in experts]
        return [*topics, "aggregate/predictions", "aggregate/weights"]

    def full_names(topics):
        return [launching.full_name(context, namespace, topic) for topic in topics]

    players = []
    if given["recording"]:
        wait_for = listeners(config) + [RECORDER] * bool(given["record"])
        players.append(describe_player(given["recording"], given["rate"], wait_for))
    graph = describe_graph(config, use_sim_time=sim_time, remappings=remappings, extra=players)
    actions = launching.node_actions(graph, namespace, stay)
    if given["record"]:
        topics = full_names(
            [given["tracks"], "signals", "/tf", "/tf_static", *outputs(config.experts)]
        )
        actions.append(launching.command_action(record_command(given["record"], topics, sim_time)))
    if given["bag"]:
        command = play_command(given["bag"], given["rate"], full_names(outputs(config.hosted)))
        play = launching.command_action(command, last=not stay)
        actions.append(launching.once_listening(listeners(config), remappings, namespace, play))
    if given["rviz"]:
        actions.append(launching.rviz_action(namespace, sim_time))
    return actions


def generate_launch_description():
    return LaunchDescription(
        [*launching.declare_arguments(ARGUMENTS), OpaqueFunction(function=start)]
    )
