"""ROS 2 bags, read and written without ROS."""

from traj_agg_ros.recordings.bags.reader import BagReader
from traj_agg_ros.recordings.bags.tracks import read_bag_recording
from traj_agg_ros.recordings.bags.writer import BagWriter

__all__ = ["BagReader", "BagWriter", "read_bag_recording"]
