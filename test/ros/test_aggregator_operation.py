"""Starting, steering and stopping a real aggregator process."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.parameter import parameter_value_to_python
from ros_harness import running_ros
from ros_rig import Rig
from std_srvs.srv import Trigger

from traj_agg_ros.config.schema import AGGREGATOR_OPTIONS, load_config
from traj_agg_ros.core import Settings
from traj_agg_ros.core.options import options_of
from traj_agg_ros.files import share_dir
from traj_agg_ros.ros.launching.graph import NodeSpec

PROGRAM = [*NodeSpec("aggregator_node", "aggregator").program(), "--ros-args"]
AS_PEOPLE_TYPE = """
/**:
  ros__parameters:
    wheel_base: 2.7
/**/aggregator:
  ros__parameters:
    experts: [good, bad]
    preset: paper
    pooling: hierarchical
    deadline: 1
    discount: 1
    stamp_tolerance: 1e-3
    prior: [1, 1.0]
    disabled_experts: []
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    (folder / "config.yaml").write_text(AS_PEOPLE_TYPE, encoding="utf-8-sig", newline="\r\n")
    with running_ros(folder) as session:
        yield Rig(session).start([*PROGRAM, "--params-file", str(folder / "config.yaml")])


def unshare_or_skip(*flags):
    if not shutil.which("unshare") or subprocess.run(["unshare", *flags, "true"]).returncode:
        pytest.skip("needs the right to make a mount namespace")


def test_the_node_and_the_commands_read_one_file_alike(rig):
    names = list(options_of(Settings))
    values = rig.ros.call(GetParameters, "aggregator/get_parameters", names=names).values
    live = Settings(**dict(zip(names, map(parameter_value_to_python, values), strict=True)))
    assert live == Settings.from_mapping(load_config(rig.ros.folder / "config.yaml").values)
    assert (live.stamp_tolerance, live.prior, live.loss) == (0.001, (1.0, 1.0), "density")
    assert "ignoring unknown parameters: `wheel_base`" in rig.node.log


def test_every_parameter_is_described(rig):
    names = list(AGGREGATOR_OPTIONS)
    reply = rig.ros.call(DescribeParameters, "aggregator/describe_parameters", names=names)
    described = dict(zip(names, reply.descriptors, strict=True))
    for name, row in AGGREGATOR_OPTIONS.items():
        assert (described[name].description, described[name].read_only) == (row.help, not row.live)
    assert described["discount"].floating_point_range[0].to_value == 1


def test_an_expert_is_disabled_and_enabled_while_it_runs(rig):
    assert rig.ros.set_parameter("aggregator", "disabled_experts", ["bad"]).successful
    assert rig.step()[1].weights.tolist() == [[1, 0]] * 3
    assert rig.ros.set_parameter("aggregator", "disabled_experts", [""]).successful
    rig.ros.until(lambda: rig.step()[1].weights.min() > 0)


def test_a_live_setting_takes_effect(rig):
    assert rig.ros.set_parameter("aggregator", "discount", 1).successful
    assert rig.ros.set_parameter("aggregator", "max_modes", 1).successful
    assert rig.step()[0].mode_counts.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("discount", 2, "at most 1"),
        ("deadline", "soon", "must be a number"),
        ("deadline", None, "needs a value"),
        ("pooling", "agent", "read-only"),
        ("disabled_experts", ["baad"], "did you mean `bad`"),
    ],
)
def test_a_bad_change_is_refused_with_its_reason(rig, name, value, reason):
    result = rig.ros.set_parameter("aggregator", name, value)
    assert not result.successful
    assert reason in result.reason


def test_reset_forgets_and_save_needs_a_file(rig):
    assert rig.step(frames=30)[1].shared[0] > 0.5
    assert rig.ros.call(Trigger, "aggregator/reset").success
    assert rig.step()[1].shared.tolist() == [0.5, 0.5]
    reply = rig.ros.call(Trigger, "aggregator/save")
    assert (reply.success, reply.message) == (False, "`state_file` is not set")


