"""The paper's rule-based expert."""

from traj_agg_ros.experts.rules.hierarchy import RuleHierarchy

__all__ = ["RuleHierarchy"]
