"""A real aggregator process that is recorded, has a shadow expert, or cannot keep up."""

import json
import signal
import time

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_harness import running_ros
from ros_rig import Rig, prediction, tracks_at
from std_srvs.srv import Trigger
from traj_agg_ros.msg import AggregatorState, MixturePredictions, PredictedScene

from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.state import save_state
from traj_agg_ros.interfaces.messages import read_scene, read_snapshot, stamp_of
from traj_agg_ros.interfaces.snapshot import open_snapshot
from traj_agg_ros.planner import Basis
from traj_agg_ros.ros.conversion import to_message

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    save_state(folder / "state.json", Aggregator(["good", "retired"]).state())
    with running_ros(folder) as session:
        rig = Rig(session, state_file=str(folder / "state.json"), shadow_experts=["new"])
        rig.parameters["experts"].append("new")
        rig.publishers["new"] = session.publisher(MixturePredictions, "experts/new/predictions")
        rig.states = session.listen(AggregatorState, "aggregate/state", LATCHED)
        rig.node = session.start("aggregator_node", **rig.parameters)
        session.until(lambda: "ready" in rig.node.log and rig.states)
        session.connect()
        session.until(lambda: rig.weights, rig.send)
        yield rig


def test_the_state_goes_out_at_the_start_on_a_change_and_now_and_then(rig):
    def newest():
        return open_snapshot(read_snapshot(rig.states[-1]))

    start = open_snapshot(read_snapshot(rig.states[0])).start
    assert start
    assert stamp_of(rig.states[0]) == 0
    stamp = rig.step(frames=120)[0].stamp
    rig.ros.until(lambda: stamp - stamp_of(rig.states[-1]) < 5 * 10**9)
    assert len(rig.states) < 8
    assert newest().experts == ("good", "bad", "new")
    assert newest().state["experts"]["good"]
    assert (newest().start, rig.states[-1].restarted) == (start, False)

    assert rig.ros.set_parameter("aggregator", "openness", 0.5).successful
    rig.ros.until(lambda: newest().settings.openness == 0.5)
    assert rig.ros.call(Trigger, "aggregator/reset").success
    rig.ros.until(lambda: newest().start != start)
    assert not newest().state["experts"]["good"]
    late = rig.ros.listen(AggregatorState, "aggregate/state")  # which takes nothing latched
    assert json.loads(rig.ros.until(lambda: late)[0].config)["openness"] == 0.5


def test_an_expert_that_only_the_state_file_names_is_mentioned_once(rig):
    assert rig.node.log.count("`retired`") == 1


def test_the_scene_has_the_agent_that_no_expert_predicts(rig):
    scenes = rig.ros.listen(PredictedScene, "aggregate/scene")

    def send():
        rig.send(["tracks"], agents=4)
        for name in ("good", "bad"):
            rig.publish(name, prediction(tracks_at(rig.index), 10.0))

    scene = read_scene(rig.ros.until(lambda: scenes, send)[0])
    assert scene.bases.tolist() == [Basis.FRESH] * 3 + [Basis.NONE]


def test_a_shadow_is_checked_and_scored_but_not_waited_for_until_it_is_promoted(rig):
    def send():
        tracks = rig.send(["tracks", "good", "bad"])
        _, weights = rig.result(tracks.stamp)
        answer = prediction(tracks, 10.0)
        answer.probabilities *= 2
        rig.publish("new", answer)
        assert not weights.weights[:, 2].any()

    def scored(_, values):
        return float(values["error_m"]) < 0.01 and float(values["weight"]) > 0.35

    _, values = rig.statuses.wait("aggregator: new", scored, send)
    assert (values["shadow"], values["live"]) == ("true", "true")
    assert "problems.unnormalised" in values

    def promoted():
        rig.publish("new", prediction(tracks_at(rig.index + 1), 10.0))
        return rig.step()[1].weights[:, 2].all()

    assert rig.ros.set_parameter("aggregator", "shadow_experts", [""]).successful
    rig.ros.until(promoted)
    rig.statuses.wait("aggregator: new", lambda _, values: values["shadow"] == "false")


def test_a_scene_that_stops_while_predictions_flow_is_an_error_until_it_is_back(rig):
    def is_error(status, _):
        return status.level == status.ERROR and "/aggregate/scene" in status.message

    rig.ros.listen(PredictedScene, "aggregate/scene")
    rig.statuses.wait("aggregator: aggregate", is_error, lambda: rig.send(["good", "bad"]))
    rig.statuses.wait("aggregator: aggregate", lambda s, _: s.level != s.ERROR, rig.send)


@pytest.mark.parametrize("was_idle", [False, True])
def test_a_node_that_is_behind_skips_to_the_newest_frame_and_blames_nobody(ros, was_idle):
    rig = Rig(ros, max_age=0.0, deadline=0.1).start()
    first = rig.step(frames=20)[0].stamp
    before = {name: rig.statuses.wait(f"aggregator: {name}")[1] for name in rig.publishers}
    rig.step()
    if was_idle:  # its last step made no frame, as when a deadline's alarm rings just after one
        assert ros.set_parameter("aggregator", "openness", 0.5).successful
    rig.node.popen.send_signal(signal.SIGSTOP)
    for _ in range(15):  # more than its queues hold
        tracks = rig.send([])
        for name, publisher in rig.publishers.items():
            publisher.publish(to_message(tracks if name == "tracks" else prediction(tracks, 10.0)))
        time.sleep(0.1)
    rig.node.popen.send_signal(signal.SIGCONT)
    assert rig.result(tracks.stamp)[1].weights.min() > 0
    assert sum(stamp_of(message) > first for message in rig.weights) <= 7
    status, _ = rig.statuses.wait("aggregator: aggregate", lambda _, v: "problems.overloaded" in v)
    assert status.level != status.OK
    assert "times the 100 ms between stamps" in status.message
    for name, values in before.items():
        now = rig.statuses.wait(f"aggregator: {name}")[1]
        assert all(now[key] == values.get(key) for key in now if key.startswith("problems."))


def test_an_idle_node_skips_through_a_burst_that_dds_had_held_back(ros):
    """As after a hold-up, when DDS sends again only at its next heartbeat, seconds later."""
    rig = Rig(ros, LATCHED)
    for publisher in rig.publishers.values():
        override = f"qos_overrides.{publisher.topic_name}.subscription.durability"
        rig.parameters[override] = "transient_local"
    for _ in range(15):
        rig.send()
    ros.start("aggregator_node", **rig.parameters)
    rig.statuses.wait("aggregator: aggregate", lambda _, v: int(v["frames"]) > 0)
    _, values = rig.statuses.wait("aggregator: aggregate")
    assert int(values["frames"]) <= 7
    assert "problems.overloaded" in values
