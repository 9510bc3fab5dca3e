"""The Autoware bridge without ROS, which its node and a replay both drive."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.intake.checks import check_mixture
from traj_agg_ros.core.options import Table, option
from traj_agg_ros.core.problems import OUTPUT, Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.guarded import Guarded
from traj_agg_ros.interfaces.autoware.incoming import to_mixture, to_tracks
from traj_agg_ros.interfaces.autoware.outbox import Outbox

TRACKER_TOPIC = "/perception/object_recognition/tracking/objects"
PLANNER_TOPIC = "/perception/object_recognition/objects"


@dataclass(frozen=True)
class BridgeOptions(Table):
    # fmt: off
    tracks_topic: str = option(TRACKER_TOPIC, "The tracker's TrackedObjects.")
    output_topic: str = option(PLANNER_TOPIC, "The PredictedObjects for the planner.")
    timeout: float = option(
        0.2, "Wall seconds that tracked objects wait for their aggregate.", low=0.0, high=60.0)
    stamp_tolerance: float = option(
        Settings.stamp_tolerance, "As the aggregator's.", low=0.0, high=0.5)
    straight_horizon: float = option(
        10.0, "Seconds of straight path for an object that nobody predicted.", low=0.5, high=60.0)
    fallback: bool = option(
        False, "Go on with the other experts when the guarded predictor stops.")
    add_paths_to: tuple[str, ...] = option(
        ("car", "truck", "bus", "trailer"),
        "The classes that get our paths beside the guarded predictor's.", str,
        choices=tuple(kind.name.lower() for kind in AgentClass))
    experts: tuple[str, ...] = option((), "As the aggregator's.", str)
    guarded_expert: str = option("", "As the aggregator's.")
    shadow_experts: tuple[str, ...] = option((), "As the aggregator's.", str)
    # fmt: on


class Bridge:
    """Fed Autoware's messages, the aggregate and the time, it returns the planner's messages.

    `predictors` are the experts that publish PredictedObjects, in the order in which they stand in.
    Unusable input raises MessageError. Call `ready` after each message, and at `next_deadline`.
    """

    def __init__(
        self, options: BridgeOptions, predictors: Sequence[str], problems: Problems
    ) -> None:
        self._options, self._problems = options, problems
        self._shadows = set(options.shadow_experts) - {options.guarded_expert}
        self._outbox = Outbox(
            [OUTPUT, *(name for name in predictors if name not in self._shadows)],
            nanoseconds(options.timeout),
            nanoseconds(options.stamp_tolerance),
            options.straight_horizon,
            options.guarded_expert if options.guarded_expert in predictors else "",
            options.fallback,
        )
        self._labels = {AgentClass[name.upper()] for name in options.add_paths_to}
        self._in_outage = False

    @property
    def next_deadline(self) -> int | None:
        return self._outbox.next_deadline

    def outage(self, now: int) -> str:
        """A sentence on the guarded predictor if it has stopped, or else an empty one."""
        if not self._outbox.has_stopped(now):
            return ""
        effect = (
            "the planner gets the other experts' paths"
            if self._options.fallback
            else "the planner's topic stops too, unless `fallback` is set"
        )
        return f"the guarded predictor `{self._options.guarded_expert}` has stopped: {effect}"

    def add_tracked(self, tracked: cdr.TrackedObjects, now: int) -> Tracks:
        """Returns the tracks for the aggregator."""
        tracks = to_tracks(tracked)
        self._outbox.add_tracked(tracked, tracks, now)
        return tracks

    def add_predicted(
        self,
        name: str,
        predicted: cdr.PredictedObjects,
        now: int,
        forward: Callable[[Mixture], object] = lambda _: None,
    ) -> None:
        """`forward` hands its mixture to the aggregator, which can then work while we do."""
        try:
            forward(mixture := to_mixture(predicted))
        finally:  # what the aggregator cannot take, the planner still gets
            if name == self._options.guarded_expert:
                experts = self._options.experts
                source = experts.index(name) if name in experts else len(experts)
                self._outbox.add_guarded(Guarded(predicted, source, self._labels), now)
        if name not in self._shadows:
            self._add_answer(name, mixture, now)

    def add_aggregate(self, mixture: Mixture, now: int) -> None:
        self._add_answer(OUTPUT, mixture, now)

    def ready(self, now: int) -> Iterator[bytes]:
        """The serialised PredictedObjects to publish."""
        outage = self.outage(now)
        if outage and not self._in_outage:
            self._problems.add(self._options.guarded_expert, "stopped", "it fell silent for a time")
        self._in_outage = bool(outage)
        for message, sources in self._outbox.ready(now):
            if message.objects and OUTPUT not in sources:
                instead = f"those of {', '.join(sources)}" if sources else "straight ones"
                detail = (
                    f"none came within `timeout`; in place of its paths the planner got {instead}"
                )
                self._problems.add(OUTPUT, "no_aggregate", detail)
            yield cdr.write_predicted(message)

    def _add_answer(self, source: str, mixture: Mixture, now: int) -> None:
        checked = check_mixture(mixture, self._problems.reporter(source))
        if mixture.sources is not None and len(mixture.sources) == len(mixture.means):
            sources = mixture.sources[np.isin(mixture.ids, checked.ids)[mixture.owners]]
            checked.sources = sources if len(sources) == len(checked.means) else None
        self._outbox.add_answer(source, checked, now)
