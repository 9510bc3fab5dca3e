"""With a cold numba cache: how soon frames flow, against a bare relay, and how soon they mix."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.load import Load
from benchmarks.measure import Row
from benchmarks.private_ros import private_ros
from traj_agg_ros.interfaces.messages import stamp_of
from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.processes import start_process, stop_processes

BARE_RELAY = """
import rclpy
from traj_agg_ros.msg import MixturePredictions as M
rclpy.init()
node = rclpy.create_node("relay")
output = node.create_publisher(M, "aggregate/predictions", 10)
node.create_subscription(M, "experts/expert_0/predictions", output.publish, 10)
rclpy.spin(node)
"""


def run() -> Iterator[Row]:
    if not find_spec("rclpy"):
        print("  skipped: ROS is not installed")
        return
    with private_ros() as (environment, folder):
        cold = {**environment, "NUMBA_CACHE_DIR": str(folder / "cache")}
        relay = _watch([sys.executable, "-c", BARE_RELAY], cold, folder / "log", "/relay", 1)
        node = NodeSpec("aggregator_node", "aggregator", {"experts": Load(1, 2).names}).command()
        ours = _watch(node, cold, folder / "log", "/cold", 2)
        warm = _watch(node, cold, folder / "log", "/warm", 2)
    yield Row("a bare relay's first frame", relay[0, 0], "s")
    yield Row("ours with a cold cache, later by", ours[0, 0] - relay[0, 0], "s", at_most=4)
    yield Row("  the first mixed frame", ours[-1, 0], "s")
    yield Row("  latency meanwhile, median", 1e3 * np.median(ours[:, 1]), "ms")
    yield Row("  latency meanwhile, 99th percentile", 1e3 * np.percentile(ours[:, 1], 99), "ms")
    yield Row("  frames lost meanwhile", np.ptp(ours[:, 2]) + 1 - len(ours), "", at_most=0)
    yield Row("ours with a warm cache: the first mixed frame", warm[-1, 0], "s")


def _watch(
    command: Sequence[str], environment: Mapping[str, str], log: Path, namespace: str, experts: int
) -> Any:
    """Each frame's seconds since the start, latency and number, up to the first of all experts."""
    import rclpy
    from traj_agg_ros.msg import MixturePredictions, TrackedAgents

    from traj_agg_ros.ros.conversion import to_message

    client, load = rclpy.create_node("client", namespace=namespace), Load(100, 2)
    topics = [f"experts/{name}/predictions" for name in load.names]
    publishers = [client.create_publisher(TrackedAgents, "tracks", 10)]
    publishers += [client.create_publisher(MixturePredictions, topic, 10) for topic in topics]
    sent: dict[int, tuple[float, int]] = {}
    heard: list[tuple[float, float, int, int]] = []

    def send() -> None:
        tracks, answers = load.next()
        sent[tracks.stamp] = time.monotonic(), len(sent)
        for publisher, frame in zip(publishers, [tracks, *answers], strict=True):
            publisher.publish(to_message(frame))

    def receive(message: Any) -> None:
        now, (then, number) = time.monotonic(), sent[stamp_of(message)]
        heard.append((now - started, now - then, number, len(set(message.sources)) or 1))

    client.create_timer(0.1, send)
    client.create_subscription(MixturePredictions, "aggregate/predictions", receive, 10)
    started = time.monotonic()
    process = start_process([*command, "--ros-args", "-r", f"__ns:={namespace}"], environment, log)
    try:
        while not heard or heard[-1][3] < experts:
            if process.poll() is not None or time.monotonic() > started + 300:
                raise RuntimeError(log.read_text())
            rclpy.spin_once(client, timeout_sec=0.1)
    finally:
        stop_processes([process])
        client.destroy_node()
    return np.array(heard)
