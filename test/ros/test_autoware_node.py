import os
import signal
import time
from importlib.util import find_spec

import pytest
from autoware_messages import CURRENT, messages, rows
from numpy.testing import assert_allclose

from traj_agg_ros.config.schema import load_config
from traj_agg_ros.files import share_dir
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.ros.autoware_options import describe_bridge
from traj_agg_ros.ros.launching.graph import describe_graph

CONFIG = share_dir() / "config/autoware.yaml"
ROOT = "/perception/object_recognition"
make = messages()


@pytest.mark.skipif(bool(find_spec(CURRENT)), reason=f"{CURRENT} is installed")
def test_without_autowares_messages_it_says_what_to_install(ros):
    bridge = ros.start("autoware_node", name="autoware_bridge")
    assert bridge.wait() == 1
    assert f"needs `{CURRENT}`" in bridge.log
    assert "Traceback" not in bridge.log


def test_it_will_not_feed_the_aggregate_back(ros):
    topics = {"output_topic": "/objects", "expert_topics.mine": "objects"}
    bridge = ros.start("autoware_node", name="autoware_bridge", **topics)
    assert bridge.wait() == 1
    assert "fed back" in bridge.log


def test_the_planner_gets_every_object_whoever_dies(ros):
    autoware = pytest.importorskip(f"{CURRENT}.msg", reason=f"{CURRENT} is not installed")
    file = ("--params-file", CONFIG)  # what follows it overrides it
    unguarded = (*file, "-p", "guarded_expert:=''")
    bridge = ros.start("autoware_node", *unguarded, "-p", "timeout:=2.0", name="autoware_bridge")
    aggregator = ros.start("aggregator_node", *file, "-p", "experts:=[map_based]", time_step=0.25)
    tracker = ros.publisher(autoware.TrackedObjects, f"{ROOT}/tracking/objects", 1)
    expert = ros.publisher(autoware.PredictedObjects, f"{ROOT}/prediction/map_based/objects", 1)
    heard = ros.listen(autoware.PredictedObjects, f"{ROOT}/objects", 1)
    reports = ros.listen(pytest.importorskip("diagnostic_msgs.msg").DiagnosticArray, "/diagnostics")
    ros.connect()
    stamps = iter(range(10**9, 10**13, 10**8))
    bend = make.path([(0, 0), (1, 1), (2, 4)], 0.5, 0.4)

    def until_path_has(poses, predicting=True):
        def publish():
            stamp = next(stamps)
            tracker.publish(
                make.tracked(make.object(1), make.object(2, (9, 9, 0, 3), (2, 0)), stamp=stamp)
            )
            if predicting:
                expert.publish(make.predicted(make.object(1, paths=[bend]), stamp=stamp))

        def paths():
            return [item.kinematics.predicted_paths[0] for item in heard[-1].objects]

        ros.until(lambda: heard and len(paths()[0].path) == poses, repeat=publish)
        assert_allclose(rows(paths()[1])[-1], (29, 9, 3, 0))

    until_path_has(5)  # the aggregate, on its finer grid
    aggregator.stop(signal.SIGKILL)
    until_path_has(3)  # the expert's own
    tracker.publish(make.tracked(make.object(1))[:-8])
    ros.until(lambda: "tracking/objects: unreadable" in bridge.log)
    until_path_has(21, predicting=False)  # straight
    ros.until(lambda: any("no_aggregate" in s.message for r in reports for s in r.status))
    assert {len(message.objects) for message in heard} == {2}

    ros.publisher(autoware.PredictedObjects, f"{ROOT}/objects", 1)
    errors = ros.until(
        lambda: [s for r in reports for s in r.status if s.level == s.ERROR and "bridge" in s.name]
    )
    assert errors[0].message.startswith(f"{ROOT}/objects: another node also publishes here")
    assert "[ERROR]" in bridge.log
    assert bridge.stop() == 0


@pytest.mark.parametrize("fallback", [False, True])
def test_a_predictor_that_stops_is_an_error_and_stops_the_planners_topic(ros, fallback):
    autoware = pytest.importorskip(f"{CURRENT}.msg", reason=f"{CURRENT} is not installed")
    arguments = "--params-file", CONFIG, "-p", f"fallback:={fallback}"
    bridge = ros.start("autoware_node", *arguments, name="autoware_bridge")
    tracker = ros.publisher(autoware.TrackedObjects, f"{ROOT}/tracking/objects", 1)
    expert = ros.publisher(autoware.PredictedObjects, f"{ROOT}/prediction/map_based/objects", 1)
    heard = ros.listen(autoware.PredictedObjects, f"{ROOT}/objects", 1)
    reports = ros.listen(pytest.importorskip("diagnostic_msgs.msg").DiagnosticArray, "/diagnostics")
    ros.connect()
    stamps, path = iter(range(10**9, 10**13, 10**8)), make.path([(0, 0), (1, 1)])

    def track():
        tracker.publish(make.tracked(make.object(1), stamp=(stamp := next(stamps))))
        return stamp

    def predict():
        expert.publish(make.predicted(make.object(1, paths=[path]), stamp=track()))

    def errors(report):
        return [status.message for status in report.status if status.level == status.ERROR]

    ros.until(lambda: len(heard) > 3, repeat=predict)
    reports.clear()
    (error,) = ros.until(lambda: reports and errors(reports[-1]), repeat=track)
    assert "`map_based` has stopped" in error
    ros.until(lambda: sum(bool(errors(report)) for report in reports) > 1, repeat=track)
    heard.clear()
    reports.clear()
    ros.until(lambda: len(reports) > 1, repeat=track)
    assert bool(heard) == fallback
    ros.until(lambda: heard and not errors(reports[-1]), repeat=predict)
    assert bridge.stop() == 0


