"""Autoware's tracked and predicted objects, to and from our frames. It needs no ROS."""

from traj_agg_ros.recordings.autoware.decoder import bag_decoder

__all__ = ["bag_decoder"]
