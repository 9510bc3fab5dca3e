import sys

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from ros_rig import Statuses

NODE = """
from traj_agg_ros.core.problems import OUTPUT, TRACKS, Problems
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.diagnostics import Diagnostics
from traj_agg_ros.ros.node.process import run_node

def make(sections):
    node, problems = BaseNode("faulty", sections), Problems()
    diagnostics = Diagnostics(node, problems, {OUTPUT: "out", TRACKS: "in"})

    def report():
        problems.add(OUTPUT, "stage_failed", "the correction raised")
        problems.add(TRACKS, "repeated", "a stamp came twice")
        diagnostics.publish(diagnostics.status(s, {}, "a mild fault") for s in (OUTPUT, TRACKS))

    node.wall_timer(0.1, report)
    return node

run_node(make)
"""


def test_a_stage_that_failed_is_an_error_and_bad_input_a_warning(ros, tmp_path):
    (tmp_path / "faulty.py").write_text(NODE)
    statuses = Statuses(ros)
    ros.run([sys.executable, str(tmp_path / "faulty.py")])
    output, tracks = (statuses.wait(f"faulty: {name}")[0] for name in ("aggregate", "tracks"))
    assert (output.level, tracks.level) == (output.ERROR, tracks.WARN)
    assert "stage_failed: the correction raised" in output.message
