"""Frames and faults, sent to a real aggregator process by an outside client."""

import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from rclpy.qos import QoSProfile, ReliabilityPolicy
from ros_harness import running_ros
from ros_rig import SPEEDS, Rig, prediction, tracks_at
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from traj_agg_ros.msg import MixturePredictions

from traj_agg_ros.core import Settings
from traj_agg_ros.evaluation.replay import replay
from traj_agg_ros.interfaces.messages import stamp_of
from traj_agg_ros.recordings.bags import BagWriter
from traj_agg_ros.ros.conversion import to_message

BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running_ros(tmp_path_factory.mktemp("rig")) as session:
        yield Rig(session, silent_after=2, max_modes=0).start()


def test_the_better_expert_gains_weight_and_every_mode_is_published(rig):
    mixture, weights = rig.step(frames=30)
    assert weights.experts == ("good", "bad")
    assert weights.shared[0] > 0.6
    assert mixture.mode_counts.tolist() == [2, 2, 2]
    np.testing.assert_allclose(mixture.probabilities.reshape(3, 2).sum(axis=1), 1, atol=1e-6)


def test_a_silent_expert_sleeps_is_named_and_is_taken_back(rig):
    _, weights = rig.step(["tracks", "good"], frames=12)  # for a second it is carried
    assert weights.weights.tolist() == [[1, 0]] * 3
    status, values = rig.statuses.wait("aggregator: bad", lambda _, v: "problems.silent" in v)
    assert status.message.startswith("/experts/bad/predictions: silent")
    assert values["live"] == "false"
    assert "/experts/bad/predictions: silent" in rig.node.log

    rig.ros.until(lambda: rig.step(["bad", "good", "tracks"])[1].weights.min() > 0)


def test_diagnostics_give_each_experts_conduct_and_the_processing_time(rig):
    rig.step(frames=10)
    _, good = rig.statuses.wait("aggregator: good", lambda _, v: v["live"] == "true", rig.send)
    assert float(good["rate_hz"]) > 0
    assert float(good["coverage"]) > 0.9
    assert float(good["weight"]) > 0.5
    assert float(good["error_m"]) < 0.01
    assert float(good["lateness_ms"]) >= 0
    assert float(good["calibration"]) < 1  # it has no error, so its spread is too wide
    _, aggregate = rig.statuses.wait("aggregator: aggregate")
    assert float(aggregate["processing_time_ms"]) > 0
    assert {"correction_m", "correction_gain"} <= aggregate.keys()


def test_one_agents_nan_does_not_cost_the_others_their_prediction(rig):
    tracks = rig.send(["tracks"])
    broken = prediction(tracks, 6.0)
    broken.means[1, 3, 0] = np.nan
    rig.publish("bad", broken)
    rig.publish("good", prediction(tracks, 10.0))
    mixture, _ = rig.result(tracks.stamp)
    assert mixture.mode_counts.tolist() == [2, 1, 2]
    assert np.isfinite(mixture.means).all()


def test_lengths_that_disagree_are_counted_and_logged_once(rig):
    message = to_message(prediction(tracks_at(rig.index), 6.0))
    message.steps = 11
    for _ in range(5):
        rig.publishers["bad"].publish(message)
    status, _ = rig.statuses.wait(
        "aggregator: bad", lambda _, v: v.get("problems.bad_length") == "5"
    )
    assert "`means` has 90 values" in status.message
    assert rig.node.log.count("/experts/bad/predictions: bad_length") == 1


def test_a_message_that_cannot_be_decoded_does_not_end_the_subscription(rig):
    rig.publishers["bad"].publish(b"\0\1\0\0" + bytes(8))  # cut short after the stamp
    rig.statuses.wait("aggregator: bad", lambda _, values: "problems.unreadable" in values)
    rig.ros.until(lambda: rig.step(["bad", "good", "tracks"])[1].weights.min() > 0)


def test_stamps_that_never_match_are_reported_with_their_offset(rig):
    def send():
        tracks = rig.send(["tracks", "good"])
        rig.publish("bad", prediction(replace(tracks, stamp=tracks.stamp + 40_000_000), 6.0))

    rig.statuses.wait("aggregator: bad", lambda status, _: "40 ms after" in status.message, send)


def test_a_flooding_expert_does_not_hold_back_the_frames(rig):
    for _ in range(3):
        tracks = rig.send(["tracks", "good"])
        message = to_message(prediction(tracks, 6.0))
        for _ in range(500):
            rig.publishers["bad"].publish(message)
        assert len(rig.result(tracks.stamp)[0].ids) == 3


def test_a_stopped_tracker_stops_the_learning_but_not_the_output(rig):
    before = rig.step(frames=3)[1].shared
    mixture, weights = rig.step(["good", "bad"], frames=5)
    assert len(mixture.ids) == 3
    np.testing.assert_allclose(weights.shared, before, atol=0.05)
    status, _ = rig.statuses.wait("aggregator: tracks", lambda s, _: "no messages" in s.message)
    assert status.level == status.WARN


def test_all_experts_silent_is_an_error(rig):
    status, _ = rig.statuses.wait("aggregator: aggregate", lambda s, _: s.level == s.ERROR)
    assert "every expert is silent" in status.message


def test_a_frozen_subscriber_does_not_block_publishing(rig):
    code = (
        "import rclpy; from traj_agg_ros.msg import MixturePredictions as M; rclpy.init();"
        "n = rclpy.create_node('slow');"
        "heard = lambda _: print('heard', flush=True);"
        "n.create_subscription(M, 'aggregate/predictions', heard, 1);"
        "rclpy.spin(n)"
    )
    slow = rig.ros.run([sys.executable, "-c", code])
    rig.ros.until(lambda: "heard" in slow.log, repeat=rig.send)
    slow.popen.send_signal(signal.SIGSTOP)
    # More bytes than the shared-memory segment, and more frames than the history.
    mixture, _ = rig.step(frames=50, agents=100, modes=6, steps=30)
    assert len(mixture.ids) == 100
    slow.stop(signal.SIGKILL)


