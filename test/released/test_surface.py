"""A program that was written against a release still finds all that it used."""

import argparse
import inspect
import json
import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from traj_agg_ros.config.schema import AGGREGATOR_OPTIONS, default_config_path, load_config

ROOT = Path(__file__).parents[2]
SURFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/surface.json"))
}
NEEDS = {"msg": "rclpy", "ros.conversion": "rclpy", "experts.learned.training": "torch"}


def promised(section):
    """Each name and value in this section of any release's surface."""
    return [pair for surface in SURFACES.values() for pair in surface[section].items()]


def each(section):
    return [
        pytest.param(name, value, id=f"{release}-{name}")
        for release, surface in SURFACES.items()
        for name, value in surface[section].items()
    ]


def all_under(section, name):
    return {entry for surface in SURFACES.values() for entry in surface[section][name]}


@pytest.mark.parametrize(("name", "promise"), each("python"))
def test_a_listed_name_imports_and_takes_the_same_arguments(name, promise):
    module, path = name.split(":")
    pytest.importorskip(NEEDS.get(module, "numpy"))
    found = reduce(getattr, path.split("."), import_module(f"traj_agg_ros.{module}"))
    if isinstance(promise, dict):
        assert json.loads(json.dumps(found)) == promise["value"]
    elif promise is not None:
        arguments = [
            p.name + "=" * (p.default is not p.empty)
            for p in inspect.signature(found).parameters.values()
            if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        ]
        assert arguments[: len(promise)] == promise
        assert all(added.endswith("=") for added in arguments[len(promise) :])


@pytest.mark.parametrize(("command", "flags"), each("flags"))
def test_a_command_has_its_flags(command, flags):
    pytest.importorskip("torch" if command == "train" else "numpy")
    parser = argparse.ArgumentParser()
    import_module(f"traj_agg_ros.cli.{command}").add_arguments(parser)
    assert set(flags) <= set(re.findall(r"-[-\w]+", parser.format_help()))


def test_settings_have_their_choices():
    for name, choices in promised("choices"):
        assert set(choices) <= set(AGGREGATOR_OPTIONS[name].choices)


def test_the_shipped_files_and_launch_arguments_are_there():
    for folder, names in promised("files"):
        assert set(names) <= {path.name for path in (ROOT / folder).iterdir()}
    for name, arguments in promised("launch_arguments"):
        text = (ROOT / "launch" / name).read_text()
        assert set(arguments) <= set(re.findall(r'"(\w+)": Option', text))


@pytest.mark.parametrize(("message", "released"), each("type_hashes"))
def test_a_message_has_its_type_hash(message, released):
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, name = get_typestore(Stores.ROS2_JAZZY), f"traj_agg_ros/msg/{message}"
    for path in (ROOT / "msg").glob("*.msg"):
        store.register(get_types_from_msg(path.read_text(), f"traj_agg_ros/msg/{path.stem}"))
    assert store.hash_rihs01(name) == released


def test_the_nodes_have_their_topics_services_and_parameters(ros):
    from rcl_interfaces.srv import ListParameters

    names = {
        "aggregator_node": "aggregator",
        "expert_node": "manoeuvres",
        "marker_node": "markers",
        "player_node": "player",
    }
    ros.start("aggregator_node", **load_config(default_config_path()).parameters("aggregator"))
    ros.start("expert_node", name="manoeuvres")
    ros.start("marker_node")
    ros.start("player_node", recording=str(Path(__file__).parent / "9bed96d/drive.mcap"),
              wait_for=["nobody"])  # fmt: skip
    topics, services = (all_under("graph", kind) for kind in ("topics", "services"))
    ros.until(lambda: topics <= dict(ros.node.get_topic_names_and_types()).keys())
    ros.until(lambda: services <= dict(ros.node.get_service_names_and_types()).keys())
    for executable, name in names.items():
        declared = ros.call(ListParameters, f"{name}/list_parameters").result.names
        assert all_under("parameters", executable) <= set(declared)


def test_the_autoware_bridge_has_its_parameters():
    from traj_agg_ros.config.bridge_section import BRIDGE_KEYS

    assert all_under("parameters", "autoware_node") <= set(BRIDGE_KEYS)
