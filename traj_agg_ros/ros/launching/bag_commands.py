"""The `ros2 bag` command lines of the launch file. Topics are given by their full names."""

import re
from collections.abc import Sequence
from pathlib import Path

from traj_agg_ros.errors import UserError

RECORDER = "rosbag2_recorder"  # the node of `ros2 bag record`


def play_command(bag: str, rate: float, live_topics: Sequence[str]) -> list[str]:
    """Play with /clock, but without the topics that the running nodes publish afresh."""
    path = Path(bag).expanduser().absolute()
    if not path.exists():
        raise UserError(f"`bag`: {path} does not exist")
    return [
        *("ros2", "bag", "play", str(path), "--disable-keyboard-controls"),
        *("--clock", "100", "--rate", str(rate)),
        *("--delay", "1"),  # for its publishers to be discovered
        *("--exclude-regex", f"^({'|'.join(map(re.escape, live_topics))})$"),
    ]


def record_command(bag: str, topics: Sequence[str], use_sim_time: bool) -> list[str]:
    path = Path(bag).expanduser().absolute()
    if path.exists():
        raise UserError(f"`record`: {path} exists; choose another name")
    return [
        *("ros2", "bag", "record", "--output", str(path), "--disable-keyboard-controls"),
        *(["--use-sim-time"] if use_sim_time else []),
        *("--topics", *topics),
    ]
