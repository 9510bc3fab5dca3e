"""The aggregator's node over real DDS: latency against a relay, lost frames, and idle CPU."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from subprocess import Popen
from typing import Any

import numpy as np

from benchmarks.core import WARM_FRAMES
from benchmarks.load import Load
from benchmarks.measure import Row
from benchmarks.private_ros import private_ros
from traj_agg_ros.core.warmup import warm_up
from traj_agg_ros.interfaces.messages import stamp_of
from traj_agg_ros.ros.launching.graph import NodeSpec
from traj_agg_ros.ros.launching.processes import start_process, stop_processes
from traj_agg_ros.ros.node.memory import settle_memory

FRAMES, SLOW_FRAMES = 1500, 400
PERIOD = 0.0997  # not a round one, or a node's own timers would always or never meet a frame
FAST_CLOCK = """
import time, rclpy
from rosgraph_msgs.msg import Clock
rclpy.init()
publisher = rclpy.create_node("clock").create_publisher(Clock, "/clock", 1)
message, start = Clock(), time.monotonic()
for tick in range(600_000):
    time.sleep(max(start + tick / 1000 - time.monotonic(), 0))
    message.clock.sec, message.clock.nanosec = divmod(tick * 10**6, 10**9)
    publisher.publish(message)
"""


class Route:
    """The tracker, the experts and the planner of one namespace, in plain rclpy."""

    def __init__(self, node: Any, namespace: str, slow: float = 0.0, vehicle: bool = False) -> None:
        """`slow` is the seconds that the first expert takes, to the next frame or later.

        On a `vehicle`, the planner takes the scene, and a recorder the state.
        """
        from traj_agg_ros.msg import (
            AggregatorState,
            ExpertWeights,
            MixturePredictions,
            PredictedScene,
            TrackedAgents,
        )

        self._load, self._slow = Load(100, 4), slow
        self._underway: deque[tuple[float, Any]] = deque()
        self._tracks = node.create_publisher(TrackedAgents, f"{namespace}/tracks", 10)
        self._experts = [
            node.create_publisher(MixturePredictions, f"{namespace}/experts/{name}/predictions", 10)
            for name in self._load.names
        ]
        kind, topic = (PredictedScene, "scene") if vehicle else (MixturePredictions, "predictions")
        topic = f"{namespace}/aggregate/{topic}"
        self._planner = node.create_subscription(kind, topic, self._receive, 10)
        if vehicle:
            topic = f"{namespace}/aggregate/state"
            node.create_subscription(AggregatorState, topic, lambda _: None, 10, raw=True)
        topic = f"{namespace}/aggregate/weights"
        self._weights = node.create_subscription(ExpertWeights, topic, self._check, 10)
        self._sent: dict[int, float] = {}
        self._received: dict[int, float] = {}
        self._whole: set[int] = set()

    @property
    def latencies(self) -> list[float]:
        """Of the frames that had every expert."""
        return [latency for stamp, latency in self._received.items() if stamp in self._whole]

    def is_connected(self) -> bool:
        listened_to = all(p.get_subscription_count() for p in (self._tracks, *self._experts))
        return listened_to and all(s.get_publisher_count() for s in (self._planner, self._weights))

    def send(self) -> None:
        from traj_agg_ros.ros.conversion import to_message

        tracks, answers = self._load.next()
        self._tracks.publish(to_message(tracks))
        messages = [to_message(answer) for answer in answers]
        time.sleep(0.01)  # a quick expert's own work
        self._sent[tracks.stamp] = time.perf_counter()
        if self._slow:
            self._underway.append((time.perf_counter() + self._slow, messages[0]))
        for publisher, message in list(zip(self._experts, messages, strict=True))[
            bool(self._slow) :
        ]:
            publisher.publish(message)

    def send_slow_answers(self) -> None:
        while self._underway and self._underway[0][0] <= time.perf_counter():
            self._experts[0].publish(self._underway.popleft()[1])

    def is_awaited(self) -> bool:
        """Whether the last frame is still on its way, and is not yet taken for lost."""
        return any(time.perf_counter() - sent < PERIOD for sent in self._sent.values())

    def forget(self) -> None:
        self._sent.clear()
        self._received.clear()

    def _receive(self, message: Any) -> None:
        if (stamp := stamp_of(message)) in self._sent:
            self._received[stamp] = time.perf_counter() - self._sent.pop(stamp)

    def _check(self, message: Any) -> None:
        """Merged modes do not tell which experts were mixed, but an absent one has no weight."""
        if np.count_nonzero(message.weights) == 100 * 4:
            self._whole.add(stamp_of(message))


def cpu_seconds(process: Popen[bytes]) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def cpu_share(process: Popen[bytes], work: Callable[[], object]) -> float:
    used, start = cpu_seconds(process), time.monotonic()
    work()
    return 100 * (cpu_seconds(process) - used) / (time.monotonic() - start)


def run() -> Iterator[Row]:
    if not find_spec("rclpy"):
        print("  skipped: ROS is not installed")
        return
    import rclpy

    warm_up()  # or a node with a cold cache would be timed while it compiles
    with ExitStack() as stack:
        environment, logs = stack.enter_context(private_ros())
        client = rclpy.create_node("client")
        stack.callback(client.destroy_node)
        executor = rclpy.get_global_executor()
        executor.add_node(client)
        settle_memory()  # a slow client would flatter the ratio
        processes: list[Popen[bytes]] = []
        stack.callback(stop_processes, processes)

        def start(*command: str) -> Popen[bytes]:
            processes.append(start_process(command, environment, logs / "nodes.log"))
            return processes[-1]

        def aggregator(namespace: str, **parameters: object) -> Popen[bytes]:
            parameters["experts"] = Load(1, 4).names
            node = NodeSpec("aggregator_node", "aggregator", parameters)
            return start(*node.command(), "-r", f"__ns:={namespace}")

        def spin(period: float, turns: Iterable[Callable[[], object]] = (int,)) -> None:
            """Take one of the `turns` at the end of each period."""
            rang = []
            timer = client.create_timer(period, lambda: rang.append(True))
            for turn in turns:
                while not rang:
                    executor.spin_once()
                rang.clear()
                turn()
            client.destroy_timer(timer)

        def drive(routes: Sequence[Route], frames: int) -> None:
            """Each route at 10 Hz. They take turns, so all meet the same noise."""

            def turn(route: Route) -> None:
                route.send()
                # The next turn would hold this process up, and be counted as this one's latency.
                while route.is_awaited():
                    executor.spin_once()
                for other in routes:
                    other.send_slow_answers()

            spin(PERIOD / len(routes), [partial(turn, route) for route in routes] * frames)
            spin(0.5)

        def warm(routes: Sequence[Route]) -> None:
            give_up = time.monotonic() + 300
            while not all(route.is_connected() for route in routes):
                if time.monotonic() > give_up or any(p.poll() for p in processes):
                    raise RuntimeError((logs / "nodes.log").read_text())
                spin(0.1)
            drive(routes, WARM_FRAMES)
            for route in routes:
                route.forget()

        node = aggregator("/ours")
        for kind in ("typed", "raw"):
            relay = [sys.executable, "-m", "benchmarks.relay", kind]
            start(*relay, "--ros-args", "-r", f"__ns:=/{kind}")
        routes = ours, _, _ = [Route(client, f"/{name}") for name in ("ours", "typed", "raw")]
        warm(routes)
        began = time.monotonic()
        drive(routes, FRAMES)
        yield Row("frames sent to each node", FRAMES / (time.monotonic() - began), "Hz")
        for name, rank in (("median", 50), ("99th percentile", 99)):
            mine, typed, raw = (np.percentile(route.latencies, rank) for route in routes)
            yield Row(f"experts' publish to the planner's receipt, {name}", mine * 1e3, "ms")
            yield Row("  against a relay of messages", mine / typed, "x", at_most=1.5)
            yield Row("  against a relay of raw bytes", mine / raw, "x")
        lost = FRAMES - len(ours.latencies)
        yield Row(f"frames lost or incomplete, of {FRAMES}", lost, "", at_most=0)
        yield Row("idle, share of a core", cpu_share(node, lambda: spin(10)), "%", at_most=2)

        stop_processes(processes)
        processes.clear()
        for name in ("/quick", "/slow", "/vehicle"):
            aggregator(name)
        quick, slow = Route(client, "/quick"), Route(client, "/slow", slow=0.245)
        routes = [quick, slow, vehicle := Route(client, "/vehicle", vehicle=True)]
        warm(routes)
        drive(routes, SLOW_FRAMES)
        for name, rank in (("median", 50), ("90th percentile", 90)):
            ratio = np.percentile(slow.latencies, rank) / np.percentile(quick.latencies, rank)
            yield Row(
                f"one expert takes 250 ms: latency against none, {name}", ratio, "x", at_most=1.1
            )
        for name, rank in (("median", 50), ("99th percentile", 99)):
            ratio = np.percentile(vehicle.latencies, rank) / np.percentile(quick.latencies, rank)
            yield Row(f"scene and state, against the predictions alone, {name}", ratio, "x")
        lost = SLOW_FRAMES - len(slow.latencies)
        yield Row(f"frames lost or without the slow expert, of {SLOW_FRAMES}", lost, "", at_most=0)

        stop_processes(processes)
        processes.clear()
        node, clocked = aggregator("/clocked", use_sim_time=True), Route(client, "/clocked")
        start(sys.executable, "-c", FAST_CLOCK)
        warm([clocked])
        drive([clocked], 100)
        lost = 100 - len(clocked.latencies)
        yield Row("with /clock at 1 kHz: frames lost or incomplete, of 100", lost, "", at_most=0)
        idle = cpu_share(node, lambda: spin(5))
        yield Row("  share of a core that the clock alone takes", idle, "%", at_most=20)
