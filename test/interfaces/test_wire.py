from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from numba.core.event import install_recorder
from rclpy.serialization import deserialize_message, serialize_message
from ros_rig import prediction, tracks_at
from traj_agg_ros.msg import MixturePredictions, TrackedAgents

from traj_agg_ros.core import Aggregator, Mixture, Tracks, Weights
from traj_agg_ros.core.frames import Signals
from traj_agg_ros.core.warmup import warm_up
from traj_agg_ros.errors import MessageError
from traj_agg_ros.interfaces.messages import PredictedScene, Snapshot, read_mixture, read_tracks
from traj_agg_ros.interfaces.wire import serialise, view_message
from traj_agg_ros.recordings.bags import BagReader, BagWriter
from traj_agg_ros.ros.conversion import to_message


def mixtures(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        agents, modes, steps, letters = rng.integers(0, [4, 4, 4, 10])
        ids = rng.integers(0, 2**64, agents, np.uint64)
        tracks = Tracks(int(rng.integers(-(10**18), 10**18)), ids, rng.normal(size=(agents, 3)))
        mixture = Mixture.from_paths(tracks, 0.1, rng.normal(size=(agents, modes, steps, 3)))
        mixture.frame_id = "é/map_frame"[:letters]
        shapes = {"covariances": (steps, 4), "mode_steps": (), "sources": ()}
        for name, shape in shapes.items():
            if rng.random() < 0.5:
                setattr(mixture, name, rng.integers(0, 9, (agents * modes, *shape)))
        yield mixture


def by_rclpy(mixture):
    return serialize_message(to_message(mixture))


def test_we_read_what_rclpy_writes():
    for mixture in mixtures(300):
        message = to_message(mixture)
        assert to_message(read_mixture(view_message(serialize_message(message)))) == message


def test_rclpy_reads_what_we_write():
    for mixture in mixtures(300):
        assert deserialize_message(serialise(mixture), MixturePredictions) == to_message(mixture)


def test_a_message_cut_anywhere_is_refused():
    for data in map(by_rclpy, mixtures(10)):
        for length in range(4, len(data)):
            with pytest.raises(ValueError, match="buffer"):
                view_message(data[:length])


def every_kind_of_frame():
    """With and without agents, and with each length of `frame_id` that changes the alignment."""
    for agents, letters in np.ndindex(3, 9):
        tracks = replace(tracks_at(0, agents), frame_id="m" * letters)
        ids, mixture, ones = tracks.ids, prediction(tracks, 9.0, steps=1), np.ones(agents)
        for frame in (
            tracks,
            mixture,
            Weights(0, ("a",), np.ones(1), ids, ones[:, None]),
            Signals(0, ids, ones),
            PredictedScene(0, tracks, mixture, ones, ones),
        ):
            yield replace(frame, frame_id=tracks.frame_id)
        yield Snapshot(0, True, "c" * agents, "s" * letters)


@pytest.mark.parametrize(
    "as_sent",
    [
        lambda data: data,
        lambda data: data + b"\xff" * (-len(data) % 8),  # padded, with whatever was there
        lambda data: data[:3] + bytes([-len(data) % 4]) + data[4:] + bytes(-len(data) % 4),
    ],
)
def test_a_bag_of_what_the_middleware_wrote_is_read_whatever_its_padding(tmp_path, as_sent):
    frames = list(every_kind_of_frame())
    with BagWriter(tmp_path / "bag") as bag:
        for now, frame in enumerate(frames):
            data = as_sent(serialize_message(to_message(frame)))
            bag.write_raw(type(frame).__name__, type(frame), data, now)
    with BagReader(tmp_path / "bag") as bag:
        for message, frame in zip(bag.messages(bag.kinds), frames, strict=True):
            assert to_message(bag.decode(message)) == to_message(frame)
            cut = message._replace(data=message.data[: len(message.data) // 2])
            assert isinstance(bag.decode(cut), MessageError)


def test_viewed_arrays_make_no_kernel_compile():
    warm_up()
    aggregator = Aggregator(["a", "b"])
    with install_recorder("numba:compiler_lock") as compiles:  # also taken to load from the cache
        for index in range(30):
            tracks = tracks_at(index)
            message = deserialize_message(serialize_message(to_message(tracks)), TrackedAgents)
            aggregator.add_tracks(read_tracks(message), tracks.stamp)
            for name in aggregator.experts:
                answer = read_mixture(view_message(by_rclpy(prediction(tracks, 9.0, steps=40))))
                published = aggregator.add_predictions(name, answer, tracks.stamp)
    assert published
    assert not compiles.buffer
