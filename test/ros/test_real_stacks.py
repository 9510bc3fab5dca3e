"""Real nodes behind slow experts, moving frames and detections."""

import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

import roundabout
from foreign_messages import detection_bytes, tf_bytes
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_rig import SPEEDS, Rig, prediction, tracks_at
from traj_agg_ros.msg import MixturePredictions, TrackedAgents

from traj_agg_ros.core import SECOND, Settings
from traj_agg_ros.evaluation.replay import replay
from traj_agg_ros.interfaces.messages import read_mixture, stamp_of
from traj_agg_ros.recordings.bags import BagWriter
from traj_agg_ros.ros.conversion import to_message

AGGREGATE = "aggregator: aggregate"


def test_a_live_run_with_a_slow_expert_and_an_empty_road_agrees_with_its_replay(ros, tmp_path):
    rig = Rig(ros, silent_after=1).start()
    rig.step(frames=5)
    rig.step(["tracks", "bad"])
    for _ in range(25):
        # It answers in its own ids, three frames late. Topics keep no order between them, so its
        # answer is given time to arrive.
        rig.step(["tracks", "bad"])
        late = prediction(tracks_at(rig.index - 2), SPEEDS["good"])
        rig.publish("good", replace(late, ids=late.ids + np.uint64(50)))
        arrived = time.monotonic() + 0.15
        ros.until(lambda: time.monotonic() > arrived)  # noqa: B023
    assert rig.step(["tracks", "bad"])[1].weights[0, 0] > 0.6
    assert len(rig.step(["tracks"], agents=0)[0].ids) == 0
    with BagWriter(tmp_path / "bag") as bag:
        for source, frame, now in rig.sent:
            bag.write(rig.publishers[source].topic_name, frame, now)

    settings = Settings(deadline=1.0, silent_after=1)
    replayed = {a.mixture.stamp: a.mixture for a in replay(tmp_path / "bag", settings, [*SPEEDS])}
    for live in rig.mixtures[-28:]:
        assert live == to_message(replayed[stamp_of(live)])


def test_the_status_is_not_ok_when_nothing_goes_out_or_is_learned_or_another_publishes(ros):
    rig = Rig(ros).start()

    def refused():
        tracks = rig.send(["tracks"])
        for name, speed in SPEEDS.items():
            rig.publish(name, replace(prediction(tracks, speed), frame_id="elsewhere"))

    def saying(words):
        return lambda status, _: words in status.message and status.level != status.OK

    rig.statuses.wait(AGGREGATE, saying("no prediction is usable"), refused)
    if not find_spec("tf2_msgs"):
        rig.statuses.wait("aggregator: /tf", saying("`tf2_msgs` is not installed"), refused)

    rig.step(list(SPEEDS), frames=70)
    rig.statuses.wait(AGGREGATE, saying("no usable tracks"), lambda: rig.send(list(SPEEDS)))
    ros.publisher(MixturePredictions, "aggregate/predictions")
    rig.statuses.wait(AGGREGATE, saying("another node also publishes"), rig.send)


def flow(ros, send):
    """The aggregate of a hosted expert, once it has a history."""
    heard = ros.listen(MixturePredictions, "aggregate/predictions")
    ros.start("expert_node", name="hosted", predictor="constant_velocity")
    ros.start("aggregator_node", experts=["hosted"], deadline=1.0)
    seconds = iter(np.arange(10**4) / 10)
    ros.until(
        lambda: sum(message.header.frame_id == "map" for message in heard) > 20,
        repeat=lambda: send(next(seconds)),
    )
    mixture = read_mixture(heard[-1])
    true = roundabout.tracks_at((mixture.stamp - roundabout.EPOCH) / SECOND)
    np.testing.assert_allclose(mixture.origins, true.poses[:, :2], atol=1e-6)
    return np.hypot(*mixture.means[:, 9, :2].T)


def test_the_nodes_move_tracks_out_of_base_link(ros):
    tf2_msgs = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.publisher(tf2_msgs.TFMessage, "/tf_static", latched).publish(tf_bytes(roundabout.STATIC))
    moving, tracks = (
        ros.publisher(tf2_msgs.TFMessage, "/tf"),
        ros.publisher(TrackedAgents, "tracks"),
    )

    def send(seconds):
        moving.publish(tf_bytes(roundabout.transforms(seconds)))
        tracks.publish(to_message(roundabout.in_base_link(roundabout.tracks_at(seconds))))

    np.testing.assert_allclose(flow(ros, send), [6, 8, 10, 12, 14], rtol=0.1)


def test_with_all_input_in_the_map_the_aggregator_lets_go_of_tf(ros):
    pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed")
    rig = Rig(ros).start()
    ros.until(lambda: not ros.node.count_subscribers("/tf"), repeat=rig.send)
    elsewhere = lambda: rig.publish("good", replace(prediction(rig.send(), 10), frame_id="odom"))  # noqa: E731
    ros.until(lambda: ros.node.count_subscribers("/tf"), repeat=elsewhere)


def test_the_nodes_take_detections_as_tracks(ros):
    vision_msgs = pytest.importorskip("vision_msgs.msg", reason="vision_msgs is not installed")
    tracks = ros.publisher(vision_msgs.Detection3DArray, "tracks")
    speeds = flow(
        ros, lambda seconds: tracks.publish(detection_bytes(roundabout.tracks_at(seconds)))
    )
    np.testing.assert_allclose(speeds, [6, 8, 10, 12, 14], rtol=0.1)
