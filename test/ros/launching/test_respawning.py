import fcntl
import os
import signal
import time
from dataclasses import replace
from pathlib import Path

import pytest

from traj_agg_ros import libraries
from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.respawning import BROKE_DOWN, Backoff
from traj_agg_ros.ros.node.dds import CYCLONE, remove_dead_segments
from traj_agg_ros.ros.node.naming import DELAY_VARIABLE


def test_a_node_that_cannot_start_is_tried_ever_later_and_then_given_up():
    for lifetime, code in ((1.0, -11), (25.0, 1)):
        backoff = Backoff()
        assert [backoff.delay_after(lifetime, code) for _ in range(5)] == [1, 2, 4, 8, None]


def test_one_that_lacks_a_library_is_given_up_at_once():
    assert Backoff().delay_after(1.0, libraries.EXIT_CODE) is None


def test_one_that_runs_for_a_while_is_never_given_up_and_a_long_run_clears_its_record():
    backoff = Backoff()
    assert [backoff.delay_after(20.0, -11) for _ in range(7)] == [1, 2, 4, 8, 16, 30, 30]
    assert backoff.delay_after(600.0, 1) == 1


def test_one_that_breaks_down_is_tried_ever_later_and_never_given_up():
    backoff = Backoff()
    assert [backoff.delay_after(7.0, BROKE_DOWN) for _ in range(7)] == [1, 2, 4, 8, 16, 30, 30]


def test_a_killed_node_is_replaced_at_once_and_its_name_is_never_listed_twice(ros):
    from ros_rig import Rig
    from std_srvs.srv import Trigger

    rig = Rig(ros).start()
    seen = []
    ros.node.create_timer(0.02, lambda: seen.append(ros.node.get_node_names()))
    ros.until(lambda: seen and "aggregator" in seen[-1])
    before = set(seen[-1])
    rig.node.stop(signal.SIGKILL)
    again = replace(NodeSpec("aggregator_node", "aggregator", rig.parameters), is_respawn=True)
    rig.start(again.command(), ros.environment | again.environment)
    assert ros.call(Trigger, "aggregator/reset").success
    assert ros.set_parameter("aggregator", "openness", 0.5).successful
    rig.statuses.wait("aggregator: aggregate")
    ros.until(lambda: set(seen[-1]) - before)  # DDS may list a node seconds after its services
    assert any(name.startswith("aggregator_respawned_") for name in seen[-1])
    assert all(len(names) == len(set(names)) for names in seen)


def test_a_respawned_node_takes_its_usual_name_after_the_delay_and_leaves_with_it(ros):
    command = [*NodeSpec("expert_node", "mine").command(), "-r", "__ns:=/car"]
    node = ros.run(command, ros.environment | {DELAY_VARIABLE: "0.5"})
    ros.until(lambda: ("mine", "/car") in ros.node.get_node_names_and_namespaces())
    ros.until(lambda: ros.node.count_publishers("/car/experts/mine/predictions"))
    assert node.stop() == 0
    ros.until(lambda: ros.node.get_node_names() == ["client"])


def test_only_segments_that_nobody_holds_are_removed(tmp_path):
    stems = [f"fastrtps_{digit * 16}" for digit in "abc"] + ["fastrtps_port7411", "other"]
    dead, held, new, *_ = stems
    for name in (stem + end for stem in stems for end in ("", "_el")):
        (tmp_path / name).touch()
        if not name.startswith(new):
            os.utime(tmp_path / name, (0, 0))
    with (tmp_path / f"{held}_el").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        remove_dead_segments(tmp_path)
    assert {path.name.removesuffix("_el") for path in tmp_path.iterdir()} == set(stems) - {dead}


def test_a_node_removes_the_shared_memory_that_a_killed_one_left(ros):
    if ros.environment["RMW_IMPLEMENTATION"] == CYCLONE:
        pytest.skip("only Fast DDS has shared memory of its own")
    first = ros.start("marker_node")
    ros.until(lambda: "markers" in ros.node.get_node_names())
    opened = Path(f"/proc/{first.popen.pid}/fd").iterdir()
    locks = [path for link in opened if (path := link.resolve()).name.endswith("_el")]
    segments = [lock.with_name(lock.name[:-3]) for lock in locks if "port" not in lock.name]
    assert segments
    time.sleep(1)  # a new segment is left alone
    first.popen.send_signal(signal.SIGKILL)
    first.wait()
    ros.start("marker_node")
    ros.until(lambda: not any(segment.exists() for segment in segments))
