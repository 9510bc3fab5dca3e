"""The commands, on bags as Autoware's users have them."""

import json
import re
import sqlite3
import sys
from contextlib import closing
from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
import pytest
from autoware_messages import CURRENT, LEGACY, field_lists, messages, typestore_of
from numpy.testing import assert_equal
from planner_rules import assert_all_kept
from rosbags.rosbag2 import StoragePlugin, Writer

from traj_agg_ros.cli.main import main
from traj_agg_ros.core import Mixture
from traj_agg_ros.files import share_dir
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.recordings.bags import BagReader, read_bag_recording
from traj_agg_ros.recordings.generator import generate

ROOT = "/perception/object_recognition"
CONFIG = share_dir() / "config/autoware.yaml"
# A tracker, a good predictor with long coarse paths, and a poor one with short fine paths.
TOPICS = {
    "tracking/objects": ("TrackedObjects", ()),
    "prediction/map_based/objects": ("PredictedObjects", (0.5, 8)),
    "prediction/simpl/objects": ("PredictedObjects", (0.1, 20, (0.3, 0.6))),
}
RECORDERS_TOPICS = {"objects": TOPICS["prediction/map_based/objects"]}
IDL_TYPES = {"float32": "float", "float64": "double", "bool": "boolean"}


def idl_of(store, typename):
    """A definition as rosbag2 embeds one that has no .msg file, as the legacy ones have none."""

    def spell(node):
        kind, detail = node
        if kind.name == "SEQUENCE":
            return f"sequence<{spell(detail[0])}{f', {detail[1]}' if detail[1] else ''}>"
        if kind.name == "ARRAY":
            return spell(detail[0])
        return (
            detail.replace("/", "::")
            if kind.name == "NAME"
            else IDL_TYPES.get(detail[0], detail[0])
        )

    used = re.findall(r"MSG: (\w+)/(\w+)", store.generate_msgdef(typename, ros_version=2)[0])
    text = ""
    for package, name in [typename.split("/msg/"), *used]:
        fields = "".join(
            f"{spell(node)} {field}{f'[{node[1][1]}]' if node[0].name == 'ARRAY' else ''};\n"
            for field, node in store.fielddefs[f"{package}/msg/{name}"][1]
        )
        text += f"{'=' * 80}\nIDL: {package}/msg/{name}\n"
        text += '#include "std_msgs/msg/Header.idl"\n' * ("Header" in fields)
        text += f"module {package} {{\nmodule msg {{\nstruct {name} {{\n{fields}}};\n}};\n}};\n"
    return text


def write_bag(
    path, package=CURRENT, store=None, plugin=StoragePlugin.MCAP, seconds=6, topics=TOPICS
):
    make = messages(package)
    store = store or make.store
    with Writer(path, version=9, storage_plugin=plugin) as writer:
        connections = []
        for topic, (name, _) in topics.items():
            typename = f"{package}/msg/{name}"
            text = store.generate_msgdef(typename, ros_version=2)[0]
            text = idl_of(store, typename) if package == LEGACY else text
            digest = store.hash_rihs01(typename)
            connections.append(
                writer.add_connection(f"{ROOT}/{topic}", typename, msgdef=text, rihs01=digest)
            )
        for tracks in generate("highway", seconds, 4, 0).frames:
            for index, (_, grid) in enumerate(topics.values()):
                data = make.from_tracks(tracks, *grid)
                writer.write(connections[index], tracks.stamp + index * 10**7, data)
    return path


def run(*words):
    return main([str(word) for word in words])


def evaluate(bag, *words):
    assert not run("evaluate", bag, "--json", bag.with_suffix(".json"), "--no-split", *words)
    return json.loads(bag.with_suffix(".json").read_text())


def predicted_in(bag, topic):
    """The topic's type, and the time and content of each message."""
    with BagReader(bag) as reader:
        assert not reader.warnings
        found = [(m.now, cdr.read_predicted(m.data)) for m in reader.messages([topic])]
        return reader.topics[topic].typename, found


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return evaluate(write_bag(tmp_path_factory.mktemp("autoware") / "bag"))


