"""The report: one HTML file, with its data, style and scripts inside."""

from traj_agg_ros.evaluation.report.page import SCENES, write_report

__all__ = ["SCENES", "write_report"]
