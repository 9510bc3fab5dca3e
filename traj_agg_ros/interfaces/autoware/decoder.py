"""Autoware's topics in a bag."""

from collections.abc import Callable
from typing import Any

from traj_agg_ros.core.frames import Mixture, Tracks
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.definitions import LEGACY_PACKAGE, PACKAGE, check_embedded
from traj_agg_ros.interfaces.autoware.incoming import as_tracked, to_mixture, to_tracks
from traj_agg_ros.interfaces.cursor import Bytes

Decode = Callable[[Bytes], Tracks | Mixture]
_KINDS = {"TrackedObjects": Tracks, "PredictedObjects": Mixture}


def kind_of(typename: str) -> type | None:
    """The kind of frame that a type of Autoware's gives, or None for any other type."""
    package, _, message = typename.partition("/msg/")
    return _KINDS.get(message) if package in (PACKAGE, LEGACY_PACKAGE) else None


def bag_decoder(typename: str, typestore: Any) -> tuple[type, Decode] | None:
    """The kind of frame that a type gives and how to decode it, or None if it is not ours.

    Raises UserError if the definition in rosbags' `typestore` is not one that we read. A bag from
    before ROS 2 Iron has none; there, each message's lengths must add up to its size.
    """
    if (kind := kind_of(typename)) is None:
        return None
    if typename in typestore.types:
        check_embedded(typename, typestore)
    if kind is Tracks:
        return Tracks, lambda raw: to_tracks(read_objects(typename, raw))
    return Mixture, lambda raw: to_mixture(cdr.read_predicted(raw))


def read_objects(typename: str, raw: Bytes) -> cdr.TrackedObjects:
    """The tracker's objects, from its own message or from a predictor's."""
    if kind_of(typename) is Mixture:
        return as_tracked(cdr.read_predicted(raw))
    return cdr.read_tracked(raw, typename.startswith(LEGACY_PACKAGE))
