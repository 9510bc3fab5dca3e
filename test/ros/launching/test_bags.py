"""`bag:=` and `record:=` under the real `ros2 launch` and `ros2 bag`."""

import os
import re
import signal
import subprocess
from dataclasses import replace

import pytest

pytest.importorskip("rosbag2_py", reason="`ros2 bag` comes only with a full ROS 2 install")

from ros_harness import LAUNCH

from traj_agg_ros.cli.main import main
from traj_agg_ros.core.frames import SECOND, Weights
from traj_agg_ros.recordings.bags import BagWriter, read_bag_recording
from traj_agg_ros.recordings.generator import generate

FRAMES = 50
EXPERTS = ("constant_velocity", "manoeuvres")
CONFIG = f"/**/aggregator: {{ros__parameters: {{experts: [{', '.join(EXPERTS)}]}}}}\n" + "".join(
    f"/**/{name}: {{ros__parameters: {{predictor: {name}}}}}\n" for name in EXPERTS
)


@pytest.fixture
def launch(ros, tmp_path):
    def start(config=CONFIG, **arguments):
        (tmp_path / "config.yaml").write_text(config)
        arguments["config"] = tmp_path / "config.yaml"
        process = ros.run([*LAUNCH, *(f"{name}:={value}" for name, value in arguments.items())])
        process.may_exit = True
        return process

    return start


def write_bag(path, start=1000 * SECOND, topic="tracks"):
    """Tracks, and the weights of an earlier run, which must not be played."""
    frames = generate("intersection", FRAMES / 10, 5).frames
    frames = [replace(frame, stamp=frame.stamp - frames[0].stamp + start) for frame in frames]
    with BagWriter(path) as bag:
        for frame in frames:
            bag.write(topic, frame, frame.stamp)
            stale = Weights(frame.stamp, ("stale",), [1.0], frame.ids[:0], [])
            bag.write("aggregate/weights", stale, frame.stamp)
    return [frame.stamp for frame in frames]


def counts(bag):
    """Of each topic's messages, by `ros2 bag info`."""
    text = subprocess.check_output(["ros2", "bag", "info", str(bag)], text=True)
    return {topic: int(n) for topic, n in re.findall(r"Topic: (\S+) .*?Count: (\d+)", text)}


@pytest.mark.parametrize(
    ("source", "name", "start"),
    [
        ("bag", "drive", 1000 * SECOND),
        ("bag", "drive.mcap", 0),
        ("recording", "drive", 0),
    ],
)
def test_a_replay_is_recorded_from_its_first_frame_to_its_last(
    launch, tmp_path, capsys, source, name, start
):
    stamps, recorded = write_bag(tmp_path / name, start), tmp_path / "recorded"
    assert counts(tmp_path / name) == {"/tracks": FRAMES, "/aggregate/weights": FRAMES}
    process = launch(record=recorded, **{source: tmp_path / name})
    assert process.wait() == 0, process.log
    assert "Traceback" not in process.log
    assert "incompatible QoS" not in process.log

    assert [frame.stamp for frame in read_bag_recording(recorded).frames] == stamps
    found = counts(recorded)
    assert all(found[f"/experts/{name}/predictions"] for name in EXPERTS)
    assert 0 < found["/aggregate/weights"] == found["/aggregate/predictions"] <= FRAMES
    assert min(found["/aggregate/scene"], found["/aggregate/state"]) > 0
    assert main(["evaluate", str(recorded)]) == 0
    assert re.search(r"^manoeuvres +-?\d", capsys.readouterr().out, re.MULTILINE)


def test_a_dead_recorder_ends_a_replay_at_once(launch, tmp_path):
    write_bag(tmp_path / "drive")
    process = launch(bag=tmp_path / "drive", record="/proc/no/such/folder")
    assert process.wait() == 1
    assert "`ros2 bag record` ended with code 1" in process.log


def test_live_nodes_go_on_without_their_recorder(ros, launch):
    process = launch(record="/proc/no/such/folder")
    ros.until(lambda: "process has died" in process.log and process.log.count("ready") >= 3)
    os.killpg(process.popen.pid, signal.SIGINT)
    assert process.wait() == 0


def test_a_replay_ends_when_an_expert_that_it_waits_for_is_given_up(launch):
    config = CONFIG.replace("predictor: manoeuvres", "predictor: 'absent:Absent'")
    process = launch(config, recording="generated:highway")
    assert process.wait() == 1
    assert "the replay needs `manoeuvres`" in process.log


def test_a_bag_without_the_tracks_topic_says_which_it_has(launch, tmp_path):
    write_bag(tmp_path / "drive", topic="objects")
    process = launch(bag=tmp_path / "drive", rate=10)
    assert process.wait() == 0
    assert "it has no /tracks, only /objects" in process.log


def test_a_file_that_is_no_bag_stops_the_launch_before_any_node_starts(launch, tmp_path):
    (tmp_path / "notes.mcap").write_text("not a bag")
    process = launch(bag=tmp_path / "notes.mcap")
    assert process.wait() == 1
    assert f"`ros2 bag` cannot read {tmp_path / 'notes.mcap'}" in process.log
    assert "process started" not in process.log
