import json
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from bag_drives import write_drive
from drives import predict, tracks_at
from rosbags.highlevel import AnyReader

from traj_agg_ros.core.frames import Signals, Weights
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.messages import message_fields
from traj_agg_ros.recordings.bags import BagReader, BagWriter

TRACKS = tracks_at(0, centre=(604_000.25, 5_792_000.5))
FRAMES = [
    TRACKS,
    predict(TRACKS),
    Weights(TRACKS.stamp, ("a", "é"), np.ones(2), TRACKS.ids, np.ones((3, 2))),
    Signals(TRACKS.stamp, np.array([2**63 + 1], np.uint64), np.array([1])),
]


def write_each(path):
    with BagWriter(path) as bag:
        for index, frame in enumerate(FRAMES):
            bag.write(f"topic{index}", frame, index)
    return path


def topics_in(path):
    metadata = yaml.safe_load((path / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    return metadata, [topic["topic_metadata"] for topic in metadata["topics_with_message_count"]]


@pytest.mark.parametrize("name", ["folder", "file.mcap"])
def test_every_kind_of_frame_comes_back(tmp_path, name):
    with BagReader(write_each(tmp_path / name)) as bag:
        for (_, _, found), written in zip(bag.frames(bag.kinds), FRAMES, strict=True):
            assert (type(found), found.stamp) == (type(written), written.stamp)
            np.testing.assert_equal(message_fields(found), message_fields(written))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_reader_that_knows_nothing_of_us_decodes_it(tmp_path):
    with AnyReader([write_each(tmp_path / "bag")]) as reader:
        connection, _, data = next(reader.messages())
        assert reader.deserialize(data, connection.msgtype).poses[0] == 604_000.25


def test_the_metadata_has_what_rosbag2_parses_at_version_8(tmp_path):
    metadata, topics = topics_in(write_each(tmp_path / "bag"))
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "mcap")
    for key in ("compression_format", "compression_mode", "ros_distro"):
        assert isinstance(metadata[key], str)
    assert isinstance(metadata["custom_data"], dict)
    assert set(metadata["files"][0]) == {"path", "starting_time", "duration", "message_count"}
    for topic in topics:
        assert topic["name"].startswith("/")
        assert (topic["serialization_format"], topic["offered_qos_profiles"]) == ("cdr", "")


def test_type_hashes_and_bytes_are_those_of_ros(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    from traj_agg_ros.ros.conversion import to_message

    with BagReader(write_each(tmp_path / "bag")) as bag:
        for message, frame in zip(bag.messages(bag.topics), FRAMES, strict=True):
            expected = to_message(frame)
            assert serialization.deserialize_message(message.data, type(expected)) == expected
    built = Path(sys.prefix, "share/traj_agg_ros/msg")
    if not built.is_dir():
        pytest.skip("rosidl's type descriptions are not in this Python's prefix")
    for topic in topics_in(tmp_path / "bag")[1]:
        described = json.loads((built / f"{topic['type'].split('/')[-1]}.json").read_text())
        hashes = {entry["type_name"]: entry["hash_string"] for entry in described["type_hashes"]}
        assert topic["type_description_hash"] == hashes[topic["type"]]


def test_an_interrupted_write_leaves_the_old_bag_and_nothing_else(tmp_path):
    before = (write_drive(tmp_path / "bag", frames=range(2)) / "bag.mcap").read_bytes()
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / "bag", overwrite=True) as bag:  # noqa: PT012
        bag.write("tracks", TRACKS, 0)
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["bag"]
    assert (tmp_path / "bag/bag.mcap").read_bytes() == before


def test_only_a_bag_is_replaced_and_only_when_asked(tmp_path):
    write_each(tmp_path / "bag")
    with pytest.raises(UserError, match="exists"):
        BagWriter(tmp_path / "bag")
    (tmp_path / "bag/notes.txt").write_text("mine")
    with pytest.raises(UserError, match="more than a bag"):
        BagWriter(tmp_path / "bag", overwrite=True)