def test_a_bag_that_loops_is_followed_and_the_weights_are_kept(rig):
    rig.step(frames=20)
    rig.index = -200
    rig.weights.clear()
    rig.ros.until(lambda: any(stamp_of(m) < tracks_at(0).stamp for m in rig.weights), rig.send)
    assert rig.weights[-1].shared[0] > 0.6


def test_best_effort_publishers_are_heard(ros):
    rig = Rig(ros, qos=BEST_EFFORT).start()
    assert "/experts/good/predictions: now best_effort" in rig.node.log


def test_an_incompatible_qos_and_a_wrong_type_are_named(ros):
    prefix = "qos_overrides./experts/good/predictions.subscription"
    rig = Rig(ros, qos=BEST_EFFORT)
    ros.publisher(String, "experts/text/predictions")
    overrides = {f"{prefix}.reliability": "reliable", f"{prefix}.depth": 3}
    node = ros.start("aggregator_node", experts=[*SPEEDS, "text"], **overrides)
    status, _ = rig.statuses.wait("aggregator: good", lambda s, _: "incompatible" in s.message)
    assert "Best effort publisher and reliable subscription" in status.message
    ros.until(lambda: "/experts/good/predictions: `client` has an incompatible QoS" in node.log)
    rig.statuses.wait("aggregator: text", lambda s, _: "std_msgs/msg/String" in s.message)


def test_deadlines_follow_sim_time_and_a_clock_that_stands_still_holds_nothing(ros):
    clock = ros.publisher(Clock, "/clock")
    rig = Rig(ros, use_sim_time=True, silent_after=100, max_age=0).start()
    rig.statuses.wait(
        "aggregator: aggregate", lambda s, _: "/clock is missing" in s.message, rig.send
    )
    assert rig.step(["tracks", "good"])[1].weights.tolist() == [[1, 0]] * 3

    def tick():  # a clock that keeps moving leaves only the deadline to release the frame
        message.clock.sec += 1
        clock.publish(message)

    message, stamp = Clock(), rig.send(["tracks", "good"]).stamp
    ros.until(lambda: stamp_of(rig.weights[-1]) == stamp, repeat=tick)
    paused = "/clock stands still"
    rig.statuses.wait("aggregator: aggregate", lambda s, _: paused in s.message, rig.send)


@pytest.mark.parametrize("modes", [6, 0])
def test_a_live_run_and_the_replay_of_its_recording_give_the_same_messages(ros, tmp_path, modes):
    rig = Rig(ros, silent_after=1, max_age=0, max_modes=modes).start()
    rig.step(frames=15)
    tracks = rig.send(["tracks", "good"])
    rig.publish("bad", prediction(tracks, 6.0, modes=2, steps=20))
    rig.result(tracks.stamp)
    rig.step(["tracks", "good"], frames=8)
    # Nobody waits for a returning expert, so here the order counts, and topics do not keep it.
    rig.publish("bad", prediction(tracks_at(rig.index), 6.0))
    rig.statuses.wait("aggregator: bad", lambda _, values: "problems.late" in values)
    rig.step(frames=15)
    with BagWriter(tmp_path / "bag") as bag:
        for source, frame, now in rig.sent:
            bag.write(rig.publishers[source].topic_name, frame, now)

    settings = Settings(deadline=1.0, silent_after=1, max_age=0, max_modes=modes)
    replayed = {a.weights.stamp: a for a in replay(tmp_path / "bag", settings, [*SPEEDS])}
    assert len(rig.weights) >= 38
    for live in rig.weights:
        assert live == to_message(replayed[stamp_of(live)].weights)
    assert any(live.mode_steps for live in rig.mixtures) == (modes == 0)  # or they are continued
    for live in rig.mixtures:
        assert live == to_message(replayed[stamp_of(live)].mixture)
    assert rig.weights[-1].shared[0] > 0.6


def test_a_flood_into_an_open_frame_does_not_keep_the_timers_waiting(ros):
    rig = Rig(ros, use_sim_time=True).start()  # with no clock, only a timer can close the frame
    stamp = tracks_at(rig.index + 1).stamp
    flood = f"""
import rclpy
from traj_agg_ros.msg import MixturePredictions
rclpy.init()
node = rclpy.create_node("flood")
publisher = node.create_publisher(MixturePredictions, "experts/bad/predictions", 1)
message = MixturePredictions()
message.header.frame_id = "map"
message.header.stamp.sec, message.header.stamp.nanosec = divmod({stamp}, 10**9)
while True:
    publisher.publish(message)
"""
    ros.run([sys.executable, "-c", flood])
    rig.result(stamp)
    rig.statuses.wait("aggregator: bad", lambda _, values: "problems.repeated" in values)


def test_topics_follow_the_namespace_and_remapping(ros):
    publisher = ros.publisher(MixturePredictions, "/elsewhere")
    heard = ros.listen(MixturePredictions, "/car/aggregate/predictions")
    words = ["-r", "__ns:=/car", "-r", "experts/a/predictions:=/elsewhere"]
    ros.start("aggregator_node", *words, experts=["a"])
    frames = (to_message(prediction(tracks_at(index), 10.0)) for index in range(10**6))
    ros.until(lambda: heard, repeat=lambda: publisher.publish(next(frames)))
    assert list(heard[0].ids) == [0, 1, 2]
