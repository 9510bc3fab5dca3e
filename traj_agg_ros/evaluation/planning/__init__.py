"""What a planner would make of each model: conflicts, jitter, drivability and warning."""

from traj_agg_ros.evaluation.planning.stream import PlannerMetrics
from traj_agg_ros.evaluation.planning.totals import Totals

__all__ = ["PlannerMetrics", "Totals"]
