"""Autoware's PredictedObjects to and from our arrays: 50 objects of 6 paths of 80 poses."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.measure import Row, median_time
from traj_agg_ros.core import Mixture, Tracks
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.bridge import Bridge, BridgeOptions
from traj_agg_ros.interfaces.autoware.definitions import installed_messages
from traj_agg_ros.interfaces.autoware.incoming import AVAILABLE, to_mixture, to_tracks
from traj_agg_ros.interfaces.autoware.outgoing import to_predicted

OBJECTS, PATHS, POSES = 50, 6, 80
FRAME = 0.1  # seconds
_CAR = bytes([1, 0, 0, 0]) + np.float32(1).tobytes()  # one class, and its probability


def run() -> Iterator[Row]:
    tracked, tracks, mixture = _scene()

    def write() -> bytes:
        return cdr.write_predicted(to_predicted(tracked, tracks, [mixture], 10.0))

    raw = write()
    ours = {
        "in": median_time(lambda: to_mixture(cdr.read_predicted(raw))),
        "out": median_time(write),
    }
    for way, seconds in ours.items():
        yield Row(f"Autoware {way}: share of a 10 Hz frame", 100 * seconds / FRAME, "%", at_most=10)

    guarded = median_time(lambda: _guarded_frame(tracked, raw, mixture), 20)
    name = "Autoware, a guarded frame through the bridge: share of a 10 Hz frame"
    yield Row(name, 100 * guarded / FRAME, "%", at_most=20)

    try:
        autoware = installed_messages()
    except UserError:
        for way in ours:
            name = f"Autoware {way}: speed-up over rclpy (skipped: no autoware_perception_msgs)"
            yield Row(name, math.nan, "x")
        return
    from rclpy.serialization import deserialize_message

    # The baselines must do the same work.
    template = deserialize_message(raw, autoware.PredictedObjects)
    assert np.allclose(_nested_in(autoware, raw), mixture.means, atol=1e-5)
    rewritten = cdr.read_predicted(_nested_out(autoware, template, mixture))
    assert np.allclose(to_mixture(rewritten).means, mixture.means, atol=1e-5)
    nested = {
        "in": median_time(lambda: _nested_in(autoware, raw), 7),
        "out": median_time(lambda: _nested_out(autoware, template, mixture), 7),
    }
    for way, seconds in ours.items():
        yield Row(f"Autoware {way}: speed-up over rclpy", nested[way] / seconds, "x", at_least=20)


def _scene() -> tuple[cdr.TrackedObjects, Tracks, Mixture]:
    random, objects = np.random.default_rng(0), []
    for _ in range(OBJECTS):
        kinematics = np.zeros(127)
        kinematics[:2], kinematics[6] = random.uniform(0, 1e5, 2), 1
        identity, size = random.bytes(16) + bytes(4), np.ones(3).tobytes()
        objects.append(cdr.Object(identity, _CAR, kinematics.tobytes(), b"\0", b"", size))
    tracked = cdr.TrackedObjects(0, "map", objects, [AVAILABLE] * OBJECTS)
    tracks = to_tracks(tracked)
    paths = random.uniform(-3, 3, (OBJECTS, PATHS, POSES - 1, 3))
    return tracked, tracks, Mixture.from_paths(tracks, 0.1, paths)


def _guarded_frame(tracked: cdr.TrackedObjects, raw: bytes, mixture: Mixture) -> None:
    """In and out, with a path of ours to weigh up for every object."""
    bridge = Bridge(BridgeOptions(experts=("own",), guarded_expert="own"), ["own"], Problems())
    bridge.add_tracked(tracked, 0)
    bridge.add_predicted("own", cdr.read_predicted(raw), 0)
    sources = (np.arange(OBJECTS * PATHS) % PATHS == 0).astype(np.uint16)
    probabilities = np.where(sources, 0.5, 0.5 / (PATHS - 1)).astype(np.float32)
    ours = replace(mixture, means=0.5 * mixture.means, probabilities=probabilities, sources=sources)
    bridge.add_aggregate(ours, 0)
    (_,) = bridge.ready(0)


def _nested_in(autoware: Any, raw: bytes) -> np.ndarray:
    """What an ordinary subscription and its callback would do, for the means alone."""
    from rclpy.serialization import deserialize_message

    means = []
    for item in deserialize_message(raw, autoware.PredictedObjects).objects:
        origin = item.kinematics.initial_pose_with_covariance.pose.position
        x, y = origin.x, origin.y
        for path in item.kinematics.predicted_paths:
            parts = [(pose.position, pose.orientation) for pose in path.path[1:]]
            means.append([(p.x - x, p.y - y, 2 * math.atan2(q.z, q.w)) for p, q in parts])
    return np.array(means, np.float32)


def _nested_out(autoware: Any, message: Any, mixture: Mixture) -> bytes:
    """What an ordinary publisher would do. Only the paths are made anew."""
    from geometry_msgs.msg import Pose
    from rclpy.serialization import serialize_message

    means = mixture.means.reshape(OBJECTS, PATHS, -1, 3).tolist()
    for item, (x, y), modes in zip(message.objects, mixture.origins.tolist(), means, strict=True):
        item.kinematics.predicted_paths = []
        for mode in modes:
            path = autoware.PredictedPath(confidence=1 / PATHS)
            path.time_step.nanosec = 100_000_000
            for dx, dy, heading in [(0.0, 0.0, 0.0), *mode]:
                pose = Pose()
                pose.position.x, pose.position.y = x + dx, y + dy
                pose.orientation.z, pose.orientation.w = (
                    math.sin(heading / 2),
                    math.cos(heading / 2),
                )
                path.path.append(pose)
            item.kinematics.predicted_paths.append(path)
    return serialize_message(message)
