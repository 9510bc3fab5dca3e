"""The first code that a node's process runs. It imports nothing that takes time."""

import os
import signal
from importlib import import_module

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main(node: str) -> int:
    """Run the `main` of this module of `traj_agg_ros.ros`, and give its exit code."""
    # Until the node runs there is nothing to save. An exception would not do to end it: one that is
    # raised inside an import or the compiler is swallowed, or ends in a traceback.
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    return import_module(f"traj_agg_ros.ros.{node}").main()
