"""`traj-agg convert`: write a recording's tracks as a bag."""

import argparse
import heapq
from pathlib import Path

from traj_agg_ros.cli.arguments import add_columns
from traj_agg_ros.core.frames import Signals, Tracks
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.bags import BagWriter, read_bag_recording
from traj_agg_ros.recordings.sources import read_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a recording's file or folder, or a name like dlr:highway")
    add("bag", type=Path, metavar="BAG", help="the folder to write, or one .mcap file")
    add("--start", type=float, default=0.0, metavar="SECONDS", help="skip this much")
    add("--duration", type=float, default=float("inf"), metavar="SECONDS", help="keep this much")
    add("--tracks", default="", metavar="TOPIC", help="the tracks, if SOURCE is a bag with several")
    add("--force", action="store_true", help="replace BAG if it exists")
    add_columns(parser)


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.start >= 0 and arguments.duration > 0):
        raise UserError("--start must be at least 0, and --duration above 0")
    if Path(arguments.source).resolve().is_relative_to(arguments.bag.resolve()):
        raise UserError(f"writing {arguments.bag} would replace the source")
    writer = BagWriter(arguments.bag, arguments.force)
    if arguments.tracks:
        whole = read_bag_recording(arguments.source, arguments.tracks)
    else:
        whole = read_recording(arguments.source, arguments.columns)
    recording = whole.between(arguments.start, arguments.start + arguments.duration)
    if not recording.frames:
        raise UserError(f"there are no tracks there: {arguments.source} lasts {whole.duration:g} s")

    # Signal states go first, so that an expert has them when it predicts from the same instant.
    streams: list[list[Signals | Tracks]] = [[*recording.signals], [*recording.frames]]
    with writer:
        for frame in heapq.merge(*streams, key=lambda frame: frame.stamp):
            writer.write("tracks" if isinstance(frame, Tracks) else "signals", frame, frame.stamp)
    print(f"Wrote {len(recording.frames):,} frames, {recording.duration:.1f} s, to {arguments.bag}")