def test_the_aggregator_loads_no_torch(rig):
    assert "torch" not in Path(f"/proc/{rig.node.popen.pid}/maps").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "`experts` is empty"),
        (["-p", "experts:=[a,b]", "-p", "discont:=1"], "did you mean `discount`?"),
        (["-p", "experts:=[a,b]", "-p", "prior:=[1,2,3.5]"], "3 weights for 2 experts"),
        (["--params-file", "absent.yaml"], "cannot read absent.yaml"),
    ],
)
def test_a_bad_start_says_why_without_a_traceback(ros, words, message):
    node = ros.run([*PROGRAM, *words])
    assert node.wait() == 1
    assert message in node.log
    assert "Traceback" not in node.log


def test_weights_survive_kill_9_a_changed_line_up_and_a_clean_stop(ros, tmp_path):
    path = tmp_path / "new/state.json"
    rig = Rig(ros, state_file=str(path), state_period=0.1).start()
    rig.step(frames=30)
    ros.until(lambda: path.exists() and json.loads(path.read_text())["experts"]["good"])
    assert ros.call(Trigger, "aggregator/save").success
    rig.node.stop(signal.SIGKILL)

    node = ros.start("aggregator_node", experts=["new", "bad", "good"], state_file=str(path))
    ros.until(lambda: "ready" in node.log)
    new, bad, good = (rig.statuses.wait(f"aggregator: {n}")[1] for n in ("new", "bad", "good"))
    assert float(good["weight"]) > float(new["weight"]) > float(bad["weight"])
    assert node.stop(signal.SIGTERM) == 0
    assert list(json.loads(path.read_text())["experts"]) == ["new", "bad", "good"]


def test_a_damaged_state_file_is_set_aside(ros, tmp_path):
    path = tmp_path / "state.json"
    path.write_text('{"format": "traj_agg')
    rig = Rig(ros, state_file=str(path)).start()
    rig.statuses.wait("aggregator: state file", lambda _, values: "problems.unusable" in values)
    assert rig.node.stop() == 0
    (aside,) = tmp_path.glob("state.json.unusable-*")
    assert aside.read_text() == '{"format": "traj_agg'
    assert str(aside) in rig.node.log
    assert json.loads(path.read_text())["version"] == 1


def test_a_full_disk_keeps_the_old_state_and_the_output(ros, tmp_path):
    unshare_or_skip("--mount")
    disk = tmp_path / "disk"
    disk.mkdir()
    rig = Rig(ros, state_file=str(disk / "state.json"))
    command = NodeSpec("aggregator_node", "aggregator", rig.parameters).command()
    mount = 'mount -t tmpfs -o size=64k tmpfs "$0" && exec "$@"'
    rig.start(["unshare", "--mount", "sh", "-c", mount, str(disk), *command])
    inside = Path(f"/proc/{rig.node.popen.pid}/root{disk}")
    assert ros.call(Trigger, "aggregator/save").success
    old = (inside / "state.json").read_bytes()
    with pytest.raises(OSError, match="No space"):
        (inside / "filler").write_bytes(bytes(1 << 20))

    rig.step(frames=10)
    reply = ros.call(Trigger, "aggregator/save")
    assert not reply.success
    assert "No space left" in reply.message
    rig.statuses.wait("aggregator: state file", lambda status, _: "No space" in status.message)
    assert (inside / "state.json").read_bytes() == old
    assert rig.step()[1].shared[0] > 0.5


def test_it_starts_with_a_cold_cache_from_a_read_only_install_with_no_home(ros, tmp_path):
    unshare_or_skip("--mount")
    install = tmp_path / "install"
    source = Path(sys.modules["traj_agg_ros.files"].__file__).parent
    shutil.copytree(source, install / "traj_agg_ros", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(share_dir() / "package.xml", install)
    unset = ("ROS_LOG_DIR", "ROS_HOME", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {key: value for key, value in ros.environment.items() if key not in unset}
    path = os.pathsep.join([str(install), *filter(None, [environment.get("PYTHONPATH")])])
    environment.update(HOME=str(install / "absent"), PYTHONPATH=path)

    rig = Rig(ros)
    command = NodeSpec("aggregator_node", "aggregator", rig.parameters).command()
    mount = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'
    rig.start(["unshare", "--mount", "sh", "-c", mount, str(install), *command], environment)
    assert rig.step(frames=30)[1].shared[0] > 0.6
    assert rig.node.stop() == 0
    assert "Traceback" not in rig.node.log