def test_evaluate_names_the_experts_and_learns_which_is_better(expected):
    models = expected["models"]
    assert expected["final_weights"].keys() == {"map_based", "simpl"}
    assert expected["final_weights"]["map_based"] > 0.9
    assert not expected["problems"]
    assert models["map_based"]["min_ade_1"] < 1 < models["simpl"]["min_ade_1"]
    assert models["map_based"]["nll"] is None
    assert models["aggregate"]["count"] > 100


def test_a_legacy_bag_gives_the_same_through_its_idl(expected, tmp_path):
    assert evaluate(write_bag(tmp_path / "bag", LEGACY))["models"] == expected["models"]


@pytest.mark.parametrize("package", [CURRENT, LEGACY])
def test_a_bag_without_definitions_gives_the_same(expected, tmp_path, package):
    bag = write_bag(tmp_path / "bag", package, plugin=StoragePlugin.SQLITE3)
    with closing(sqlite3.connect(bag / "bag.db3")) as database, database:
        database.execute("DELETE FROM message_definitions")
    assert evaluate(bag)["models"] == expected["models"]


@pytest.mark.parametrize("package", [CURRENT, LEGACY])
def test_a_bag_of_another_version_is_refused_with_its_field(tmp_path, capsys, package):
    lists = field_lists(package)
    lists["Shape"].append(("float32", "extra_height"))
    bag = write_bag(tmp_path / "bag", package, typestore_of(package, lists), seconds=1)
    assert run("evaluate", bag)
    assert "extra_height" in capsys.readouterr().err


@pytest.mark.parametrize("package", [CURRENT, LEGACY])
def test_predict_adds_an_expert_beside_autowares(tmp_path, package):
    bag = write_bag(tmp_path / "bag", package)
    assert not run("predict", bag, tmp_path / "more", "--expert", "constant_velocity")
    models = evaluate(tmp_path / "more")["models"]
    assert models["constant_velocity"]["count"] == models["map_based"]["count"] > 100


def test_predicted_objects_alone_give_the_trackers_tracks(tmp_path):
    bag = write_bag(tmp_path / "bag", seconds=1, topics=RECORDERS_TOPICS)
    assert not run("convert", bag, tmp_path / "tracks")
    ours, whole = (
        read_bag_recording(b)
        for b in (tmp_path / "tracks", write_bag(tmp_path / "whole", seconds=1))
    )
    for one, other in zip(ours.frames, whole.frames, strict=True):
        assert_equal(astuple(one), astuple(other))


def test_predicted_objects_alone_are_scored_as_they_are_beside_their_tracker(tmp_path):
    both = {"tracking/objects": TOPICS["tracking/objects"], **RECORDERS_TOPICS}
    alone = evaluate(write_bag(tmp_path / "alone", topics=RECORDERS_TOPICS))
    assert not alone["problems"]
    assert alone["models"]["aggregate"]["count"] > 50
    assert alone["models"] == evaluate(write_bag(tmp_path / "both", topics=both))["models"]


# Two equally confident paths, both too slow: constant velocity is better, and would hide them.
SLOW = ("PredictedObjects", (0.5, 8, (0.6, 0.8)))
INLINE = {"tracking/objects": TOPICS["tracking/objects"], "prediction/map_based/objects": SLOW}


