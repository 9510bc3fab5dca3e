"""Experts and the aggregator in two network namespaces of our own, over a lossy link."""

import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from ros_harness import Process

from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.isolation import isolated_environment
from traj_agg_ros.ros.launching.processes import stop_processes
from traj_agg_ros.ros.node.dds import PROFILE_VARIABLES

LOSS = """table inet lossy { chain input { type filter hook input priority 0;
    iifname "link0" numgen random mod 100 < 5 counter drop; }; }"""

# Beside the aggregator: counts frames, and stops at one to which both remote experts contributed.
LISTENER = """
import numpy as np, rclpy
from traj_agg_ros.msg import ExpertWeights, MixturePredictions
rclpy.init()
node, mixed = rclpy.create_node("planner"), []
def check(message):
    assert np.isfinite(message.means).all()
    assert abs(sum(message.probabilities) - len(message.ids)) < 1e-3
    mixed.append(set(message.sources) == {0, 1})
node.create_subscription(MixturePredictions, "aggregate/predictions", check, 10)
while len(mixed) < 50 or sum(mixed) < 10:
    rclpy.spin_once(node)
print("mixed", sum(mixed), "of", len(mixed))
"""


@pytest.fixture
def hosts():
    """Two namespaces, joined by a veth pair and to nothing else. Each ends with its holder."""
    if not all(map(shutil.which, ("unshare", "nsenter", "ip", "nft"))):
        pytest.skip("needs util-linux, iproute2 and nftables")
    if subprocess.run(["unshare", "--net", "nft", LOSS], capture_output=True).returncode:
        pytest.skip("needs the right to make network namespaces with a packet filter")
    with ExitStack() as stack:
        pids = []
        for _ in range(2):
            command = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
            holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            stack.enter_context(holder).stdout.readline()
            pids.append(holder.pid)
        near, far = (["nsenter", f"--net=/proc/{pid}/ns/net"] for pid in pids)
        pair = f"ip link add link0 type veth peer name link0 netns {pids[1]}"
        subprocess.run([*near, *pair.split()], check=True)
        for number, host in enumerate((near, far), 1):
            up = f"ip addr add 10.77.0.{number}/24 dev link0; ip link set link0 up"
            subprocess.run([*host, "sh", "-ec", f"ip link set lo up; {up}"], check=True)
            subprocess.run([*host, "nft", LOSS], check=True)
        yield near, far


def test_sound_aggregates_flow_from_experts_across_a_lossy_link(hosts, tmp_path):
    near, far = hosts
    with isolated_environment() as isolated:
        loopback = (*PROFILE_VARIABLES, "CYCLONEDDS_URI", "ROS_LOCALHOST_ONLY")
        environment = {k: v for k, v in isolated.items() if k not in loopback}
    environment.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET",
        FASTDDS_BUILTIN_TRANSPORTS="UDPv4",  # the namespaces share /dev/shm
        ROS_LOG_DIR=str(tmp_path),
    )
    player = {"recording": "generated:highway", "wait_for": ["aggregator", "a", "b"]}
    every_mode = {"experts": ["a", "b"], "max_modes": 0}  # so that `sources` names both
    commands = [
        [*near, sys.executable, "-c", LISTENER],
        [*near, *NodeSpec("aggregator_node", "aggregator", every_mode).command()],
        [*near, *NodeSpec("player_node", "player", player).command()],
        [*far, *NodeSpec("expert_node", "a").command()],
        [*far, *NodeSpec("expert_node", "b", {"predictor": "manoeuvres"}).command()],
    ]
    planner, *nodes = [
        Process(command, environment, tmp_path / f"{index}.log")
        for index, command in enumerate(commands)
    ]
    try:
        assert planner.wait() == 0, planner.log
        assert [node.popen.poll() for node in nodes] == [None] * 4
        rules = subprocess.check_output([*near, "nft", "list", "ruleset"], text=True)
        assert "counter packets 0 " not in rules
    finally:
        stop_processes([process.popen for process in (planner, *nodes)])
