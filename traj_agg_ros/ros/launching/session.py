"""Runs a graph without `ros2 launch`, on a private DDS domain, and records what it sees."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from subprocess import Popen
from typing import Any
from unittest.mock import patch

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message

from traj_agg_ros.config.parameter_file import EVERY_NODE
from traj_agg_ros.core.frames import Mixture, Tracks, Weights
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.messages import read_weights
from traj_agg_ros.interfaces.outputs import WEIGHTS
from traj_agg_ros.msg import ExpertWeights
from traj_agg_ros.recordings.bags import BagWriter
from traj_agg_ros.ros.conversion import message_type
from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.isolation import isolated_environment
from traj_agg_ros.ros.launching.processes import start_process, stop_processes
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.process import start_ros
from traj_agg_ros.ros.node.qos import Input

RECORDER = "recorder"


class _Recorder(BaseNode):
    """Leaves out the aggregate, which is as large as all of its inputs and can be replayed."""

    def __init__(
        self, experts: Sequence[str], bag: BagWriter, show: Callable[[Weights], object]
    ) -> None:
        super().__init__(RECORDER, [(EVERY_NODE, {"use_sim_time": True})])
        self._bag, self._show = bag, show
        kinds = {
            "tracks": Tracks,
            **{f"experts/{name}/predictions": Mixture for name in experts},
            WEIGHTS: Weights,
        }
        for topic, kind in kinds.items():
            write = partial(self._write, topic, kind)
            Input(self, message_type(kind), topic, write, depth=100, raw=True)

    def _write(self, topic: str, kind: type, data: Any) -> None:
        self._bag.write_raw(topic, kind, data, self.now())
        if kind is Weights:
            self._show(read_weights(deserialize_message(data, ExpertWeights)))


def run_session(
    graph: Sequence[NodeSpec],
    experts: Sequence[str],
    bag: Path,
    logs: Path,
    say: Callable[[str], object],
    show: Callable[[Weights], object],
) -> None:
    """Run until the player ends. Its `wait_for` should include RECORDER."""
    logs.mkdir(parents=True, exist_ok=True)
    processes: dict[str, Popen[bytes]] = {}
    with ExitStack() as stack:
        environment = stack.enter_context(isolated_environment())
        environment["ROS_LOG_DIR"] = str(logs / "ros")
        stack.callback(stop_processes, processes.values())
        for node in graph:
            own = {**environment, **node.environment}
            processes[node.name] = start_process(node.command(), own, logs / f"{node.name}.log")
        say(
            f"Started {', '.join(processes)}, on this machine only: "
            f"ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"
        )

        stack.enter_context(patch.dict(os.environ, environment, clear=True))
        stack.callback(rclpy.try_shutdown)
        start_ros([RECORDER])
        recorder = _Recorder(experts, stack.enter_context(BagWriter(bag)), show)
        stack.callback(recorder.destroy_node)
        executor = SingleThreadedExecutor()
        executor.add_node(recorder)
        while not _has_ended(processes, logs):
            executor.spin_once()


def _has_ended(processes: Mapping[str, Popen[bytes]], logs: Path) -> bool:
    for name, process in processes.items():
        if (code := process.poll()) == 0 and name == "player":
            return True
        if code is not None:
            log = logs / f"{name}.log"
            last = "".join(log.read_text(errors="replace").splitlines()[-1:])
            raise UserError(f"`{name}` ended with code {code}; see {log}\n{last}")
    return False
