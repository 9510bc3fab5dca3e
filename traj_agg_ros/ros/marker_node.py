"""Draws the tracks, the aggregate and the weights for RViz, while somebody is looking."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from visualization_msgs.msg import MarkerArray

from traj_agg_ros import libraries
from traj_agg_ros.config.parameter_file import Section
from traj_agg_ros.core.frames import Mixture, Tracks, Transforms, Weights
from traj_agg_ros.core.intake.checks import check_mixture
from traj_agg_ros.core.intake.fixed_frame import FixedFrame
from traj_agg_ros.core.mixing.completion import without_unknowns
from traj_agg_ros.core.options import Table, option
from traj_agg_ros.core.problems import TRACKS, Problems, Report, reported
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.messages import read_weights
from traj_agg_ros.interfaces.outputs import PREDICTIONS, WEIGHTS
from traj_agg_ros.msg import ExpertWeights
from traj_agg_ros.ros.markers.canvas import Canvas
from traj_agg_ros.ros.markers.drawing import draw_agents, draw_modes, draw_weights
from traj_agg_ros.ros.markers.focus import Focus
from traj_agg_ros.ros.markers.road import Road, generated_lanes
from traj_agg_ros.ros.node.base import TICK, BaseNode
from traj_agg_ros.ros.node.frame_input import FrameInput
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import Input, create_output
from traj_agg_ros.ros.node.transform_input import TransformInput

TOPIC, CENTRED_TOPIC = "aggregate/markers", "aggregate/markers/centred"
CENTRED_FRAME = "traj_agg_view"

_SILENCE = 1.0  # wall seconds without an aggregate, after which the tracks are drawn alone
_GATHER = 0.02  # wall seconds for the rest of a frame to arrive; only the newest frame is drawn


@dataclass(frozen=True)
class MarkerOptions(Table):
    modes: int = option(3, "How many of each agent's best modes to draw.", low=0, high=100)
    ellipses: int = option(1, "How many of those end in their 90% region.", low=0, high=100)
    frame_id: str = option("", "The fixed frame. The launch file gives the aggregator's.")
    map: str = option("", "A lane map or `generated:` site. The launch file gives the one in use.")
    origin: str = option("", "What places a Lanelet2 map: LATITUDE,LONGITUDE, utm or mgrs.")


class MarkerNode(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__("markers", sections)
        self._options = self.read_table(MarkerOptions)
        self._outputs = {
            topic: (create_output(self, MarkerArray, topic, depth=2), Canvas())
            for topic in (TOPIC, CENTRED_TOPIC)
        }
        self._focus = Focus()
        self._problems = Problems()
        self._fixed_frame = FixedFrame(self._options.frame_id, self._problems)
        self._inputs: list[Input] = []
        TransformInput(self, self._on_tracks, self._needs_transforms, self._problems)
        self._tracks: deque[Tracks] = deque(maxlen=20)  # the newest first
        self._mixture: Mixture | None = None
        self._weights: Weights | None = None
        self._predicted_at = -math.inf
        self._drawing = self.wall_timer(_GATHER, self._draw)
        self._drawing.cancel()
        self.wall_timer(TICK, self._subscribe_while_watched)

    @cached_property
    def _road(self) -> Road | None:
        """Read when it is first drawn, since on a vehicle nobody may ever look."""
        if not self._options.map:
            return None
        family, _, site = self._options.map.partition(":")
        try:
            if family == "generated":
                return Road(generated_lanes(site))
            with libraries.explained():
                from traj_agg_ros.recordings.maps import read_map  # which needs pandas

                return Road(read_map(self._options.map, self._options.origin))
        except (UserError, OSError) as error:
            self.get_logger().warning(f"`map`: drawing no lanes: {error}")
            return None

    def _subscribe_while_watched(self) -> None:
        """With no subscription of our own, the frames are not even sent to this process."""
        watched = any(output.get_subscription_count() for output, _ in self._outputs.values())
        if watched and not self._inputs:
            self._inputs = [
                FrameInput(self, Tracks, TRACKS, self._on_tracks, self._report(TRACKS)),
                FrameInput(
                    self, Mixture, PREDICTIONS, self._on_mixture, self._report(PREDICTIONS), 1
                ),
                Input(self, ExpertWeights, WEIGHTS, self._on_weights, depth=1),
            ]
        elif self._inputs and not watched:
            while self._inputs:
                self._inputs.pop().close()
            self._tracks.clear()
            self._mixture = self._weights = None

    def _report(self, topic: str) -> Report:
        return lambda reason, detail: self.warn_throttled((topic, reason), f"{topic}: {detail}")

    def _needs_transforms(self) -> bool:
        return bool(self._inputs) and self._fixed_frame.needs_transforms()

    def _on_tracks(self, message: Tracks | Transforms) -> None:
        self._fixed_frame.add(TRACKS, message, now := self.now())
        for _, tracks, _ in self._fixed_frame.ready(now):
            self._tracks.appendleft(tracks)
            if time.monotonic() > self._predicted_at + _SILENCE:
                self._mixture = None
                self._draw_soon()
        while self._problems.details:
            (source, reason), detail = self._problems.details.popitem()
            self._report(source)(reason, detail)

    def _on_mixture(self, mixture: Mixture) -> None:
        with reported(report := self._report(PREDICTIONS)):
            self._mixture = without_unknowns(check_mixture(mixture, report))
            self._predicted_at = time.monotonic()
            if len(self._mixture.ids) == len(mixture.ids):  # the check does not keep `sources`
                self._mixture.sources = mixture.sources
            self._draw_soon()

    def _on_weights(self, message: Any) -> None:
        with reported(self._report(WEIGHTS)):
            if self._weights is None:
                self._draw_soon()
            self._weights = read_weights(message)

    def _draw_soon(self) -> None:
        if self._drawing.is_canceled():
            self._drawing.reset()

    def _draw(self) -> None:
        self._drawing.cancel()
        mixture = self._mixture
        frame = mixture or next(iter(self._tracks), None)
        if frame is None:
            return
        tracks = min(self._tracks, key=lambda t: abs(t.stamp - frame.stamp), default=None)
        positions = frame.origins if isinstance(frame, Mixture) else frame.poses[:, :2]
        self._focus.follow(frame.stamp, positions)
        shapes = [*draw_agents(tracks)] if tracks else []
        if self._road:
            shapes += self._road.around(self._focus.position)
        if mixture:
            shapes += draw_modes(mixture, self._options.modes, self._options.ellipses)
        if mixture and self._weights:
            shapes += draw_weights(self._weights, self._focus.position)
        for topic, (output, canvas) in self._outputs.items():
            if output.get_subscription_count():
                centred = (CENTRED_FRAME, self._focus.position.tolist())
                where = centred if topic == CENTRED_TOPIC else (frame.frame_id, [0.0, 0.0])
                output.publish(canvas.paint(shapes, frame.stamp, *where))


def main() -> int:
    return run_node(MarkerNode)
