"""A bag's tracks as a recording, to train on, to play or to convert."""

import logging
from pathlib import Path

from traj_agg_ros.core.frames import Signals, Tracks, Transforms
from traj_agg_ros.core.intake.tracker import TrackerIntake
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.errors import MessageError, UserError
from traj_agg_ros.recordings.bags.reader import BagReader
from traj_agg_ros.recordings.bags.topics import signals_topics, tracks_topic, transform_topics
from traj_agg_ros.recordings.recording import Recording, concatenate

log = logging.getLogger(__name__)

_STRAGGLERS = 10  # frames


def read_bag_recording(path: str | Path, topic: str = "") -> Recording:
    """Read the tracks on `topic`, or on the bag's only topic of tracks, in a fixed frame.

    Where time jumps back, what follows is played after what came before, with new ids.
    """
    problems = Problems()
    runs: list[tuple[list[Tracks], list[Signals]]] = [([], [])]
    intake = TrackerIntake("", problems, lambda: runs.append(([], [])))
    with BagReader(path) as bag:
        topic, now = tracks_topic(bag, topic), 0
        others = *signals_topics(bag, topic), *transform_topics(bag, topic)
        for _, now, frame in bag.frames([topic, *others]):
            if isinstance(frame, MessageError):
                problems.add(TRACKS, frame.reason, frame.detail)
            elif isinstance(frame, Signals):
                runs[-1][1].append(frame)
            elif isinstance(frame, Tracks | Transforms):
                for tracks in intake.add(frame, now):
                    runs[-1][0].append(tracks)
        for tracks in intake.ready(now, flush=True):
            runs[-1][0].append(tracks)
    for sentence in bag.warnings:
        log.warning("%s", sentence)
    for key, count in problems.counts.items():
        log.warning("%s: %s: %s (%d in all)", path, topic, problems.details[key], count)
    name = Path(path).name
    parts = [Recording(name, f, sorted(s, key=lambda states: states.stamp)) for f, s in runs if f]
    # What came before the first transform is in another frame, and cannot be moved any more.
    parts = [
        part
        for part in parts
        if len(part.frames) > _STRAGGLERS or part.frames[0].frame_id == parts[-1].frames[0].frame_id
    ]
    if not parts:
        raise UserError(f"{path}: no message on {topic} is usable")
    whole = parts[0] if len(parts) == 1 else concatenate(parts)
    return Recording(name, whole.frames, whole.signals)
