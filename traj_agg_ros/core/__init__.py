"""Arrays in, arrays out: the whole method, with no ROS and no clock."""

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import (
    SECOND,
    AgentClass,
    Aggregate,
    Mixture,
    Tracks,
    Transform,
    Transforms,
    Weights,
)
from traj_agg_ros.core.settings import Settings

__all__ = [
    "SECOND",
    "AgentClass",
    "Aggregate",
    "Aggregator",
    "Mixture",
    "Settings",
    "Tracks",
    "Transform",
    "Transforms",
    "Weights",
]
