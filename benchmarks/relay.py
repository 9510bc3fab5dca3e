"""The floor for benchmarks/dds.py: a node that moves the aggregator's bytes and computes nothing.

It neither converts what it takes nor builds what it sends: it stamps two ready-made messages.
"""

import sys
from collections import Counter
from collections.abc import Sequence

from rclpy.serialization import serialize_message
from traj_agg_ros.msg import ExpertWeights, MixturePredictions, TrackedAgents

from benchmarks.core import feed
from benchmarks.load import Load
from traj_agg_ros.core import Aggregator
from traj_agg_ros.parameter_file import Section
from traj_agg_ros.ros.conversion import to_message
from traj_agg_ros.ros.node import BaseNode, run_node
from traj_agg_ros.ros.topics import Input, create_output

AGENTS, EXPERTS = 100, 4
STAMP = slice(4, 12)  # of a serialised message that starts with a header


class Relay(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__("relay", sections)
        load = Load(AGENTS, EXPERTS)
        aggregate = feed(Aggregator(load.names), *load.next())
        self._outputs = [
            (create_output(self, kind, topic), memoryview(serialize_message(to_message(frame))))
            for kind, topic, frame in (
                (MixturePredictions, "aggregate/predictions", aggregate.mixture),
                (ExpertWeights, "aggregate/weights", aggregate.weights),
            )
        ]
        self._arrived: Counter[bytes] = Counter()
        Input(self, TrackedAgents, "tracks", self._take, raw=True)
        for name in load.names:
            Input(self, MixturePredictions, f"experts/{name}/predictions", self._take, raw=True)

    def _take(self, data: bytes) -> None:
        self._arrived[data[STAMP]] += 1
        if self._arrived[data[STAMP]] == EXPERTS + 1:
            for publisher, message in self._outputs:
                publisher.publish(b"".join((data[: STAMP.stop], message[STAMP.stop :])))


if __name__ == "__main__":
    sys.exit(run_node(Relay))
