"""The graph, its command lines, and the environment that they run in. None of it needs ROS."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from traj_agg_ros.config.schema import load_config
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.launching.bag_commands import (
    new_bag,
    play_command,
    record_command,
    topics_to_play,
)
from traj_agg_ros.ros.launching.graph import NodeSpec, describe_graph, describe_player
from traj_agg_ros.ros.launching.isolation import isolated_environment
from traj_agg_ros.ros.node.command_line import split_arguments
from traj_agg_ros.ros.node.dds import CYCLONE, PROFILE_VARIABLES, use_profile_unless_set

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


@pytest.mark.parametrize(
    ("options", "markers", "expected"),
    [
        ("{map: a.osm, origin: [49, 8.4]}", "{}", {"map": "a.osm", "origin": "49,8.4"}),
        ("{map: a.xml}", "{}", {"map": "a.xml", "origin": ""}),
        ("{map: a.osm, origin: utm}", "{map: b.xml}", {"map": "b.xml"}),
    ],
)
def test_the_markers_get_an_experts_map_unless_they_have_their_own(
    tmp_path, options, markers, expected
):
    (tmp_path / "config.yaml").write_text(
        "aggregator: {ros__parameters: {experts: [rules]}}\n"
        f"rules: {{ros__parameters: {{predictor: rule_hierarchy, options: {options}}}}}\n"
        f"markers: {{ros__parameters: {markers}}}\n"
    )
    assert describe_graph(load_config(tmp_path / "config.yaml"))[-1].parameters == expected


@pytest.mark.parametrize(
    ("recording", "drawn"), [("generated:highway", "generated:highway"), ("drive.csv", None)]
)
def test_generated_traffic_brings_its_own_road(tmp_path, recording, drawn):
    (tmp_path / "config.yaml").write_text(CONFIG)
    player = describe_player(recording, 1.0, [])
    *_, markers, _ = describe_graph(load_config(tmp_path / "config.yaml"), extra=[player])
    assert markers.parameters.get("map") == drawn


def test_the_bag_commands_use_no_flag_that_humble_lacks(tmp_path):
    play = play_command("bag", 1.0, ["/tracks"])
    record = record_command(tmp_path / "new", ["/tracks", "/tf"], True)
    assert "--exclude-regex" not in play
    assert not {"--topics", "--disable-keyboard-controls"} & set(record)
    recorded = re.compile(record[record.index("--regex") + 1]).search
    assert [*filter(recorded, ["/tracks", "/car/tracks", "/tf", "/tf2"])] == ["/tracks", "/tf"]


def test_an_absent_bag_is_not_played_and_an_existing_one_not_recorded_over(tmp_path):
    with pytest.raises(UserError, match="does not exist"):
        topics_to_play(str(tmp_path / "absent"), [])
    (tmp_path / "notes").touch()
    with pytest.raises(UserError, match="exists, and is not a folder"):
        new_bag(str(tmp_path / "notes"))


def test_a_vehicle_can_boot_again_and_again_with_one_folder_to_record_into(tmp_path):
    bags = []
    for _ in range(4):
        bags.append(new_bag(str(tmp_path / "drives")))
        bags[-1].mkdir()
    assert bags[0] == tmp_path / "drives"
    assert all(
        bag.parent == bags[0] and re.match(r"\d{4}-\d\d-\d\d_", bag.name) for bag in bags[1:]
    )


@pytest.mark.parametrize(
    ("rclpy", "older_too"), [("3.3.15", True), ("7.1.5", True), ("9.1.2", False), ("10.0.1", False)]
)
def test_from_kilted_on_the_profile_is_not_named_by_the_deprecated_variable(
    monkeypatch, rclpy, older_too
):
    monkeypatch.setattr("importlib.metadata.version", lambda _: rclpy)
    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", "theirs")
    with isolated_environment() as environment:
        assert ("FASTRTPS_DEFAULT_PROFILES_FILE" in environment) == older_too
        assert environment["FASTDDS_DEFAULT_PROFILES_FILE"].endswith("fastdds_loopback.xml")


@pytest.mark.parametrize("distro", ["humble", "jazzy"])
def test_an_isolated_run_keeps_cyclone_and_names_the_loopback_to_it_once(monkeypatch, distro):
    given = {"ROS_DISTRO": distro, "RMW_IMPLEMENTATION": CYCLONE, "ROS_LOCALHOST_ONLY": "1"}
    for name, value in {**given, "CYCLONEDDS_URI": "file:///theirs.xml"}.items():
        monkeypatch.setenv(name, value)
    with isolated_environment() as environment:
        assert environment["RMW_IMPLEMENTATION"] == CYCLONE
        assert "theirs" not in environment["CYCLONEDDS_URI"]
        named = 'NetworkInterface address="127.0.0.1"' in environment["CYCLONEDDS_URI"]
        assert named != ("ROS_LOCALHOST_ONLY" in environment)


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
    assert environment.get(PROFILE_VARIABLES[1], "").endswith("config/fastdds.xml") == applied


def test_isolated_runs_get_different_domains_and_no_peers(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "robot.invalid")
    with ExitStack() as stack:
        environments = [stack.enter_context(isolated_environment()) for _ in range(20)]
    assert len({environment["ROS_DOMAIN_ID"] for environment in environments}) == 20
    assert environments[0]["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert "ROS_STATIC_PEERS" not in environments[0]
