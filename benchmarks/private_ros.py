"""ROS on a private domain of this machine, for the benchmarks that run nodes."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from traj_agg_ros.ros.launching.isolation import isolated_environment


@contextmanager
def private_ros() -> Iterator[tuple[dict[str, str], Path]]:
    """Start rclpy in this process. Yields the nodes' environment, and a folder for their logs."""
    import rclpy

    with tempfile.TemporaryDirectory() as logs, isolated_environment() as environment:
        environment.update(ROS_LOG_DIR=logs, OMP_NUM_THREADS="1")
        with patch.dict(os.environ, environment, clear=True):
            rclpy.init(args=[])
            try:
                yield environment, Path(logs)
            finally:
                rclpy.try_shutdown()
