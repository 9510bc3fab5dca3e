"""Writes the PredictedObjects that Autoware's planner would have got, by driving the bridge."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf

from traj_agg_ros.config.bridge_section import BridgeConfig
from traj_agg_ros.core.frames import Mixture
from traj_agg_ros.core.problems import OUTPUT, Problems
from traj_agg_ros.errors import MessageError
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.bridge import Bridge
from traj_agg_ros.interfaces.autoware.decoder import kind_of, read_objects
from traj_agg_ros.recordings.bags import BagReader, BagWriter
from traj_agg_ros.recordings.bags.definitions import predicted_objects_topic
from traj_agg_ros.recordings.bags.records import Message


def predictor_topics(bag: BagReader, config: BridgeConfig) -> dict[str, str]:
    """Where the bag has each of the config's predictors.

    A drive that was recorded without us has the planner's own predictor on the planner's topic.
    """
    found = {}
    for name, topic in config.topics.items():
        places = [topic, config.options.output_topic][: 1 + (name == config.own_predictor)]
        if present := [t for place in places if _is_autowares(bag, t := _absolute(place))]:
            found[name] = present[0]
    return found


def own_tracks(bag: BagReader, config: BridgeConfig) -> str:
    """The config's `tracks_topic`, or "" if the bag lacks it or has the bridge's copy of it."""
    topic = _absolute(config.options.tracks_topic)
    copied = any(other.endswith("/tracks") for other in bag.kinds)
    return topic if topic in bag.kinds and not copied else ""


def planner_output(
    bag: BagReader, config: BridgeConfig, tracks: str, experts: Mapping[str, str], to: BagWriter
) -> "PlannerOutput | None":
    """None, with a warning, if the bag has no objects of Autoware's to give paths to."""
    places = tracks, _absolute(config.options.tracks_topic), *predictor_topics(bag, config).values()
    for tracker in places:
        if _is_autowares(bag, tracker):
            return PlannerOutput(bag, config, tracker, experts, to)
    bag.warn(
        "missing_topic",
        f"the output has no {config.options.output_topic}: that takes Autoware's objects, and the"
        f" bag has none on {config.options.tracks_topic} or on a predictor's topic",
    )
    return None


class PlannerOutput:
    """Reads the bag's Autoware topics for itself, as far as the replay has come.

    `experts` are the replayed aggregator's topics by name. Faults in the input are that
    aggregator's to report.
    """

    def __init__(
        self,
        bag: BagReader,
        config: BridgeConfig,
        tracker: str,
        experts: Mapping[str, str],
        writer: BagWriter,
    ) -> None:
        self._bag, self._tracker, self._writer = bag, tracker, writer
        self._problems = Problems()
        used = {name: topic for name, topic in experts.items() if _is_autowares(bag, topic)}
        topics = predictor_topics(bag, config) | used
        self._predictors = {topic: name for name, topic in topics.items() if name in experts}
        options = replace(config.options, experts=tuple(experts))
        self._bridge = Bridge(options, list(self._predictors.values()), self._problems)
        self._output = predicted_objects_topic(
            _absolute(options.output_topic), bag.topics[self._tracker], bag.topics.values()
        )
        self._messages = bag.messages({self._tracker, *self._predictors})
        self._next = next(self._messages, None)

    def add_aggregate(self, mixture: Mixture, now: int) -> None:
        """Call `advance` first."""
        with suppress(MessageError):
            self._bridge.add_aggregate(mixture, now)
        self._send(now)

    def finish(self) -> None:
        self.advance(inf)
        for key, count in self._problems.counts.items():
            source, reason = key
            if source == OUTPUT or reason == "stopped":
                detail = f"{self._problems.details[key]} ({count:,} in all)"
                self._bag.warn(reason, f"the bridge's {source}: {detail}")

    def advance(self, now: float) -> None:
        """Play the bag's messages and the bridge's timer up to `now`."""
        while (message := self._next) is not None and message.now <= now:
            self._fire_timer(message.now)
            with suppress(MessageError):
                self._receive(message)
            self._send(message.now)
            self._next = next(self._messages, None)
        self._fire_timer(now)

    def _receive(self, message: Message) -> None:
        topic, now, raw = message
        if topic.name == self._tracker:
            self._bridge.add_tracked(read_objects(topic.typename, raw), now)
        if name := self._predictors.get(topic.name):
            self._bridge.add_predicted(name, cdr.read_predicted(raw), now)

    def _fire_timer(self, before: float) -> None:
        while (deadline := self._bridge.next_deadline) is not None and deadline < before:
            self._send(deadline)

    def _send(self, now: int) -> None:
        for raw in self._bridge.ready(now):
            self._writer.copy(Message(self._output, now, raw))


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _is_autowares(bag: BagReader, topic: str) -> bool:
    return topic in bag.kinds and kind_of(bag.topics[topic].typename) is not None