@pytest.mark.parametrize(
    ("package", "topics"),
    [(CURRENT, {"objects": SLOW}), (CURRENT, INLINE), (LEGACY, INLINE)],
    ids=["recorder", "inline", "legacy"],
)
def test_the_output_has_what_the_planner_would_have_got(tmp_path, package, topics):
    bag = write_bag(tmp_path / "bag", package, topics=topics)
    adding = tmp_path / "adding.yaml"
    adding.write_text(
        CONFIG.read_text().replace('add_paths_to: [""]', "add_paths_to: [car, truck]")
    )
    found = evaluate(bag, "--config", adding, "--output", tmp_path / "out")
    assert not found["problems"]
    assert {n: e["hosted"] for n, e in found["experts"].items()} == {
        "map_based": False,
        "constant_velocity": True,
    }
    assert found["final_weights"]["constant_velocity"] > 0.8
    typename, ours = predicted_in(tmp_path / "out", f"{ROOT}/objects")
    assert typename == f"{package}/msg/PredictedObjects"
    _, own = predicted_in(bag, f"{ROOT}/{[*topics][-1]}")
    for (came, alone), (sent, message) in zip(own, ours, strict=True):
        assert (sent, message.stamp, message.objects) == (came, alone.stamp, alone.objects)
        assert_all_kept(alone, message)
        assert [paths[:2] for paths in message.paths] == alone.paths
        assert {len(paths) for paths in message.paths} == {3}

    evaluate(bag, "--config", CONFIG, "--output", tmp_path / "shipped", "--force")
    _, shipped = predicted_in(tmp_path / "shipped", f"{ROOT}/objects")
    assert [message.paths for _, message in shipped] == [alone.paths for _, alone in own]


def test_giving_up_the_guard_reaches_the_replayed_bridge(tmp_path):
    bag = write_bag(tmp_path / "bag", topics=INLINE)
    evaluate(bag, "--config", CONFIG, "--set", 'guarded_expert=""', "--output", tmp_path / "out")
    _, message = predicted_in(tmp_path / "out", f"{ROOT}/objects")[1][-1]
    assert {max(paths, key=lambda path: path.confidence).length for paths in message.paths} == {31}


def test_a_bag_without_autowares_objects_gets_no_planners_topic_and_a_warning(tmp_path, capsys):
    assert not run("convert", "generated:highway", tmp_path / "bag", "--duration", 1)
    evaluate(tmp_path / "bag", "--config", CONFIG, "--output", tmp_path / "out")
    assert f"the output has no {ROOT}/objects" in capsys.readouterr().err


class FailsOnRealTracks:
    def __init__(self, horizon, time_step):
        self.time_step = time_step

    def predict(self, scene):
        if len(scene.tracks.ids) > 2:
            raise ValueError("too many")
        return Mixture.from_paths(scene.tracks, self.time_step, np.zeros((2, 1, 4, 3)))


def test_a_hosted_experts_faults_are_reported_under_its_name(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "failing", SimpleNamespace(Expert=FailsOnRealTracks))
    config = tmp_path / "config.yaml"
    config.write_text(CONFIG.read_text().replace(": constant_velocity", ": failing:Expert"))
    found = evaluate(write_bag(tmp_path / "bag", seconds=1, topics=INLINE), "--config", config)
    (problem,) = (p for p in found["problem_details"] if p["reason"] == "failed")
    assert ("constant_velocity" in problem["topic"], problem["count"]) == (True, 10)
    assert "too many" in problem["detail"]


def test_a_model_trained_on_predicted_objects_alone_predicts_for_them(tmp_path):
    pytest.importorskip("torch")
    poor = {"prediction/simpl/objects": TOPICS["prediction/simpl/objects"]}
    bag = write_bag(tmp_path / "bag", seconds=30, topics=poor)
    weights = tmp_path / "expert.safetensors"
    assert not run("train", bag, "-o", weights, "--updates", 20)
    config = {
        "/**/aggregator": {"ros__parameters": {"experts": ["own"]}},
        "/**/own": {"ros__parameters": {"predictor": "learned", "options.weights": str(weights)}},
    }
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    assert not run("predict", bag, tmp_path / "more", "--config", tmp_path / "config.yaml")
    models = evaluate(tmp_path / "more")["models"]
    assert models["own"]["min_ade_6"] < models["simpl"]["min_ade_6"]
