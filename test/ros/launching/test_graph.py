"""The graph, its command lines, and the environment that they run in. None of it needs ROS."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from traj_agg_ros.config.schema import load_config
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.launching.bag_commands import play_command, record_command
from traj_agg_ros.ros.launching.graph import NodeSpec, describe_graph
from traj_agg_ros.ros.launching.isolation import isolated_environment
from traj_agg_ros.ros.node.command_line import split_arguments
from traj_agg_ros.ros.node.dds import PROFILE_VARIABLES, use_profile_unless_set

CONFIG = """
aggregator: {ros__parameters: {experts: [hosted, external], max_modes: 3}}
hosted: {ros__parameters: {predictor: manoeuvres, threads: 2}}
"""


def test_only_hosted_experts_get_a_process(tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG)
    config = load_config(tmp_path / "config.yaml")
    aggregator, expert, markers = describe_graph(config, use_sim_time=True, remappings={"a": "b"})
    assert aggregator.parameters["experts"] == ["hosted", "external"]
    assert expert.parameters == {"predictor": "manoeuvres", "threads": 2, "use_sim_time": True}
    assert (expert.name, expert.respawn) == ("hosted", True)
    assert expert.environment == {"OMP_NUM_THREADS": "2"}
    assert markers.ros_arguments() == ["-p", "use_sim_time:=true", "-r", "a:=b"]


@pytest.mark.parametrize(
    "value", ["1e3", "no", "", 'a "b" #c: $(d) \\ é🚗', "x:=y", 1e-9, [], [1, 0.5], None]
)
def test_a_value_reaches_the_node_unchanged(value):
    words = NodeSpec("expert_node", "a", {"options.x": value}).ros_arguments()
    rest, sections = split_arguments(["node", "--ros-args", *words, "-r", "a:=b"])
    assert sections == [("/**", {"options.x": value})]
    assert rest == ["node", "--ros-args", "-r", "a:=b"]


def test_a_parameter_without_ros_args_gets_the_usage():
    with pytest.raises(UserError, match="--ros-args -p NAME:=VALUE"):
        split_arguments(["node", "-p", "experts:=[a]"])


def test_a_bag_plays_without_the_topics_that_are_made_afresh(tmp_path):
    command = play_command(str(tmp_path), 1.0, ["/experts/a/predictions"])
    excluded = command[command.index("--exclude-regex") + 1]
    assert re.search(excluded, "/experts/a/predictions")
    assert not re.search(excluded, "/car/experts/a/predictions")


def test_an_absent_bag_is_not_played_and_an_existing_one_not_recorded_over(tmp_path):
    with pytest.raises(UserError, match="does not exist"):
        play_command(str(tmp_path / "absent"), 1.0, [])
    with pytest.raises(UserError, match="exists"):
        record_command(str(tmp_path), ["/tracks"], False)


@pytest.mark.parametrize("variable", [*PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"])
def test_the_users_dds_settings_are_left_alone(variable):
    environment = {variable: "theirs"}
    use_profile_unless_set(environment)
    assert environment == {variable: "theirs"}


@pytest.mark.parametrize(
    ("file", "free", "applied"),
    [
        ("other.xml", 1 << 30, True),
        ("DEFAULT_FASTRTPS_PROFILES.xml", 1 << 30, False),
        ("other.xml", 64 << 20, False),
    ],
)
def test_our_profile_needs_room_and_no_profile_in_the_folder(
    tmp_path, monkeypatch, file, free, applied
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free))
    (tmp_path / file).touch()
    environment = {}
    use_profile_unless_set(environment)
    assert environment.get(PROFILE_VARIABLES[0], "").endswith("config/fastdds.xml") == applied


def test_isolated_runs_get_different_domains_and_no_peers(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "robot.invalid")
    with ExitStack() as stack:
        environments = [stack.enter_context(isolated_environment()) for _ in range(20)]
    assert len({environment["ROS_DOMAIN_ID"] for environment in environments}) == 20
    assert environments[0]["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert "ROS_STATIC_PEERS" not in environments[0]
