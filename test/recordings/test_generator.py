import numpy as np
import pytest
from recording_samples import assert_same_tracks, column

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.recordings.generator import generate


def test_the_seed_decides_the_traffic():
    first, again, other = (generate("intersection", 2, 10, seed) for seed in (1, 1, 2))
    assert_same_tracks(again, first)
    assert not np.allclose(column(other, "poses"), column(first, "poses"))


@pytest.mark.parametrize("site", ["highway", "intersection"])
@pytest.mark.parametrize("agents", [0, 1, 45])
def test_every_frame_has_the_agents_asked_for(site, agents):
    frames = generate(site, 5, agents).frames
    assert [len(set(frame.ids)) for frame in frames] == [agents] * 50


def changes(recording):
    """Over each second, of agents seen at both its ends: moves, velocities and headings."""
    for early, late in zip(recording.frames, recording.frames[10:], strict=False):
        same = early.ids == late.ids
        yield early.select(same), late.select(same)


@pytest.mark.parametrize("site", ["highway", "intersection"])
def test_velocities_agree_with_positions(site):
    for early, late in changes(generate(site, 30)):
        mean = (early.velocities + late.velocities) / 2
        np.testing.assert_allclose(late.poses[:, :2] - early.poses[:, :2], mean, atol=1.0)


def test_constant_velocity_suits_the_highway_far_better():
    def error(site):
        misses = [
            np.hypot(*(late.poses[:, :2] - early.poses[:, :2] - early.velocities).T)
            for early, late in changes(generate(site, 30))
        ]
        return np.concatenate(misses).mean()

    assert error("intersection") > 3 * error("highway")


def test_the_intersection_has_stops_turns_cyclists_and_pedestrians():
    recording = generate("intersection", 30)
    assert {AgentClass.BICYCLE, AgentClass.PEDESTRIAN} < set(column(recording, "classes"))
    assert np.hypot(*column(recording, "velocities").T).min() < 0.1
    turns = np.concatenate([np.sin(b.poses[:, 2] - a.poses[:, 2]) for a, b in changes(recording)])
    assert turns.min() < -0.3 < 0.3 < turns.max()


def test_some_on_the_highway_change_lane():
    assert np.abs(column(generate("highway", 30), "velocities")[:, 1]).max() > 0.8
