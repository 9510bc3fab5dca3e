"""Message definitions, ours and those that a bag embeds, and what decodes each type."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any

from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from traj_agg_ros.core.frames import Mixture, Tracks, Transforms
from traj_agg_ros.errors import UserError
from traj_agg_ros.files import share_dir
from traj_agg_ros.interfaces import messages, tf, vision
from traj_agg_ros.interfaces.autoware.decoder import bag_decoder
from traj_agg_ros.interfaces.autoware.definitions import predicted_definitions
from traj_agg_ros.interfaces.cursor import BIG_ENDIAN, LITTLE_ENDIAN
from traj_agg_ros.interfaces.wire import PREFIX, view_message
from traj_agg_ros.recordings.bags.records import Topic

TYPENAMES = {kind: f"traj_agg_ros/msg/{name}" for kind, (name, _) in messages.LAYOUTS.items()}

Decoded = messages.Frame | Transforms
Decode = Callable[[bytes], Decoded]


@cache
def own_typestore() -> Typestore:
    """Jazzy's standard messages, detections, and ours."""
    typestore = get_typestore(Stores.ROS2_JAZZY)
    for typename in TYPENAMES.values():
        text = (share_dir() / "msg" / f"{typename.rpartition('/')[2]}.msg").read_text("utf-8")
        typestore.register(get_types_from_msg(text, typename))
    for typename, text in vision.DEFINITIONS.items():
        typestore.register(get_types_from_msg(text, typename))
    return typestore


@lru_cache(maxsize=64)
def typestore_for(typename: str, definition: str) -> Typestore:
    """The embedded definition, which is what the bytes follow, or else what we know."""
    if definition.strip():
        typestore = get_typestore(Stores.EMPTY)
        with suppress(TypesysError, KeyError):
            if definition.startswith("=") or re.search(r"^\s*module \w+", definition, re.M):
                for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", definition)):
                    # rosbags cannot parse #include, and what it names is in the other parts.
                    typestore.register(get_types_from_idl(re.sub(r"(?m)^\s*#.*$", "", part)))
            else:
                typestore.register(get_types_from_msg(definition, typename))
            typestore.get_msgdef(typename)  # fails if a type that it uses is missing
            return typestore
    return own_typestore()


def decoder_for(topic: Topic) -> tuple[type, Decode] | None:
    """The kind of frame that a topic carries and what decodes it, or None if it is of no use."""
    if "autoware" in topic.typename:
        return bag_decoder(topic.typename, typestore_for(topic.typename, topic.definition))
    if topic.typename == vision.TYPENAME:
        return Tracks, _decoder(topic, vision.read_detections)
    if topic.typename == tf.TYPENAME:
        static = topic.name.endswith(tf.STATIC_TOPIC)
        return Transforms, _decoder(topic, partial(tf.read_transforms, static=static))
    kind = next((kind for kind, name in TYPENAMES.items() if name == topic.typename), None)
    if kind is None:
        return None
    typestore = typestore_for(topic.typename, topic.definition)
    ours, theirs = (dict(s.fielddefs[topic.typename][1]) for s in (own_typestore(), typestore))
    if lacking := [field for field in ours if field not in theirs]:
        raise UserError(f"the bag's {topic.typename} has no `{lacking[0]}`: it is not our version")
    read = messages.READERS[kind]
    viewable = kind is Mixture and list(ours.items()) == list(theirs.items())

    def decode(data: bytes) -> Any:
        if viewable and data[: len(PREFIX)] == PREFIX:  # which spares a copy of the large arrays
            return read(view_message(data))
        return read(_deserialise(typestore, topic.typename, data))

    return kind, decode


def predicted_objects_topic(name: str, tracker: Topic, others: Iterable[Topic]) -> Topic:
    """A topic of PredictedObjects in the tracker's package, defined as one of `others` or by us."""
    package = tracker.typename.partition("/")[0]
    typename = f"{package}/msg/PredictedObjects"
    for topic in others:
        if topic.typename == typename and topic.definition.strip():
            return Topic(name, typename, topic.definition)
    typestore = get_typestore(Stores.ROS2_JAZZY)
    for part, text in predicted_definitions(package).items():
        typestore.register(get_types_from_msg(text, part))
    return Topic(name, typename, typestore.generate_msgdef(typename, ros_version=2)[0])


def _decoder(topic: Topic, read: Callable[[Any], Decoded]) -> Decode:
    typestore = typestore_for(topic.typename, topic.definition)
    return lambda data: read(_deserialise(typestore, topic.typename, data))


def _deserialise(typestore: Typestore, typename: str, data: bytes) -> Any:
    """As a middleware does, which ignores spare bytes at the end. rosbags refuses over three.

    Fast DDS sizes its buffer as if each empty array were aligned, and sends all of that buffer.
    """
    known = typestore.get_msgdef(typename)
    orders = {LITTLE_ENDIAN[:2]: known.deserialize_cdr_le, BIG_ENDIAN[:2]: known.deserialize_cdr_be}
    if not (read := orders.get(bytes(data[:2]))):
        raise ValueError("it is not plain CDR")
    message, end = read(data[len(PREFIX) :], 0, known.cls, typestore)
    if len(PREFIX) + end > len(data):
        raise ValueError("it ends too soon")
    return message
