from dataclasses import replace

import numpy as np
import pytest
from drives import assert_sound, predict, reasons, step, tracks_at
from roundabout import changed, messages, play
from scipy.spatial.distance import cdist

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.intake.matching import by_position

TRACKS = tracks_at(0)


def mixed(answer):
    aggregator = Aggregator(["a", "b"], Settings(max_modes=0))
    (out,) = step(aggregator, TRACKS, {"a": predict(TRACKS), "b": answer})
    assert_sound(out)
    return aggregator, out


@pytest.mark.parametrize("ids", [np.arange(5) + 900, [4, 3, 2, 1, 0], [1, 2, 3, 4, 5]])
@pytest.mark.parametrize("delay", [0, 0.3])
def test_an_expert_that_numbers_the_agents_itself_is_matched_by_position(ids, delay):
    own = play(changed(messages(60), "curved", lambda a: replace(a, ids=np.array(ids)), delay))
    same = play(changed(messages(60), "curved", delay=delay))
    np.testing.assert_array_equal(own.frames[-1].mixture.means, same.frames[-1].mixture.means)
    assert own.problems == same.problems


def test_ids_that_are_a_neighbours_by_chance_are_matched_by_position_too():
    _, out = mixed(replace(predict(TRACKS), ids=np.array([2, 9, 8])))
    np.testing.assert_allclose(out.mixture.means[:, 0, 1], 0, atol=0.11)
    assert out.mixture.mode_counts.tolist() == [4, 4, 4]


def test_an_agent_that_the_tracker_does_not_have_is_left_out_and_named():
    aggregator, out = mixed(predict(tracks_at(0, ids=(1, 2, 3, 40))))
    assert out.mixture.ids.tolist() == [1, 2, 3]
    assert aggregator.problems.details["b", "unknown_id"].startswith("agent 40:")


def test_a_ghost_beside_an_agent_does_not_replace_it():
    both = tracks_at(0, ids=(1, 2, 3, 101))  # 101 is where 1 is
    aggregator, out = mixed(predict(both, [0.3, 0, 0, 0], modes=1))
    np.testing.assert_allclose(out.answers["b"].means[:, 0, 1], [0.3, 0, 0])
    assert reasons(aggregator, "b") == {"unknown_id"}


def test_an_agent_that_the_tracker_has_just_lost_is_not_hidden_from_the_planner():
    aggregator, counts = Aggregator(["a"]), []
    for frame in range(15):
        tracks = tracks_at(frame, ids=(1, 2) if frame else (1, 2, 3))
        (out,) = step(aggregator, tracks, {"a": predict(tracks_at(frame))})
        counts.append(len(out.mixture.ids))
    assert counts == [3] * 11 + [2] * 4


def test_a_mode_that_starts_far_from_its_agent_is_left_out_and_the_others_share_its_mass():
    answer = predict(TRACKS, modes=3)
    answer.means[4, :, 1] += 30
    answer.means[6:, :, 0] += 600_000  # in the map's coordinates, by mistake
    aggregator, out = mixed(answer)
    assert out.answers["b"].mode_counts.tolist() == [3, 2]
    np.testing.assert_allclose(out.answers["b"].probabilities, [1 / 3] * 3 + [0.5] * 2)
    assert "agent 2 (and 1 more)" in aggregator.problems.details["b", "far_start"]


@pytest.mark.parametrize("steps", [1, 2, 6])
def test_a_fast_agent_with_a_long_time_step_is_not_far(steps):
    answer = predict(TRACKS, steps=steps, time_step=1.0)
    answer.means[..., 0] *= 4
    assert not mixed(answer)[0].problems.counts


@pytest.mark.parametrize("centre", [(0, 0), (600_000, 5_800_000), (-9.9e7, 9.9e7)])
def test_matching_by_position_agrees_with_comparing_every_pair(centre):
    starts, tracked = np.random.default_rng(0).uniform(-30, 30, (2, 400, 2)) + centre
    distances = cdist(starts, tracked)
    nearest = distances.argmin(axis=1)
    paired = (distances.argmin(axis=0)[nearest] == np.arange(400)) & (distances.min(axis=1) < 2)
    np.testing.assert_array_equal(by_position(starts, tracked), np.where(paired, nearest, -1))
