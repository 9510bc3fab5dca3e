"""A bag's tracks as a recording, to train on, to play or to convert."""

import logging
from pathlib import Path

from traj_agg_ros.core.frames import Signals, Tracks
from traj_agg_ros.core.intake.checks import check_tracks
from traj_agg_ros.core.intake.timeline import Timeline
from traj_agg_ros.core.problems import TRACKS, Problems
from traj_agg_ros.errors import MessageError, UserError
from traj_agg_ros.recordings.bags.reader import BagReader
from traj_agg_ros.recordings.bags.topics import signals_topics, tracks_topic
from traj_agg_ros.recordings.recording import Recording, concatenate

log = logging.getLogger(__name__)


def read_bag_recording(path: str | Path, topic: str = "") -> Recording:
    """Read the tracks on `topic`, or on the bag's only topic of tracks.

    Where time jumps back, what follows is played after what came before, with new ids.
    """
    problems = Problems()
    timeline: Timeline[Tracks] = Timeline(problems)
    runs: list[tuple[list[Tracks], list[Signals]]] = [([], [])]
    with BagReader(path) as bag:
        topic = tracks_topic(bag, topic)
        for _, now, frame in bag.frames([topic, *signals_topics(bag, topic)]):
            try:
                if isinstance(frame, MessageError):
                    raise frame
                if isinstance(frame, Signals):
                    runs[-1][1].append(frame)
                    continue
                assert isinstance(frame, Tracks)
                frame = check_tracks(frame, lambda *fault: problems.add(TRACKS, *fault))
            except MessageError as error:
                problems.add(TRACKS, error.reason, error.detail)
                continue
            jumped_back, admitted = timeline.admit(TRACKS, frame.stamp, frame, now)
            if jumped_back:
                runs.append(([], []))
            runs[-1][0].extend(admitted)
    for sentence in bag.warnings:
        log.warning("%s", sentence)
    for key, count in problems.counts.items():
        log.warning("%s: %s: %s (%d in all)", path, topic, problems.details[key], count)
    name = Path(path).name
    parts = [Recording(name, f, sorted(s, key=lambda states: states.stamp)) for f, s in runs if f]
    if not parts:
        raise UserError(f"{path}: no message on {topic} is usable")
    whole = parts[0] if len(parts) == 1 else concatenate(parts)
    return Recording(name, whole.frames, whole.signals)