def test_the_time_that_we_add_is_published_and_tracks_that_give_no_output_are_an_error(ros):
    autoware = pytest.importorskip(f"{CURRENT}.msg", reason=f"{CURRENT} is not installed")
    debug = pytest.importorskip("autoware_internal_debug_msgs.msg")
    from ros_rig import Statuses

    arguments = "--params-file", CONFIG, "-p", "guarded_expert:=''"
    ros.start("autoware_node", *arguments, name="autoware_bridge")
    tracker = ros.publisher(autoware.TrackedObjects, f"{ROOT}/tracking/objects", 1)
    ros.listen(autoware.PredictedObjects, f"{ROOT}/objects", 1)
    times = ros.listen(debug.Float64Stamped, "autoware_bridge/debug/processing_time_ms", 1)
    statuses, stamps = Statuses(ros), iter(range(10**9, 10**13, 10**8))
    ros.connect()
    ros.until(
        lambda: times, lambda: tracker.publish(make.tracked(make.object(1), stamp=next(stamps)))
    )
    assert times[0].data >= 200  # with no expert, the frame waited for the whole `timeout`
    assert times[0].stamp.sec == pytest.approx(time.time(), abs=60)

    cut = make.tracked(make.object(1))[:-8]
    status, _ = statuses.wait(
        "autoware_bridge: output topic",
        lambda s, _: s.level == s.ERROR,
        lambda: tracker.publish(cut),
    )
    assert "although its input flows" in status.message


def by_launch_file(ros, shadow):
    pytest.importorskip("launch_ros", reason="`launch` comes only with a full ROS 2 install")
    return [ros.run(["ros2", "launch", "traj_agg_ros", "autoware.launch.py", f"shadow:={shadow}"])]


def by_its_graph(ros, shadow):
    config = load_config(CONFIG)
    nodes = describe_graph(config, markers=False, extra=[describe_bridge(config, {}, shadow)])
    return [ros.run(node.command()) for node in nodes]


@pytest.mark.parametrize("start", [by_launch_file, by_its_graph])
@pytest.mark.parametrize(
    ("shadow", "predictor", "output"),
    [(False, "prediction/map_based/objects", "objects"), (True, "objects", "aggregate/objects")],
)
def test_the_launch_puts_the_aggregate_before_the_planner_or_beside_it(
    ros, start, shadow, predictor, output
):
    autoware = pytest.importorskip(f"{CURRENT}.msg", reason=f"{CURRENT} is not installed")
    from traj_agg_ros.msg import MixturePredictions

    processes, space = start(ros, shadow), "/traj_agg" * (start is by_launch_file)
    aggregates = ros.listen(MixturePredictions, f"{space}/aggregate/predictions")
    tracker = ros.publisher(autoware.TrackedObjects, f"{ROOT}/tracking/objects", 1)
    expert = ros.publisher(autoware.PredictedObjects, f"{ROOT}/{predictor}", 1)
    heard = ros.listen(autoware.PredictedObjects, f"{ROOT}/{output}", 1)
    ros.connect()
    frames = iter(generate("highway", 300, 2, 0).frames)

    def publish():
        tracker.publish(make.from_tracks(tracks := next(frames)))
        expert.publish(make.from_tracks(tracks, 0.5, 20, [0.5]))

    def is_aggregated():
        return heard and aggregates and len(set(aggregates[-1].sources)) == 2

    ros.until(is_aggregated, repeat=publish)
    heard.clear()
    ros.until(lambda: len(heard) > 10, repeat=publish)
    for message in heard:  # the shipped config adds none of the aggregate's other paths
        (own,) = message.objects[0].kinematics.predicted_paths
        assert (own.confidence, len(own.path)) == (pytest.approx(0.3), 21)
    assert ros.node.count_publishers(f"{ROOT}/objects") == 1
    for process in processes:
        os.killpg(process.popen.pid, signal.SIGINT)
        assert process.wait() == 0
        assert "Traceback" not in process.log
        assert "also publishes" not in process.log
