"""Drives aggregators from a bag as the node drives one from its subscriptions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import Aggregate, Mixture, Tracks, Transforms
from traj_agg_ros.core.problems import TRACKS, TRANSFORMS
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.errors import MessageError
from traj_agg_ros.evaluation.hosting import with_predictions
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.interfaces.messages import PredictedScene
from traj_agg_ros.planner import Basis
from traj_agg_ros.recordings.bags import BagReader
from traj_agg_ros.recordings.bags.topics import (
    expert_topics,
    signals_topics,
    tracks_topic,
    transform_topics,
)

Progress = Callable[[float], None]  # told the share of the work that is done
Event = tuple[int, int, Tracks | Transforms | Aggregate | Mixture]


def replay(
    bag: str | Path, settings: Settings | None = None, experts: Sequence[str] = ()
) -> Iterator[Aggregate]:
    """What a node with these settings and this list of experts would have published."""
    with BagReader(bag) as reader:
        tracks = tracks_topic(reader)
        topics = expert_topics(reader, tracks, listed=experts)
        for _, _, item in play(reader, tracks, topics, [Aggregator(list(topics), settings)]):
            if isinstance(item, Aggregate):
                yield item


def play(
    bag: BagReader,
    tracks: str,
    experts: Mapping[str, str],
    aggregators: Sequence[Aggregator],
    progress: Progress = lambda share: None,
    hosted: Mapping[str, ExpertSpec] | None = None,
    live: str = "",
) -> Iterator[Event]:
    """The time, the aggregator's index and the frame, for aggregates, tracks and transforms.

    The `hosted` experts are run on the tracks. Their topics are those that `hosted_topic` gives.
    The node's own predictions or scenes, on the topic `live`, are passed on as mixtures.
    """
    # The topic of the tracks may be an expert's too, and its faults are then that expert's.
    sources = {tracks: TRACKS} | {topic: name for name, topic in experts.items() if topic}
    sources |= dict.fromkeys(transform_topics(bag, tracks), TRANSFORMS)
    sources |= {topic: topic for topic in (signals_topics(bag, tracks) if hosted else ())}
    arrivals = with_predictions(bag.frames({*sources, live}), hosted or {})
    done, now = 0, 0
    for topic, now, frame in arrivals:
        yield from _deadlines(aggregators, now)
        if topic == live and isinstance(frame, Mixture):
            yield now, 0, frame
        elif topic == live and isinstance(frame, PredictedScene):
            yield now, 0, frame.predictions.select(frame.bases != Basis.NONE)
        if topic not in sources:
            continue
        if isinstance(frame, Tracks | Transforms):
            yield now, 0, frame
        for index, aggregator in enumerate(aggregators):
            yield from ((now, index, own) for own in _feed(aggregator, sources[topic], frame, now))
        if isinstance(frame, Tracks):
            progress((done := done + 1) / bag.counts[tracks])
    for index, aggregator in enumerate(aggregators):
        yield from ((now, index, aggregate) for aggregate in aggregator.flush(now))


def _feed(aggregator: Aggregator, source: str, frame: object, now: int) -> list[Aggregate]:
    if isinstance(frame, Tracks):
        return aggregator.add_tracks(frame, now)
    if isinstance(frame, Transforms):
        return aggregator.add_transforms(frame, now)
    if isinstance(frame, Mixture) and source in aggregator.experts:
        return aggregator.add_predictions(source, frame, now)
    if isinstance(frame, MessageError):
        aggregator.problems.add(source, frame.reason, frame.detail)
    return []


def _deadlines(aggregators: Sequence[Aggregator], now: int) -> Iterator[tuple[int, int, Aggregate]]:
    """Fire the timer that a node would have set, for each deadline before `now`."""
    for index, aggregator in enumerate(aggregators):
        while (deadline := aggregator.next_deadline) is not None and deadline < now:
            yield from ((deadline, index, aggregate) for aggregate in aggregator.poll(deadline))
