"""The launch file under the real `ros2 launch`."""

import os
import re
import shutil
import signal
from importlib.util import find_spec

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from ros_harness import LAUNCH, segments_removed
from traj_agg_ros.msg import ExpertWeights

from traj_agg_ros.files import share_dir

# Not `launch` itself: the checkout's launch/ folder imports as a namespace package.
pytest.importorskip("launch_ros", reason="`launch` comes only with a full ROS 2 install")
if not shutil.which("ros2"):
    pytest.skip("`ros2` is not on the path", allow_module_level=True)


def test_aggregates_flow_a_crashed_expert_returns_and_ctrl_c_stops_all(ros):
    heard = ros.listen(ExpertWeights, "/car/aggregate/weights")
    words = ["namespace:=car", "tracks:=/perception/tracks", "recording:=generated:highway"]
    launch = ros.run([*LAUNCH, *words])

    def all_contribute():
        count = len(heard[-1].experts) if heard else 0
        return count and all(any(heard[-1].weights[i::count]) for i in range(count))

    ros.until(all_contribute)
    assert heard[-1].experts == ["constant_velocity", "manoeuvres", "rule_hierarchy"]
    assert ros.node.count_publishers("/perception/tracks") == 1

    seen = []
    ros.node.create_timer(0.05, lambda: seen.append(ros.node.get_node_names()))
    expert = re.search(r"expert_node-\d+\]: process started with pid \[(\d+)\]", launch.log)
    with segments_removed(int(expert[1])):
        os.kill(int(expert[1]), signal.SIGKILL)
    ros.until(lambda: not all_contribute())
    ros.until(all_contribute)
    for listed in (0, 1):  # the dead one's lease ends, and then the new one takes its name
        ros.until(lambda: seen[-1].count("constant_velocity") == listed)  # noqa: B023
    assert all(len(names) == len(set(names)) for names in seen)

    os.killpg(launch.popen.pid, signal.SIGINT)
    assert launch.wait() == 0
    assert launch.log.count("process has finished cleanly") == 6
    assert "Traceback" not in launch.log


def test_a_misspelt_key_stops_the_launch_before_any_node_starts(ros, tmp_path):
    text = (share_dir() / "config/aggregate.yaml").read_text().replace("preset:", "presett:")
    (tmp_path / "config.yaml").write_text(text)
    launch = ros.run([*LAUNCH, f"config:={tmp_path / 'config.yaml'}"])
    assert launch.wait() == 1
    assert "did you mean `preset`?" in launch.log
    assert "process started" not in launch.log


def test_an_expert_that_cannot_start_is_given_up_and_the_others_go_on(ros, tmp_path):
    (tmp_path / "config.yaml").write_text(
        "/**/aggregator: {ros__parameters: {experts: [broken]}}\n"
        "/**/broken: {ros__parameters: {predictor: 'absent:Absent'}}\n"
    )
    (tmp_path / "outer.launch.py").write_text(
        "from launch import LaunchDescription\n"
        "from launch.actions import GroupAction, IncludeLaunchDescription\n"
        "from launch_ros.actions import PushRosNamespace\n"
        f"ours = IncludeLaunchDescription({str(share_dir() / 'launch/aggregate.launch.py')!r})\n"
        "def generate_launch_description():\n"
        "    return LaunchDescription([GroupAction([PushRosNamespace('car'), ours])])\n"
    )
    words = [str(tmp_path / "outer.launch.py"), f"config:={tmp_path / 'config.yaml'}"]
    launch = ros.run([*LAUNCH[:2], *words])
    ros.until(lambda: "gave up after 5 failed starts" in launch.log)
    assert len(re.findall(r"process has died.*__ns:=/car\b", launch.log)) == 5
    assert ("aggregator", "/car") in ros.node.get_node_names_and_namespaces()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_node_outlives_a_launch_that_is_killed(ros, number):
    psutil = pytest.importorskip("psutil")
    launch = ros.run(LAUNCH)
    ros.until(lambda: launch.log.count("process started") == 5)
    nodes = psutil.Process(launch.popen.pid).children()
    assert len(nodes) == 5
    launch.stop(number)
    assert not psutil.wait_procs(nodes, 60)[1]


@pytest.mark.parametrize(
    ("argument", "package"),
    [("rviz:=true", "rviz2"), ("bag:=x", "ros2bag"), ("record:=x", "ros2bag")],
)
def test_what_an_onboard_install_lacks_is_named_before_any_node_starts(ros, argument, package):
    if shutil.which(package) or find_spec(package):
        pytest.skip(f"{package} is installed")
    launch = ros.run([*LAUNCH, argument])
    assert launch.wait() == 1
    assert f"needs the package `{package}`" in launch.log
    assert "process started" not in launch.log


@pytest.mark.parametrize("passed", ["", '<arg name="bag" value="$(var bag)"/>'])
def test_an_including_files_arguments_are_its_own_unless_it_passes_them(ros, tmp_path, passed):
    (tmp_path / "outer.launch.xml").write_text(f"""<launch>
        <arg name="rviz" default="true"/> <arg name="bag" default="theirs"/>
        <include file="{share_dir()}/launch/aggregate.launch.py">{passed}</include>
        <arg name="rate" default="their own"/> <log message="the rate is $(var rate)"/>
    </launch>""")
    launch = ros.run([*LAUNCH[:2], str(tmp_path / "outer.launch.xml")])
    if passed:
        assert (launch.wait(), "`bag`" in launch.log) == (1, True)
    else:
        ros.until(lambda: "the rate is" in launch.log and "process started" in launch.log)
        assert "the rate is their own" in launch.log
        assert "rviz" not in launch.log.replace(str(tmp_path), "")


def hiding(ros, folder, module):
    """An environment in which this library is not installed."""
    (folder / "sitecustomize.py").write_text(f"import sys; sys.modules[{module!r}] = None")
    return {**ros.environment, "PYTHONPATH": f"{folder}:{ros.environment.get('PYTHONPATH', '')}"}


def test_without_numba_the_launch_says_how_to_install_it_and_starts_nothing(ros, tmp_path):
    launch = ros.run(LAUNCH, hiding(ros, tmp_path, "numba"))
    assert launch.wait() == 1
    assert "numba is not installed. Run: " in launch.log
    assert "Traceback" not in launch.log
    assert "process started" not in launch.log


def test_an_expert_that_lacks_a_library_is_not_started_again(ros, tmp_path):
    launch = ros.run(LAUNCH, hiding(ros, tmp_path, "scipy"))
    ros.until(lambda: "gave up for want of a library" in launch.log)
    assert launch.log.count("scipy is not installed. Run: ") == 1
    assert "Traceback" not in launch.log
