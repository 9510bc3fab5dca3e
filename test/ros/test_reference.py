import re
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from traj_agg_ros.ros.reference import page

ROOT = Path(__file__).parents[2]


def test_the_parameter_page_is_current():
    command = "python -m traj_agg_ros.ros.reference > docs/parameters.md"
    assert (ROOT / "docs/parameters.md").read_text(encoding="utf-8") == page(), f"run: {command}"


def test_the_interface_page_names_every_message_field_and_launch_argument():
    text = (ROOT / "docs/interfaces.md").read_text(encoding="utf-8")
    messages = "".join(path.read_text() for path in ROOT.glob("msg/*.msg"))
    fields = re.findall(r"^[a-z]\S* ([a-z_]+)\b", messages, re.MULTILINE)
    arguments = re.findall(r'"(\w+)": Option', (ROOT / "launch/aggregate.launch.py").read_text())
    assert fields
    assert arguments
    assert [name for name in (*fields, *arguments) if f"`{name}`" not in text] == []
