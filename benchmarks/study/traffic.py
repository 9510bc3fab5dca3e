"""Plays a site through its tracker and its experts, a frame at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.study import pedestrians, sites
from benchmarks.study.noise import degraded
from benchmarks.study.table import LEADS
from traj_agg_ros.core import SECOND, Mixture, Tracks
from traj_agg_ros.core.frames import Array
from traj_agg_ros.experts.host import Host

TIME_STEP, STEPS = 0.1, 30  # on which vehicles are scored
_SCORED = 10_000  # about how many agent-frames of a site are scored, so that each counts alike


class Moment(NamedTuple):
    """One frame, with A agents, of which S are scored."""

    site: str
    tracks: Tracks  # as the tracker reported them
    answers: Mapping[str, Mixture]
    scored: Array  # bool (A,): a sample of those with a complete future, which all predicted
    true_ids: Array  # (S,)
    future: Array  # (S, K, 3): the true one
    seen_later: Array  # (A, LEADS, 3): what the tracker reported at those steps
    truth: list[Tracks]  # the frames that the tracker has just lost, then this one, in its order


def moments(
    site: str, part: str, noisy: bool, experts: Sequence[str], folder: Path
) -> Iterator[Moment]:
    """A frame that the tracker lost, or that is empty, is left out."""
    frames, number = sites.part(site, part).frames, sites.SITES.index(site)
    time_step, steps = grid_of(site)
    frames = _without_gaps(frames, time_step)
    if site in sites.PUBLISHED:
        predictors = {name: partial(sites.scene(site).predict, name) for name in experts}
    else:
        frames = renumbered(frames, 0, number)
        hosts = {n: Host(sites.expert_spec(n, site, folder), lambda _: None) for n in experts}
        predictors = {name: partial(_predict, host) for name, host in hosts.items()}
    seen = list(degraded(frames, number)) if noisy else frames
    every = max(1, round(sum(len(frame.ids) for frame in frames) / _SCORED))
    truth = []
    for now, tracks in enumerate(seen):
        truth += [frames[now]] if len(frames[now].ids) else []
        if tracks is None or not len(tracks.ids):
            continue
        answers = {name: predict(tracks) for name, predict in predictors.items()}
        future = futures(frames, now, np.arange(steps if now % every == 0 else 0))
        scored = ~np.isnan(future[:, :, 0]).any(axis=1) & (now % every == 0)
        for answer in answers.values():
            scored &= np.isin(tracks.ids, answer.ids)
        true_ids = frames[now].ids[scored] + np.uint64(number << 40)
        later = futures(seen, now, np.array(LEADS) - 1)
        yield Moment(site, tracks, answers, scored, true_ids, future[scored], later, truth)
        truth = []


def in_a_row(stretches: Iterable[Iterable[Moment]]) -> Iterator[Moment]:
    """Each stretch is moved in time to follow the last. All start at a stamp of 0."""
    start = 0
    for stretch in stretches:
        for moment in stretch:
            stamp = start + moment.tracks.stamp
            yield moment._replace(
                tracks=replace(moment.tracks, stamp=stamp),
                answers={name: replace(own, stamp=stamp) for name, own in moment.answers.items()},
                truth=[replace(frame, stamp=start + frame.stamp) for frame in moment.truth],
            )
        start = stamp + SECOND // 10


def grid_of(site: str) -> tuple[float, int]:
    """The time step and the number of steps on which a site is scored."""
    if site in sites.PEDESTRIANS:
        return pedestrians.TIME_STEP, pedestrians.STEPS
    return TIME_STEP, STEPS


def futures(frames: Sequence[Tracks | None], now: int, steps: Array) -> Array:
    """(A, steps, 3): the later poses of the agents of frame `now`, NaN where they are absent."""
    present = frames[now]
    assert present is not None
    poses = np.full((len(present.ids), len(steps), 3), np.nan)
    for column, index in enumerate(now + 1 + steps):
        if index < len(frames) and (later := frames[index]) is not None:
            _, here, there = np.intersect1d(present.ids, later.ids, True, return_indices=True)
            poses[here, column] = later.poses[there]
    return poses


def renumbered(frames: Sequence[Tracks], first_frame: int, site: int) -> list[Tracks]:
    """With stamps that go on from the last site, and ids that no other site has."""
    known = np.unique(np.concatenate([frame.ids for frame in frames]))
    return [
        replace(
            frame,
            stamp=(first_frame + index) * SECOND // 10,
            ids=(known.searchsorted(frame.ids) + (site << 32)).astype(np.uint64),
        )
        for index, frame in enumerate(frames)
    ]


def _without_gaps(frames: Sequence[Tracks], period: float) -> list[Tracks]:
    """With an empty frame for each that is missing, so that a frame's place gives its time."""
    filled = [frames[0]]
    for frame in frames[1:]:
        missing = round((frame.stamp - filled[-1].stamp) / SECOND / period) - 1
        filled += [frame.select(np.arange(0))] * missing + [frame]
    return filled


def _predict(host: Host, tracks: Tracks) -> Mixture:
    host.add_tracks(tracks, tracks.stamp)
    answer = host.predict()
    assert answer is not None, host.problems.details
    return answer
