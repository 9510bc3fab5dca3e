"""Training samples from recordings, and their split by track and time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.agents import BEFORE, AgentTable
from traj_agg_ros.core.frames import SECOND, Array, Tracks
from traj_agg_ros.core.intake.checks import check_tracks
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.history import History, blend_poses
from traj_agg_ros.experts.learned.features import views_of
from traj_agg_ros.experts.learned.network import TIME_STEP
from traj_agg_ros.experts.protocol import Scene
from traj_agg_ros.recordings.recording import Recording, concatenate

VALIDATION_SHARE = 0.15  # of the tracks, which leaves most to train on

_MAX_SAMPLES = 150_000  # about 300 MB; from more traffic than that, they are drawn at random
_MIN_SAMPLES = 20  # on each side of the split: the scores of fewer would be chance
_BATCH_ROWS = 2_000_000  # agent-frames, which fit in memory with ease
_MAX_NAMES = 100  # of recordings, which keeps the header of the weights file small
_CLIP = 30.0  # seconds: shorter recordings have too few tracks to split, so they go in a row


@dataclass(slots=True)
class Samples:
    """One row for each agent at each instant."""

    history: Array  # as in `Views`
    classes: Array
    velocities: Array  # float32 (S, 2); NaN where the tracker gave none
    future: Array  # float32 (S, K, 3), from the agent's position

    def __len__(self) -> int:
        return len(self.future)

    def select(self, rows: Array | slice) -> Samples:
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))


class Split(NamedTuple):
    """Training and validation samples, which share neither a track nor an instant."""

    training: Samples
    validation: Samples
    names: list[str]  # of the first recordings that they are from


def split_samples(
    recordings: Iterable[Recording], steps: int, random: np.random.Generator
) -> Split:
    """Every agent-frame has the same chance to be drawn, however many recordings there are."""
    sides: tuple[list[Samples], list[Samples]] = ([], [])
    names: list[str] = []
    rows, share = 0, 1.0
    for batch in _batches(recordings):
        names = list(dict.fromkeys(names + [recording.name for recording in batch]))[:_MAX_NAMES]
        parts = [recording for recording in batch if recording.duration >= _CLIP]
        parts.append(concatenate(r for r in batch if r.duration < _CLIP))
        parts = [part.thinned(TIME_STEP) for part in parts]
        rows += sum(map(_rows_in, parts))
        before, share = share, _MAX_SAMPLES / max(rows, _MAX_SAMPLES)
        for side in filter(None, sides):
            drawn = _joined(side)
            side[:] = [drawn.select(random.random(len(drawn)) < share / before)]
        for part in parts:
            frames = [check_tracks(frame, lambda reason, detail: None) for frame in part.frames]
            if any(len(frame.ids) for frame in frames):
                for side, chosen in zip(sides, _sides(frames, steps), strict=True):
                    side += _samples(chosen, steps, share, random)

    counts = [sum(map(len, side)) for side in sides]
    if min(counts) < _MIN_SAMPLES:
        raise UserError(
            f"too little traffic in {', '.join(names[:5]) or 'no recording'}: "
            f"{counts[0]} samples to train on and {counts[1]} to validate on, of {_MIN_SAMPLES} "
            f"needed for each. A sample is an agent that is tracked for {steps * TIME_STEP:g} s "
            "more, and validation takes only tracks that begin late. Add recordings"
        )
    return Split(_joined(sides[0]), _joined(sides[1]), names)


def _batches(recordings: Iterable[Recording]) -> Iterator[list[Recording]]:
    """As many recordings at a time as fit in memory with ease."""
    batch, rows = [], 0
    for recording in recordings:
        batch.append(recording)
        if (rows := rows + _rows_in(recording)) >= _BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    yield batch


def _rows_in(recording: Recording) -> int:
    return sum(len(frame.ids) for frame in recording.frames)


def _sides(frames: list[Tracks], steps: int) -> tuple[list[Tracks], list[Tracks]]:
    """The frames before a cut, and those after it without the tracks that began before."""
    ids = np.concatenate([frame.ids for frame in frames])
    places = np.repeat(np.arange(len(frames)), [len(frame.ids) for frame in frames])
    stamps = np.array([frame.stamp for frame in frames])[places]
    firsts, lasts = (np.unique(order, return_index=True)[1] for order in (ids, ids[::-1]))
    usable = (stamps[::-1][lasts] - stamps[firsts]) / SECOND >= steps * TIME_STEP
    # Cut among the beginnings of usable tracks, so that some are left however they are spread.
    beginnings = np.sort(places[firsts[usable]])
    cut = beginnings[int(len(beginnings) * (1 - VALIDATION_SHARE))] if len(beginnings) else 0
    fresh = ids[firsts[places[firsts] >= cut]]
    return frames[:cut], [frame.select(np.isin(frame.ids, fresh)) for frame in frames[cut:]]


def _samples(
    frames: list[Tracks], steps: int, share: float, random: np.random.Generator
) -> Iterator[Samples]:
    """About `share` of the agent-frames that have a whole future."""
    if not frames:
        return
    counts = [len(frame.ids) for frame in frames]
    ids = np.concatenate([frame.ids for frame in frames])
    joined = np.concatenate(list(_joined_to_the_last(frames)))
    times = np.repeat([(frame.stamp - frames[0].stamp) / SECOND for frame in frames], counts)
    poses = np.concatenate([frame.poses for frame in frames])
    order = ids.argsort(kind="stable")
    joined, times, poses = joined[order], times[order], poses[order]

    history = History()
    for frame, rows in zip(frames, np.split(order.argsort(), np.cumsum(counts)[:-1]), strict=True):
        history.add(frame)
        agents = np.flatnonzero(random.random(len(rows)) < share)
        paths = _paths(joined, times, poses, rows[agents], steps)
        whole = np.isfinite(paths[:, -1, 0])
        if len(agents := agents[whole]):
            views = views_of(Scene(frame, history.poses(frame.ids)), agents)
            velocities = np.full((len(agents), 2), np.nan, np.float32)
            if frame.velocities is not None:
                velocities = frame.velocities[agents]
            yield Samples(views.history, views.classes, velocities, paths[whole, 1:])


def _joined_to_the_last(frames: list[Tracks]) -> Iterator[Array]:
    """For each frame: whether each agent's track is unbroken since its last sighting."""
    table = AgentTable()
    for frame in frames:
        table.observe(frame)
        yield table.agents.stamps[table.agents.ids.searchsorted(frame.ids), BEFORE] < frame.stamp


def _joined(parts: list[Samples]) -> Samples:
    return Samples(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Samples)))


@kernel
def _paths(joined: Array, times: Array, poses: Array, rows: Array, steps: int) -> Array:
    """(R, 1 + steps, 3) from each row on, in a table sorted by id and time. NaN once it is lost."""
    paths = np.full((len(rows), 1 + steps, 3), np.nan, np.float32)
    pose = np.empty(3)
    for place, row in enumerate(rows):
        path, late = paths[place], row + 1
        for step in range(1 + steps):
            time = times[row] + step * TIME_STEP
            while late < len(times) and joined[late] and times[late] < time - 1e-6:
                late += 1
            if late == len(times) or not joined[late]:
                break
            gap = times[late] - times[late - 1]
            blend_poses(poses[late - 1], poses[late], (time - times[late - 1]) / gap, pose)
            path[step, 0], path[step, 1] = pose[0] - poses[row, 0], pose[1] - poses[row, 1]
            path[step, 2] = pose[2]
    return paths
