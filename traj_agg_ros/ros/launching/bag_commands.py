"""The `ros2 bag` command lines of the launch file. Topics are given by their full names.

They use only flags that mean the same from Humble on. Humble's player cannot exclude topics, and
its recorder has neither `--topics` nor `--disable-keyboard-controls`.
"""

import re
import time
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from traj_agg_ros.errors import UserError
from traj_agg_ros.files import share_dir

PLAYER, RECORDER = "rosbag2_player", "rosbag2_recorder"  # the nodes of `ros2 bag`
PART_SECONDS = 300  # of one file, which is a size that can be copied off a vehicle


def topics_to_play(bag: str, live_topics: Sequence[str]) -> list[str]:
    """The bag's topics, but for /clock and those that the running nodes publish afresh."""
    if not (path := _absolute(bag)).exists():
        raise UserError(f"`bag`: {path} does not exist")
    from rosbag2_py import Info  # slow to import

    try:
        listed = Info().read_metadata(str(path), "").topics_with_message_count
    except RuntimeError as error:
        raise UserError(f"`bag`: `ros2 bag` cannot read {path}: {error}") from None
    topics = {topic.topic_metadata.name for topic in listed} - {"/clock", *live_topics}
    if not topics:
        raise UserError(f"`bag`: {path} has no topic that our nodes do not make afresh")
    return sorted(topics)


def play_command(bag: str, rate: float, topics: Sequence[str]) -> list[str]:
    """It starts paused, with /clock running: a recorder subscribes only once it has a clock."""
    return [
        *("ros2", "bag", "play", str(_absolute(bag)), "--disable-keyboard-controls"),
        *("--start-paused", "--clock", "100", "--rate", str(rate)),
        *("--wait-for-all-acked", "2000"),  # milliseconds, or the last frames would end with it
        *("--topics", *topics),
    ]


def new_bag(given: str) -> Path:
    """The path itself or, if it is a folder already, a name inside it with the date and time."""
    if not (path := _absolute(given)).exists():
        return path
    if not path.is_dir():
        raise UserError(f"`record`: {path} exists, and is not a folder; choose another name")
    stem = time.strftime("%Y-%m-%d_%H-%M-%S")  # a vehicle's clock may start at the same time twice
    names = (f"{stem}_{number}" if number else stem for number in count())
    return next(path / name for name in names if not (path / name).exists())


def record_command(bag: Path, topics: Sequence[str], use_sim_time: bool) -> list[str]:
    return [
        *("ros2", "bag", "record", "--output", str(bag), "--storage", "mcap"),
        *("--storage-config-file", str(share_dir() / "config/mcap.yaml")),
        *("--max-bag-duration", str(PART_SECONDS)),
        *(["--use-sim-time"] if use_sim_time else []),
        *("--regex", f"^({'|'.join(map(re.escape, topics))})$"),
    ]


def _absolute(bag: str) -> Path:
    return Path(bag).expanduser().absolute()
