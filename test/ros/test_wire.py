import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from rclpy.serialization import deserialize_message
from traj_agg_ros.msg import MixturePredictions

from traj_agg_ros.core import Mixture, Tracks
from traj_agg_ros.recordings.bags.definitions import TYPENAMES, own_typestore
from traj_agg_ros.ros.conversion import to_message
from traj_agg_ros.ros.wire import serialise


def test_any_mixture_reads_back_as_the_message_that_rclpy_would_send():
    rng = np.random.default_rng(0)
    for _ in range(300):
        agents, modes, steps, letters = rng.integers(0, [4, 4, 4, 10])
        ids = rng.integers(0, 2**64, agents, np.uint64)
        tracks = Tracks(int(rng.integers(-(10**18), 10**18)), ids, rng.normal(size=(agents, 3)))
        mixture = Mixture.from_paths(tracks, 0.1, rng.normal(size=(agents, modes, steps, 3)))
        mixture.frame_id = "é/map_frame"[:letters]
        shapes = {"covariances": (steps, 4), "mode_steps": (), "sources": ()}
        for name, shape in shapes.items():
            if rng.random() < 0.5:
                setattr(mixture, name, rng.integers(0, 9, (agents * modes, *shape)))

        data = serialise(mixture)
        assert deserialize_message(data, MixturePredictions) == to_message(mixture)
        other_reader = own_typestore().deserialize_cdr(data, TYPENAMES[Mixture])
        np.testing.assert_array_equal(other_reader.means, mixture.means.ravel())
