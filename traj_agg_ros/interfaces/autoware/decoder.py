"""Autoware's topics in a bag."""

from collections.abc import Callable
from typing import Any

from traj_agg_ros.core.frames import Mixture, Tracks
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.definitions import LEGACY_PACKAGE, PACKAGE, check_embedded
from traj_agg_ros.interfaces.autoware.incoming import to_mixture, to_tracks

Decode = Callable[[cdr.Bytes], Tracks | Mixture]


def bag_decoder(typename: str, typestore: Any) -> tuple[type, Decode] | None:
    """The kind of frame that a type gives and how to decode it, or None if it is not ours.

    Raises UserError if the definition in rosbags' `typestore` is not one that we read. A bag from
    before ROS 2 Iron has none; there, each message's lengths must add up to its size.
    """
    package, _, message = typename.partition("/msg/")
    if package not in (PACKAGE, LEGACY_PACKAGE):
        return None
    if message not in ("TrackedObjects", "PredictedObjects"):
        return None
    if typename in typestore.types:
        check_embedded(typename, typestore)
    if message == "TrackedObjects":
        return Tracks, lambda raw: to_tracks(cdr.read_tracked(raw, package == LEGACY_PACKAGE))
    return Mixture, lambda raw: to_mixture(cdr.read_predicted(raw))
