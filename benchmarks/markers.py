"""The marker node, as a real process, on 100 agents of 24 modes at 10 Hz."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from traj_agg_ros.msg import ExpertWeights, MixturePredictions, TrackedAgents
from visualization_msgs.msg import MarkerArray

from benchmarks.measure import Row
from traj_agg_ros.core import Mixture
from traj_agg_ros.core.frames import Weights
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.ros.conversion import to_message
from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.isolation import isolated_environment
from traj_agg_ros.ros.launching.processes import start_process, stop_processes
from traj_agg_ros.ros.marker_node import CENTRED_TOPIC

AGENTS, EXPERTS, MODES, STEPS = 100, 4, 24, 30
FRAMES, PERIOD = 100, 0.1
TOPICS = {
    "tracks": TrackedAgents,
    "aggregate/predictions": MixturePredictions,
    "aggregate/weights": ExpertWeights,
}


def run() -> Iterator[Row]:
    with isolated_environment() as environment, tempfile.TemporaryDirectory() as folder:
        environment = {**environment, "ROS_LOG_DIR": folder}
        context = rclpy.Context()
        with mock.patch.dict(os.environ, environment):
            rclpy.init(args=[], context=context)
            node = rclpy.create_node("viewer", context=context)
        command = NodeSpec("marker_node", "markers").command()
        process = start_process(command, environment, Path(folder) / "markers.log")
        try:
            yield from _measure(node, psutil.Process(process.pid))
        finally:
            stop_processes([process])
            node.destroy_node()
            context.try_shutdown()


def _measure(node: Node, process: psutil.Process) -> Iterator[Row]:
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    outputs = [node.create_publisher(kind, topic, 10) for topic, kind in TOPICS.items()]
    frames = _frames()

    def spin(seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            executor.spin_once(left)

    def play(count: int) -> float:
        """The node's share of a core, in percent."""
        start, used = time.monotonic(), sum(process.cpu_times()[:2])
        for index, messages in enumerate(frames[:count]):
            for output, message in zip(outputs, messages, strict=True):
                output.publish(message)
            spin(start + (index + 1) * PERIOD - time.monotonic())
        return 100 * (sum(process.cpu_times()[:2]) - used) / (time.monotonic() - start)

    def play_until(condition: Callable[[], object]) -> None:
        end = time.monotonic() + 120
        while not condition():
            if time.monotonic() > end:
                raise TimeoutError("the marker node did not answer")
            play(1)

    play_until(lambda: node.count_publishers(CENTRED_TOPIC))
    spin(1.0)
    yield Row("Markers: CPU while nobody subscribes", play(FRAMES // 2), "% of a core", at_most=2)

    heard: list[bytes] = []
    node.create_subscription(MarkerArray, CENTRED_TOPIC, heard.append, 10, raw=True)
    play_until(lambda: len(heard) > 10)
    spin(0.5)
    heard.clear()
    load = play(FRAMES)
    spin(0.5)
    yield Row("Markers: rate with 100 agents", len(heard) / FRAMES / PERIOD, "Hz", at_least=9.9)
    yield Row("Markers: CPU with 100 agents", load, "% of a core")


def _frames() -> list[list[object]]:
    paths = np.random.default_rng(0).normal(1, 0.3, (AGENTS, MODES, STEPS, 3)).cumsum(axis=2)
    sources = np.arange(AGENTS * MODES, dtype=np.uint16) % EXPERTS
    names, shares = tuple("abcd"), np.full((AGENTS, EXPERTS), 1 / EXPERTS)
    frames = []
    for tracks in generate("highway", FRAMES * PERIOD, AGENTS, 0).frames[:FRAMES]:
        mixture = Mixture.from_paths(tracks, 0.1, paths, covariances=[2, 0.5, 1, 1])
        mixture.sources = sources
        weights = Weights(tracks.stamp, names, shares[0], tracks.ids, shares)
        frames.append([to_message(frame) for frame in (tracks, mixture, weights)])
    return frames
