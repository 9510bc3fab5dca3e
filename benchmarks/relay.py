"""For benchmarks/dds.py: nodes that move the aggregator's bytes and compute nothing.

`typed` is a relay as rclpy's users write one: it takes messages, and joins their arrays, so it
sends every mode. `raw` is the floor: it converts nothing, and puts the stamp on two ready-made
messages, which are as small as the aggregator's.
Both take each message through rclpy's executor.
"""

import sys
from array import array
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

from rclpy.serialization import serialize_message
from traj_agg_ros.msg import ExpertWeights, MixturePredictions, TrackedAgents

from benchmarks.core import feed
from benchmarks.load import Load
from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.interfaces.messages import stamp_of
from traj_agg_ros.ros.conversion import to_message
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import Input, create_output

AGENTS, EXPERTS = 100, 4
STAMP = slice(4, 12)  # of a serialised message that starts with a header


class Relay(BaseNode):
    def __init__(self, raw: bool, sections: Sequence[Section]) -> None:
        super().__init__("relay", sections)
        load = Load(AGENTS, EXPERTS)
        settings = Settings() if raw else Settings(max_modes=0)
        aggregate = feed(Aggregator(load.names, settings), *load.next())
        self._messages = [to_message(aggregate.mixture), to_message(aggregate.weights)]
        self._bytes = [memoryview(serialize_message(message)) for message in self._messages]
        self._outputs = [
            create_output(self, MixturePredictions, "aggregate/predictions"),
            create_output(self, ExpertWeights, "aggregate/weights"),
        ]
        self._arrived: defaultdict[object, list[Any]] = defaultdict(list)
        Input(self, TrackedAgents, "tracks", lambda _: None, raw=raw)
        take = self._take_bytes if raw else self._take_message
        for name in load.names:
            Input(self, MixturePredictions, f"experts/{name}/predictions", take, raw=raw)

    def _take_bytes(self, data: bytes) -> None:
        if self._whole_frame(data[STAMP], data):
            for output, ready_made in zip(self._outputs, self._bytes, strict=True):
                output.publish(b"".join((data[: STAMP.stop], ready_made[STAMP.stop :])))

    def _take_message(self, message: Any) -> None:
        if answers := self._whole_frame(stamp_of(message), message):
            for name in ("means", "covariances"):
                joined = array("f")
                for answer in answers:
                    joined += getattr(answer, name)
                setattr(self._messages[0], name, joined)
            for output, outgoing in zip(self._outputs, self._messages, strict=True):
                outgoing.header = message.header
                output.publish(outgoing)

    def _whole_frame(self, stamp: object, answer: Any) -> list[Any]:
        self._arrived[stamp].append(answer)
        return self._arrived.pop(stamp) if len(self._arrived[stamp]) == EXPERTS else []


if __name__ == "__main__":
    sys.exit(run_node(partial(Relay, sys.argv.pop(1) == "raw")))
