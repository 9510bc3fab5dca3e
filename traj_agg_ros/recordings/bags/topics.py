"""Which of a bag's topics is the tracker's, which are experts', and what the experts are called."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from traj_agg_ros.core.frames import Mixture, Signals, Tracks, Transforms
from traj_agg_ros.core.options import suggestion
from traj_agg_ros.core.problems import TRACKS
from traj_agg_ros.errors import MessageError, UserError, quoted
from traj_agg_ros.interfaces import tf
from traj_agg_ros.interfaces.autoware.bridge import PLANNER_TOPIC, TRACKER_TOPIC
from traj_agg_ros.interfaces.autoware.decoder import kind_of
from traj_agg_ros.recordings.bags.definitions import TYPENAMES
from traj_agg_ros.recordings.bags.reader import BagReader

_EXPERT = re.compile(r"(?:(.*)/)?experts/(.+)/predictions")
_PLAIN_WORDS = {"", "objects", "output", "predicted_objects", "prediction", "predictions"}


def tracks_topic(bag: BagReader, chosen: str = "") -> str:
    """The chosen topic of tracks, or the only one, or the only one with a usual name.

    Autoware's predictors copy the tracker's objects, so theirs serve where the bag has no others.
    """
    trackers = [topic for topic, kind in bag.kinds.items() if kind is Tracks]
    predictors = [topic for topic in bag.kinds if kind_of(bag.topics[topic].typename) is Mixture]
    found = trackers or predictors
    if chosen:
        found = [t for t in trackers + predictors if t.lstrip("/") == chosen.lstrip("/")]
    if not found:
        raise UserError(
            f"{bag.path} has no tracks{f' on {chosen}' if chosen else ''}: it needs a topic of"
            f" {TYPENAMES[Tracks]}, of Autoware's TrackedObjects or PredictedObjects, or of"
            f" Detection3DArray with ids. {bag.contents()}"
        )
    usual = (
        [topic for topic in found if topic.endswith("/tracks")]
        or [topic for topic in found if topic in (TRACKER_TOPIC, PLANNER_TOPIC)]
        or [topic for topic in found if topic in predictors and "map_based" in topic]
        or [topic for topic in found if topic in predictors or not _lacks_ids(bag, topic)]
        or found
    )
    if len(usual) > 1:
        raise UserError(
            f"{bag.path} has tracks on {' and '.join(map(quoted, found))}: choose with --tracks,"
            " which `evaluate`, `predict` and `convert` take"
        )
    if len(found) > 1:
        bag.warn("unused_topic", f"using the tracks on {usual[0]}; --tracks chooses others")
    bag.also_tracks.update({usual[0]}.intersection(predictors))
    return usual[0]


def namespace_of(tracks: str) -> str:
    """Where the topics that go with these tracks are: "" or "/robot"."""
    return tracks.removesuffix("/tracks") if tracks.endswith("/tracks") else ""


def signals_topics(bag: BagReader, tracks: str) -> list[str]:
    """The topic of signal states that goes with these tracks, if there is one."""
    found = [topic for topic, kind in bag.kinds.items() if kind is Signals]
    return (
        found if len(found) == 1 else [t for t in found if t == f"{namespace_of(tracks)}/signals"]
    )


def transform_topics(bag: BagReader, tracks: str) -> list[str]:
    """/tf and /tf_static. Where each vehicle has its own, those nearest to the tracks' topic."""
    found = [topic for topic, kind in bag.kinds.items() if kind is Transforms]
    chosen = []
    for name in (tf.STATIC_TOPIC, tf.TOPIC):
        named = [topic for topic in found if f"/{topic}".endswith(name)]
        above = [topic for topic in named if tracks.startswith(topic.removesuffix(name[1:]))]
        chosen += [max(above, key=len)] if above else named[: len(named) == 1]
    return chosen


