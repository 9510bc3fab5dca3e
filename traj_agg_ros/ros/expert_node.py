"""Hosts one predictor. The node's name is the expert's name."""

import time
from collections.abc import Sequence

from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.config.schema import EXPERT_KEYS
from traj_agg_ros.core.frames import Signals, Tracks, Transforms
from traj_agg_ros.core.problems import TRACKS, TRANSFORMS
from traj_agg_ros.experts.host import PREDICTOR, Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.msg import MixturePredictions
from traj_agg_ros.ros.conversion import publish
from traj_agg_ros.ros.launching.respawning import BROKE_DOWN
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.diagnostics import ERROR, PERIOD, Diagnostics
from traj_agg_ros.ros.node.flow import Flow
from traj_agg_ros.ros.node.frame_input import FrameInput
from traj_agg_ros.ros.node.parameters import declare_table
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import create_output
from traj_agg_ros.ros.node.transform_input import TransformInput

SIGNALS = "signals"
BACKLOG = 100  # tracks that may queue up during one prediction, and still reach the history
BROKEN_SECONDS, BROKEN_CALLS = 5.0, 3  # of unbroken failure, which only a new process may mend


class ExpertNode(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__("expert", sections)
        spec = ExpertSpec.from_mapping(self.read_parameters(EXPERT_KEYS))
        declare_table(self, spec)
        self._host = Host(spec, lambda text: self.get_logger().info(text))
        self._skipped, self._seconds = 0, 0.0
        self._failing_since = 0.0

        topic = f"experts/{self.get_name()}/predictions"
        self._output = create_output(self, MixturePredictions, topic)
        self._flow = Flow(self._output)
        reporter = self._host.problems.reporter
        self._signals = FrameInput(
            self, Signals, SIGNALS, self._host.add_signals, reporter(SIGNALS)
        )
        self._tracks = FrameInput(self, Tracks, TRACKS, self._predict, reporter(TRACKS), BACKLOG)
        self._transforms = TransformInput(
            self, self._predict, self._host.needs_transforms, self._host.problems
        )
        places = {
            TRANSFORMS: TRANSFORMS,
            PREDICTOR: self._output.topic_name,
            TRACKS: self._tracks.topic,
            SIGNALS: self._signals.topic,
        }
        self._diagnostics = Diagnostics(self, self._host.problems, places)
        self.wall_timer(PERIOD, lambda: self._report(""))
        self.get_logger().info(f"ready, with the predictor {spec.predictor}")

    def _predict(self, first: Tracks | Transforms) -> None:
        """Every frame goes into the history, and only the newest is predicted."""
        started, newer = time.perf_counter(), self._tracks.frames_waiting()
        messages = [first, *self._transforms.waiting(), *newer]
        for message in sorted(messages, key=lambda message: isinstance(message, Tracks)):
            if isinstance(message, Tracks):
                self._skipped += self._host.waiting is not None
                self._host.add_tracks(message, self.now())
            else:
                self._host.add_transforms(message, self.now())
        for signals in self._signals.frames_waiting():
            self._host.add_signals(signals)
        if not self._host.failures:
            self._failing_since = time.monotonic()
        if (mixture := self._host.predict()) is not None:
            publish(self._output, mixture)
            self._flow.note_message()
            self._seconds = time.perf_counter() - started
        failing = time.monotonic() - self._failing_since
        if self._host.failures >= BROKEN_CALLS and failing > BROKEN_SECONDS:
            self._break_down(f"the predictor has failed on every call for {failing:.0f} s")

    def _break_down(self, cause: str) -> None:
        """After a fault of the GPU, for one, no call in this process can succeed again."""
        self._report(fault := f"{cause}, so the node ends, to be started again")
        self.get_logger().error(fault)
        self._diagnostics.flush()
        self.finished, self.exit_code = True, BROKE_DOWN

    def _report(self, fault: str) -> None:
        figures = {"processing_time_ms": 1e3 * self._seconds, "skipped_frames": self._skipped}
        status = self._diagnostics.status
        statuses = [
            status(PREDICTOR, figures, fault or self._flow.fault(self._tracks.heard), ERROR),
            status(TRACKS, {}, self._tracks.mismatch),  # the aggregator reports silence
            status(SIGNALS, {}, self._signals.mismatch),
            *self._diagnostics.once_faulty(TRANSFORMS),
        ]
        self._diagnostics.publish(statuses)


def main() -> int:
    return run_node(ExpertNode)
