from dataclasses import replace

import numpy as np
import pytest
from drives import assert_sound, predict, step, tracks_at
from planner_rules import BY_CONFIDENCE, assert_adjusting, assert_kept, forks, paths_of

from traj_agg_ros.core import SECOND, Aggregator, Settings
from traj_agg_ros.errors import UserError


def guarding(**settings):
    return Aggregator(["other", "own"], Settings(guarded_expert="own", **settings))


@pytest.mark.parametrize("standing_in", [False, True])
@pytest.mark.parametrize("every", [1, 4])
@pytest.mark.parametrize(
    "settings",
    [{"max_modes": 0}, {"max_modes": 6}, {"max_modes": 1, "time_step": 0.2}, {"max_age": 0.0}],
)
def test_no_mode_that_a_planner_would_act_on_is_lost(settings, every, standing_in):
    random, aggregator = np.random.default_rng(every), guarding(**settings)
    aggregator.stand_in(standing_in)
    out, newest = [], []
    for frame in range(25):
        tracks = tracks_at(frame, ids=(3, 1, 2))
        answers = {"other": predict(tracks, modes=1)}
        if frame % every == 0:
            answers["own"] = own = forks(tracks, random)
        out += step(aggregator, tracks, answers)
        newest.append(own)
    for aggregate, own in zip(out, newest, strict=True):
        assert_sound(aggregate)
        mixture = aggregate.mixture
        age, lost = (mixture.stamp - own.stamp) / SECOND, mixture.time_step - 0.1
        for agent in own.ids:
            assert_kept(paths_of(own, agent), paths_of(mixture, agent), age, BY_CONFIDENCE, lost)


@pytest.mark.parametrize("settings", [{"max_modes": 0}, {"max_modes": 6}])
def test_none_is_lost_or_moved_off_its_path_by_the_correction(settings):
    random, aggregator = np.random.default_rng(0), guarding(**settings)
    for frame in range(60):
        tracks = tracks_at(frame)
        own, other = forks(tracks.select(tracks.ids > 1), random), predict(tracks, modes=1)
        other.means[..., :2] += 0.05 * np.arange(1, 31)[:, None]
        (out,) = step(aggregator, tracks, {"other": other, "own": own})
        assert_sound(out)
        for agent in own.ids:
            assert_kept(paths_of(own, agent), paths_of(out.mixture, agent), rules=BY_CONFIDENCE)
    assert_adjusting(aggregator)


def test_the_other_experts_keep_what_the_floor_leaves_and_agents_of_their_own():
    aggregator = guarding(correction=False, max_modes=0)
    for frame in range(40):
        tracks = tracks_at(frame)
        own = predict(tracks.select(tracks.ids > 1), error=2.0)
        own.probabilities[:] = [0.07, 0.93] * 2
        (out,) = step(aggregator, tracks, {"other": predict(tracks), "own": own})
    assert out.weights.weights[1, 0] > 0.9
    assert out.mixture.sources.tolist() == [0, 0] + [1, 1, 0, 0] * 2
    assert out.mixture.probabilities[2:6] == pytest.approx([0.312, 0.07, 0.309, 0.309], abs=1e-3)
    np.testing.assert_allclose(out.mixture.means[[3, 2]], own.means[:2], atol=1e-5)


@pytest.mark.parametrize("max_modes", [0, 6])
def test_its_poses_go_out_bit_for_bit_beside_an_expert_with_a_better_timing(max_modes):
    aggregator = guarding(max_modes=max_modes)
    for frame in range(40):
        tracks = tracks_at(frame)
        own = predict(tracks, error=1.0, steps=80)
        own.means[..., 0] *= 0.8
        (out,) = step(aggregator, tracks, {"other": predict(tracks), "own": own})
        guarded = out.mixture.sources == 1
        np.testing.assert_array_equal(out.mixture.means[guarded], own.means)
        np.testing.assert_array_equal(out.mixture.covariances[guarded], own.covariances)


def after_one_answer(aggregator, frames, **changes):
    """Agent 1's guarded path in each frame, when that expert answers only the first."""
    out = []
    for frame in range(frames):
        tracks = tracks_at(frame)
        answers = {"other": predict(tracks)}
        if not frame:
            answers["own"] = replace(predict(tracks), **changes)
        out += step(aggregator, tracks, answers)
    out += aggregator.flush(tracks.stamp + SECOND // 10)
    assert len(out) == frames
    return [paths_of(aggregate.mixture, 1)[0] for aggregate in out]


@pytest.mark.parametrize("time_step", [0.1, 0.25, 0.5])
def test_a_late_answer_keeps_its_speed_to_its_end(time_step):
    for path in after_one_answer(guarding(time_step=time_step), 10):
        assert np.diff(path.points.real) == pytest.approx(10 * time_step, abs=1e-3)
        assert 30 - 10 * time_step < path.points[-1].real < 30.001


def test_a_path_that_is_all_past_stays_at_its_end():
    paths = after_one_answer(guarding(), 8, mode_steps=np.array([3, 30] * 3, np.uint32))
    assert paths[-1].points[1:].real == pytest.approx([3])


@pytest.mark.parametrize("standing_in", [False, True])
@pytest.mark.parametrize("guarded", ["own", ""])
def test_a_parked_car_keeps_its_tracked_heading(guarded, standing_in):
    aggregator = Aggregator(["own"], Settings(guarded_expert=guarded))
    aggregator.stand_in(standing_in)
    tracks = tracks_at(0, ids=(3, 1, 2))
    tracks.poses[:, 2] = 0.3, 1.57, -2
    own = predict(tracks, modes=1, heading=np.nan, sigma=None)
    own.means[..., :2] = 0
    (out,) = step(aggregator, tracks, {"own": own})
    np.testing.assert_allclose(out.mixture.means[..., 2].T, [[1.57, -2, 0.3]] * 30, rtol=1e-6)


def test_no_pose_is_left_out_while_a_coarser_expert_stands_in():
    aggregator, tracks = guarding(), tracks_at(0)
    aggregator.stand_in(True)
    own = predict(tracks.select(tracks.ids == 1), modes=1)
    (out,) = step(aggregator, tracks, {"other": predict(tracks, time_step=0.5), "own": own})
    assert_sound(out)
    np.testing.assert_array_equal(out.mixture.means[0, :30], own.means[0])


def test_max_modes_cuts_only_the_other_experts_and_horizon_cuts_all():
    tracks = tracks_at(0, ids=(1,))
    own = predict(tracks, modes=4)
    own = replace(own, probabilities=np.array([0.05, 0.9, 0.01, 0.04], np.float32))
    (out,) = step(guarding(max_modes=1, horizon=2), tracks, {"other": predict(tracks), "own": own})
    assert out.mixture.means[:, -1, :2] @ [1, 1j] == pytest.approx(
        20 + 0.1j * np.array([1, 0, 3, 2])
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"guarded_expert": "onw"}, "`guarded_expert`: `onw`; did you mean `own`"),
        ({"guarded_expert": "own", "samples": 5}, "`samples` and `guarded_expert`"),
    ],
)
def test_a_guard_that_cannot_hold_is_refused(settings, words):
    with pytest.raises(UserError, match=words):
        Aggregator(["own"], Settings(**settings))