def expert_topics(
    bag: BagReader,
    tracks: str,
    chosen: Sequence[str] = (),
    listed: Sequence[str] = (),
    known: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """Each expert's topic by its name, in the aggregator's order.

    `chosen` are NAME, TOPIC or NAME=TOPIC, and must exist. Failing that, `listed` are the names in
    a node's config: as in the node, one that never spoke keeps its place, with the topic "".
    `known` gives the topics of experts whose names their topics need not tell.
    """
    topics = sorted(topic for topic, kind in bag.kinds.items() if kind is Mixture)
    others = {namespace_of(t) for t in bag.kinds if t.endswith("/tracks")} - {namespace_of(tracks)}
    ours = [t for t in topics if not ((match := _EXPERT.fullmatch(t)) and match[1] in others)]
    found = _named([topic for topic in ours if not _is_aggregate(bag, topic)])
    native = {name: topic for name, topic in found.items() if _is_native(bag, topic)}
    if native and _is_native(bag, tracks) and not chosen:
        # The Autoware bridge republishes each expert, so its bags hold them in both forms.
        for topic in found.values():
            if not _is_native(bag, topic):
                bag.warn("unused_topic", f"{topic} is left out; --expert chooses topics")
        found = _named(list(native.values()))
    for name, topic in (known or {}).items():
        if name not in found and (topic in found.values() or topic not in bag.topics):
            found = {other: t for other, t in found.items() if t != topic} | {name: topic}
    if chosen:
        return _choose(bag, chosen, found, topics)
    if not found:
        raise UserError(
            f"{bag.path} has no expert: it needs a topic of {TYPENAMES[Mixture]} or of Autoware's"
            f" PredictedObjects, other than the aggregate. `traj-agg predict` adds some."
            f" {bag.contents()}"
        )
    if not found.keys() & listed:
        if listed:
            bag.warn("missing_topic", "none of the config's experts is in the bag: using the bag's")
        return found
    for name in listed:
        if name not in found:
            bag.warn("missing_topic", f"the expert {name} has no messages in the bag")
    for name, topic in found.items():
        if name not in listed:
            bag.warn("unused_topic", f"{topic} is left out: the config does not list {name}")
    return {name: found.get(name, "") for name in listed}


def mute_experts(bag: BagReader, tracks: str) -> list[str]:
    """The experts beside these tracks whose topic was recorded, but has no message."""
    empty = (_EXPERT.fullmatch(topic) for topic in bag.topics if not bag.counts[topic])
    return [match[2] for match in empty if match and (match[1] or "") == namespace_of(tracks)]


def _choose(
    bag: BagReader, chosen: Sequence[str], found: dict[str, str], topics: list[str]
) -> dict[str, str]:
    known = {topic.lstrip("/"): topic for topic in topics} | {t: t for t in topics} | found
    names = {topic: name for name, topic in (*_named(topics).items(), *found.items())}
    experts: dict[str, str] = {}
    for text in chosen:
        name, _, wanted = ("", "", text) if text in known else text.rpartition("=")
        if wanted not in known:
            hint = suggestion(wanted, known) or "."
            raise UserError(f"{bag.path} has no predictions `{wanted}`{hint} {bag.contents()}")
        name = name or names[known[wanted]]
        if name in experts or known[wanted] in experts.values():
            raise UserError(f"--expert {text} repeats a name or a topic")
        experts[name] = known[wanted]
    return experts


def _lacks_ids(bag: BagReader, topic: str) -> bool:
    """A detector's topic has the same type as its tracker's."""
    for _, _, frame in bag.frames([topic]):
        if isinstance(frame, MessageError) or (isinstance(frame, Tracks) and len(frame.ids)):
            return isinstance(frame, MessageError) and frame.reason == "no_id"
    return False


def _is_native(bag: BagReader, topic: str) -> bool:
    return bag.topics[topic].typename in TYPENAMES.values()


def _is_aggregate(bag: BagReader, topic: str) -> bool:
    if _EXPERT.fullmatch(topic):
        return False
    if "aggregate" in topic.split("/")[-2:]:
        return True
    if not _is_native(bag, topic):
        return False
    # It may have been remapped, but only an aggregate says where each mode came from.
    for _, _, frame in bag.frames([topic]):
        if isinstance(frame, Mixture) and len(frame.ids):
            return frame.sources is not None
    return False


def _named(topics: list[str]) -> dict[str, str]:
    """Name each topic by its last telling word, with more words where two would be alike."""
    options = {topic: _names_for(topic) for topic in topics}
    while True:
        uses = Counter([TRACKS, *(names[0] for names in options.values())])
        clashing = [names for names in options.values() if uses[names[0]] > 1 and len(names) > 1]
        if not clashing:
            return dict(sorted((names[0], topic) for topic, names in options.items()))
        for names in clashing:
            del names[0]


def _names_for(topic: str) -> list[str]:
    if match := _EXPERT.fullmatch(topic):
        words = [*filter(None, (match[1] or "").split("/")), match[2]]
    else:
        words = [word for word in topic.split("/") if word not in _PLAIN_WORDS]
    return [*("_".join(words[-count:]) for count in range(1, len(words) + 1)), topic]
