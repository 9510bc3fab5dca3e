"""Our messages as arrays, for users' own nodes. `interfaces.messages` has the conversions."""

from traj_agg_ros.interfaces.messages import read_mixture, read_signals, read_tracks, read_weights

__all__ = ["read_mixture", "read_signals", "read_tracks", "read_weights"]
