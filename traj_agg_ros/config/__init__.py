"""The config file, which the nodes, the launch files and the commands all read alike."""

from traj_agg_ros.config.schema import Config, load_config

__all__ = ["Config", "load_config"]
