"""A node's first seconds, when numba's cache is cold."""

import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from ros_rig import Rig, prediction, tracks_at

from traj_agg_ros.interfaces.messages import read_mixture, read_weights
from traj_agg_ros.ros.launching.graph import NodeSpec


def start_cold(ros, folder, executable="aggregator_node", setup="", **parameters):
    command = NodeSpec(executable, executable.removesuffix("_node"), parameters).command()
    command[2] = setup + command[2]
    return ros.run(command, {**ros.environment, "NUMBA_CACHE_DIR": str(folder / "cache")})


def warm_up_that(statement):
    """Code for the node's process. It decides when the compiler ends, on any machine."""
    return (
        "import os, time, traj_agg_ros.core.warmup as w\n"
        f"def warm_up(real=w.warm_up):\n {statement}\n real()\n"
        "w.warm_up = warm_up\n"
    )


def test_one_experts_prediction_is_passed_on_until_the_kernels_are_ready(ros, tmp_path):
    rig, gate = Rig(ros), tmp_path / "gate"
    held = warm_up_that(f"while not os.path.exists({str(gate)!r}): time.sleep(0.05)")
    node = start_cold(ros, tmp_path, setup=held, prior=[1, 2], **rig.parameters)
    ros.connect()
    ros.until(lambda: rig.mixtures and rig.weights, repeat=rig.send)
    mixture, weights = rig.step(frames=3)
    np.testing.assert_array_equal(mixture.means, prediction(tracks_at(0), 6.0).means)
    assert (mixture.sources.tolist(), weights.weights.tolist()) == ([1] * 3, [[0, 1]] * 3)
    status, _ = rig.statuses.wait(
        "aggregator: aggregate", lambda s, _: "compiling" in s.message, rig.send
    )
    assert status.level == status.WARN
    assert "cache has no kernels of this version" in status.message

    gate.touch()
    rig.mixtures.clear()
    sent = []
    # No frame is lost while it compiles, or as it switches.
    ros.until(lambda: "ready" in node.log, lambda: sent.append(rig.step()[0].stamp), timeout=600)
    assert rig.step(frames=30)[1].weights[0, 0] > 0.6
    assert [read_mixture(message).stamp for message in rig.mixtures[: len(sent)]] == sent


def test_if_compiling_fails_predictions_are_still_passed_on(ros, tmp_path):
    rig = Rig(ros)
    failing = warm_up_that("raise OSError('no LLVM')")
    start_cold(ros, tmp_path, setup=failing, **rig.parameters)
    status, _ = rig.statuses.wait(
        "aggregator: aggregate", lambda s, _: "no LLVM" in s.message, rig.send
    )
    assert status.level == status.ERROR
    assert read_weights(ros.until(lambda: rig.weights, rig.send)[-1]).weights.sum() == 3


@pytest.mark.parametrize(
    ("executable", "parameters", "compiled"),
    [
        ("aggregator_node", {"experts": ["a"]}, 1),
        ("aggregator_node", {"experts": ["a"]}, 5),
        ("expert_node", {}, 1),
    ],
)
def test_ctrl_c_while_compiling_ends_a_node_without_a_traceback(
    ros, tmp_path, executable, parameters, compiled
):
    node = start_cold(ros, tmp_path, executable, **parameters)
    ros.until(lambda: len([*tmp_path.glob("cache/*/*.nbi")]) >= compiled)
    assert node.stop(signal.SIGINT) == 0
    assert "Traceback" not in node.log
    assert "ready" not in node.log


def test_ctrl_c_during_the_imports_ends_a_node_without_a_traceback(ros, tmp_path):
    interrupt = (
        "import os, sys\n"
        "sys.addaudithook(lambda event, given: event == 'import' and given[0] == 'numba'"
        " and os.kill(os.getpid(), 2))\n"
    )
    node = start_cold(ros, tmp_path, setup=interrupt, experts=["a"])
    assert (node.wait(), node.log) == (0, "")
