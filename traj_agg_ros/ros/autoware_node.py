"""Autoware's tracked and predicted objects in, and the aggregate out as predicted objects.

It is a process apart from the aggregator, so that the planner keeps its obstacles if that one dies.
"""

import time
from collections.abc import Sequence
from functools import partial

from traj_agg_ros.config.bridge_section import BRIDGE, BRIDGE_KEYS, read_bridge
from traj_agg_ros.config.parameter_file import AGGREGATOR, Section, selects
from traj_agg_ros.core.frames import SECOND, Mixture, nanoseconds
from traj_agg_ros.core.intake.checks import compile_checks
from traj_agg_ros.core.problems import OUTPUT, TRACKS, Problems, reported
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.autoware import cdr, latency
from traj_agg_ros.interfaces.autoware.bridge import Bridge
from traj_agg_ros.interfaces.autoware.definitions import installed_messages
from traj_agg_ros.interfaces.outputs import PREDICTIONS
from traj_agg_ros.msg import MixturePredictions, TrackedAgents
from traj_agg_ros.ros.autoware_options import refuse_feedback
from traj_agg_ros.ros.conversion import publish
from traj_agg_ros.ros.node import diagnostics
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.flow import Flow
from traj_agg_ros.ros.node.frame_input import FrameInput, installed_type
from traj_agg_ros.ros.node.naming import usual_name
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
        options, topics = config = read_bridge(self.read_parameters(BRIDGE_KEYS), shared)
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
        self._flow, self._tracks_came = Flow(self._objects), False
        self._own_predictor = config.own_predictor
        self._latency = latency.AddedLatency(nanoseconds(options.stamp_tolerance))
        self._times, topic = None, f"{self.get_name()}/debug/processing_time_ms"
        if kind := installed_type(latency.TYPENAME):
            self._times = create_output(self, kind, topic)
        else:
            self.get_logger().warning(f"{topic} is not published: it needs {latency.TYPENAME}")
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
        self._tracks_came, now = True, time.monotonic_ns()
        with reported(self._problems.reporter(TRACKS)):
            tracks = self._bridge.add_tracked(cdr.read_tracked(raw), now)
            self._latency.add_input(tracks.stamp, now)
            publish(self._outputs[TRACKS], tracks)
        self._send()

    def _on_predicted(self, name: str, raw: bytes) -> None:
        forward, now = partial(publish, self._outputs[name]), time.monotonic_ns()
        with reported(self._problems.reporter(name)):
            predicted = cdr.read_predicted(raw)
            if name == self._own_predictor:
                self._latency.add_input(predicted.stamp, now)
            self._bridge.add_predicted(name, predicted, now, forward)
        self._send()

    def _on_aggregate(self, mixture: Mixture) -> None:
        with reported(self._problems.reporter(OUTPUT)):
            self._bridge.add_aggregate(mixture, time.monotonic_ns())
        self._send()

    def _send(self) -> None:
        for raw in self._bridge.ready(time.monotonic_ns()):
            self._objects.publish(raw)
            self._flow.note_message()
            self._publish_time(cdr.read_stamp(raw))
        if self._bridge.outage(time.monotonic_ns()) != self._outage:
            self._diagnose()  # at once, so that the cause is known before Autoware's monitor fires
        deadline = self._bridge.next_deadline
        if deadline is None:
            self._alarm.cancel()
        else:
            self._alarm.timer_period_ns = max(deadline - time.monotonic_ns(), 1)
            self._alarm.reset()

    def _publish_time(self, stamp: int) -> None:
        """As Autoware's nodes do: in milliseconds, and stamped with the end of the work."""
        if self._times:
            message = self._times.msg_type(
                data=self._latency.milliseconds(stamp, time.monotonic_ns())
            )
            message.stamp.sec, message.stamp.nanosec = divmod(self.now(), SECOND)
            self._times.publish(message)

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
        stopped, self._tracks_came = self._flow.fault(self._tracks_came and not outage), False
        fault = rivals or stopped
        statuses.append(self._diagnostics.status(_PLANNER, {}, fault, diagnostics.ERROR))
        self._diagnostics.publish(statuses)

    def _find_rivals(self) -> str:
        """With a second publisher, the planner gets the two in turn."""
        publishers = self.get_publishers_info_by_topic(self._objects.topic_name)
        names = [usual_name(publisher.node_name) for publisher in publishers]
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
