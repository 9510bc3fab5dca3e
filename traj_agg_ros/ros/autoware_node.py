"""Autoware's tracked and predicted objects in, and the aggregate out as predicted objects.

It is a process apart from the aggregator, so that the planner keeps its obstacles if that one dies.
"""

import time
from collections.abc import Sequence
from functools import partial

from traj_agg_ros.config.bridge_section import BRIDGE, BRIDGE_KEYS, read_bridge
from traj_agg_ros.config.parameter_file import AGGREGATOR, Section, selects
from traj_agg_ros.core.frames import Mixture
from traj_agg_ros.core.intake.checks import compile_checks
from traj_agg_ros.core.problems import OUTPUT, TRACKS, Problems, reported
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.bridge import Bridge
from traj_agg_ros.interfaces.autoware.definitions import installed_messages
from traj_agg_ros.interfaces.outputs import PREDICTIONS
from traj_agg_ros.msg import MixturePredictions, TrackedAgents
from traj_agg_ros.ros.autoware_options import refuse_feedback
from traj_agg_ros.ros.conversion import publish
from traj_agg_ros.ros.node import diagnostics
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.frame_input import FrameInput
from traj_agg_ros.ros.node.parameters import declare_table
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import Input, create_output

_PLANNER = "output topic"  # on /diagnostics; no expert can have this name


class AutowareNode(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__(BRIDGE, sections)
        beside = f"{self.get_namespace().rstrip('/')}/{AGGREGATOR}"
        shared = {
            k: v for nodes, part in sections if selects(nodes, beside) for k, v in part.items()
        }
        options, topics = read_bridge(self.read_parameters(BRIDGE_KEYS), shared)
        declare_table(self, options)
        places = self._resolve({TRACKS: options.tracks_topic, **topics}, options.output_topic)
        autoware = installed_messages()

        compile_checks()
        self._problems = Problems()
        self._bridge = Bridge(options, list(topics), self._problems)
        self._alarm = self.wall_timer(1.0, self._send)
        self._objects = create_output(
            self, autoware.PredictedObjects, options.output_topic, depth=1
        )
        self._outputs = {TRACKS: create_output(self, TrackedAgents, "tracks")}
        Input(self, autoware.TrackedObjects, places[TRACKS], self._on_tracked, raw=True)
        for name in topics:
            topic = f"experts/{name}/predictions"
            self._outputs[name] = create_output(self, MixturePredictions, topic)
            receive = partial(self._on_predicted, name)
            Input(self, autoware.PredictedObjects, places[name], receive, raw=True)
        report = self._problems.reporter(OUTPUT)
        aggregate = FrameInput(self, Mixture, PREDICTIONS, self._on_aggregate, report)
        places[OUTPUT] = aggregate.topic
        self._places = places
        output = {_PLANNER: self._objects.topic_name}
        self._diagnostics = diagnostics.Diagnostics(self, self._problems, places | output)
        self._rivals, self._outage, self._guarded = "", "", options.guarded_expert
        self.wall_timer(diagnostics.PERIOD, self._diagnose)
        self.get_logger().info(f"ready, publishing on {self._objects.topic_name}")

    def _resolve(self, inputs: dict[str, str], output: str) -> dict[str, str]:
        """Each input's full topic name."""
        try:
            places = {source: self.resolve_topic_name(topic) for source, topic in inputs.items()}
            output = self.resolve_topic_name(output)
        except RuntimeError as error:
            raise UserError(f"a topic's name is not valid: {error}") from None
        refuse_feedback(places, output)
        return places

    def _on_tracked(self, raw: bytes) -> None:
        with reported(self._problems.reporter(TRACKS)):
            tracks = self._bridge.add_tracked(cdr.read_tracked(raw), time.monotonic_ns())
            publish(self._outputs[TRACKS], tracks)
        self._send()

    def _on_predicted(self, name: str, raw: bytes) -> None:
        forward = partial(publish, self._outputs[name])
        with reported(self._problems.reporter(name)):
            self._bridge.add_predicted(name, cdr.read_predicted(raw), time.monotonic_ns(), forward)
        self._send()

    def _on_aggregate(self, mixture: Mixture) -> None:
        with reported(self._problems.reporter(OUTPUT)):
            self._bridge.add_aggregate(mixture, time.monotonic_ns())
        self._send()

    def _send(self) -> None:
        for raw in self._bridge.ready(time.monotonic_ns()):
            self._objects.publish(raw)
        if self._bridge.outage(time.monotonic_ns()) != self._outage:
            self._diagnose()  # at once, so that the cause is known before Autoware's monitor fires
        deadline = self._bridge.next_deadline
        if deadline is None:
            self._alarm.cancel()
        else:
            self._alarm.timer_period_ns = max(deadline - time.monotonic_ns(), 1)
            self._alarm.reset()

    def _diagnose(self) -> None:
        outage = self._bridge.outage(time.monotonic_ns())
        if outage and not self._outage:
            self.get_logger().error(outage)
        self._outage = outage
        mismatches, statuses = {topic.topic: topic.mismatch for topic in self.inputs}, []
        for source, topic in self._places.items():
            fault, level = mismatches[topic] or self._absence(topic), diagnostics.WARN
            if outage and source == self._guarded:
                fault, level = "; ".join(filter(None, [outage, fault])), diagnostics.ERROR
            statuses.append(self._diagnostics.status(source, {}, fault, level))
        rivals = self._find_rivals()
        if rivals and rivals != self._rivals:
            self.get_logger().error(f"{self._objects.topic_name}: {rivals}")
        self._rivals = rivals
        statuses.append(self._diagnostics.status(_PLANNER, {}, rivals, diagnostics.ERROR))
        self._diagnostics.publish(statuses)

    def _find_rivals(self) -> str:
        """With a second publisher, the planner gets the two in turn."""
        names = [p.node_name for p in self.get_publishers_info_by_topic(self._objects.topic_name)]
        if len(names) < 2:
            return ""
        if self.get_name() in names:
            names.remove(self.get_name())
        return (
            f"another node also publishes here ({', '.join(sorted(names))}): move its output to"
            " the topic in `expert_topics`, or launch with shadow:=true"
        )

    def _absence(self, topic: str) -> str:
        return "" if self.count_publishers(topic) else "silent: no publisher"


def main() -> int:
    return run_node(AutowareNode)
