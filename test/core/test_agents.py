"""The two rules for when a track breaks, as each of their users applies them."""

import numpy as np
import pytest

from traj_agg_ros.core import SECOND, Tracks
from traj_agg_ros.core.agents import AgentTable
from traj_agg_ros.evaluation.scoring.truth import Truth
from traj_agg_ros.experts.history import History


def car(time, aside=0.0):
    return Tracks(round(time * SECOND), np.ones(1, np.uint64), np.array([[20 * time, aside, 0]]))


def known_steps(frames, start, steps):
    truth = Truth("", lambda: None)
    for tracks in frames:
        truth.add(tracks, tracks.stamp)
    return truth.futures(round(start * SECOND), 0.1, steps).known.sum()


@pytest.mark.parametrize("rate", [10, 100])
@pytest.mark.parametrize(("aside", "jumps"), [(1.5, False), (3.5, True)])
def test_an_id_that_passes_to_the_next_lane_breaks_its_track_for_all(rate, aside, jumps):
    frames = [car(i / rate, aside * (i >= 2 * rate)) for i in range(3 * rate + 1)]
    table, history = AgentTable(), History()
    assert sum(len(table.observe(tracks).jumped) for tracks in frames) == jumps
    for tracks in frames:
        history.add(tracks)
    assert np.isfinite(history.poses(tracks.ids)[0, :, 0]).sum() == (11 if jumps else 21)
    assert known_steps(frames, 1, 20) == (9 if jumps else 20)


@pytest.mark.parametrize(
    ("rate", "lost", "whole"), [(10, 5, True), (10, 6, False), (1, 1, True), (1, 2, False)]
)
def test_the_longest_gap_in_the_truth_follows_the_trackers_period(rate, lost, whole):
    frames = [car(i / rate) for i in range(60) if not 10 < i <= 10 + lost]
    assert known_steps(frames, 10 / rate, 30) == (30 if whole else 0)


@pytest.mark.parametrize("rate", [1, 2, 10, 100])
def test_hard_braking_and_noise_break_no_track(rate):
    table, random = AgentTable(), np.random.default_rng(0)
    for time in np.arange(0, 6, 1 / rate):
        poses = random.normal([50 * time - 4 * time**2, 0, 0], 0.25, (50, 3))
        tracks = Tracks(round(time * SECOND), np.arange(50, dtype=np.uint64), poses)
        assert not len(table.observe(tracks).jumped)
