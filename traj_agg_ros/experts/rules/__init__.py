"""The paper's rule-based expert."""

from traj_agg_ros.experts.rules.hierarchy import RuleHierarchy
from traj_agg_ros.recordings.lanes import Lane

__all__ = ["Lane", "RuleHierarchy"]
