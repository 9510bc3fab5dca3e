"""Autoware's tracked and predicted objects in, and the aggregate out as predicted objects.

It is a process apart from the aggregator, so that the planner keeps its obstacles if that one dies.
"""

import time
from collections.abc import Sequence
from functools import partial

from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.core.frames import Mixture, nanoseconds
from traj_agg_ros.core.intake.checks import check_mixture, compile_checks
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.definitions import installed_messages
from traj_agg_ros.interfaces.autoware.incoming import to_mixture, to_tracks
from traj_agg_ros.interfaces.autoware.outbox import Outbox
from traj_agg_ros.msg import MixturePredictions, TrackedAgents
from traj_agg_ros.ros.autoware_options import (
    BRIDGE,
    BRIDGE_KEYS,
    refuse_feedback,
    split_bridge_values,
)
from traj_agg_ros.ros.conversion import to_message
from traj_agg_ros.ros.node import diagnostics
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.frame_input import FrameInput
from traj_agg_ros.ros.node.parameters import declare_table
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import Input, create_output
from traj_agg_ros.ros.node.reporting import reported

_AGGREGATE = "aggregate"  # no expert can have this name


class AutowareNode(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__(BRIDGE, sections)
        options, topics = split_bridge_values(self.read_parameters(BRIDGE_KEYS))
        declare_table(self, options)
        places = self._resolve({TRACKS: options.tracks_topic, **topics}, options.output_topic)
        autoware = installed_messages()

        compile_checks()
        self._problems = Problems()
        self._outbox = Outbox(
            [_AGGREGATE, *topics],
            nanoseconds(options.timeout),
            nanoseconds(options.stamp_tolerance),
            options.straight_horizon,
        )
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
        receive, report = (
            partial(self._on_answer, _AGGREGATE),
            partial(self._problems.add, _AGGREGATE),
        )
        places[_AGGREGATE] = FrameInput(
            self, Mixture, "aggregate/predictions", receive, report
        ).topic
        self._places = places
        self._diagnostics = diagnostics.Diagnostics(self, self._problems, places)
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
        with reported(partial(self._problems.add, TRACKS)):
            tracked = cdr.read_tracked(raw)
            tracks = to_tracks(tracked)
            self._outputs[TRACKS].publish(to_message(tracks))
            self._outbox.add_tracked(tracked, tracks, time.monotonic_ns())
            self._send()

    def _on_predicted(self, name: str, raw: bytes) -> None:
        with reported(partial(self._problems.add, name)):
            mixture = to_mixture(cdr.read_predicted(raw))
            self._outputs[name].publish(to_message(mixture))
            self._on_answer(name, mixture)

    def _on_answer(self, source: str, mixture: Mixture) -> None:
        with reported(report := partial(self._problems.add, source)):
            self._outbox.add_answer(source, check_mixture(mixture, report), time.monotonic_ns())
            self._send()

    def _send(self) -> None:
        for message, sources in self._outbox.ready(time.monotonic_ns()):
            self._objects.publish(cdr.write_predicted(message))
            if message.objects and _AGGREGATE not in sources:
                instead = f"those of {', '.join(sources)}" if sources else "straight ones"
                detail = (
                    f"none came within `timeout`; in place of its paths the planner got {instead}"
                )
                self._problems.add(_AGGREGATE, "no_aggregate", detail)
        deadline = self._outbox.next_deadline
        if deadline is None:
            self._alarm.cancel()
        else:
            self._alarm.timer_period_ns = max(deadline - time.monotonic_ns(), 1)
            self._alarm.reset()

    def _diagnose(self) -> None:
        faults = {topic.topic: topic.mismatch for topic in self.inputs}
        if self.count_publishers(output := self._objects.topic_name) > 1:
            faults[self._places[_AGGREGATE]] = f"another node also publishes on {output}: remap it"
        self._diagnostics.publish(
            self._diagnostics.status(source, {}, faults[topic] or self._absence(topic))
            for source, topic in self._places.items()
        )

    def _absence(self, topic: str) -> str:
        return "" if self.count_publishers(topic) else "silent: no publisher"


def main() -> int:
    return run_node(AutowareNode)
