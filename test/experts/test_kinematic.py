from functools import cache

import numpy as np
import pytest
from expert_trials import (
    assert_moves_with_the_scene,
    degraded,
    host_of,
    last_prediction,
    mean_scores,
    tracks_at,
)
from recording_samples import real_data

from traj_agg_ros.core import AgentClass
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.recordings.sources import read_recording

TIMES = np.arange(-20, 1) / 10
both = pytest.mark.parametrize("predictor", ["constant_velocity", "manoeuvres"])


def predicted(predictor, pose, times=TIMES, **fields):
    return last_prediction(host_of(predictor), [tracks_at(t, pose(t), **fields) for t in times])


@pytest.mark.parametrize("heading", [0.9273, 0.9273 - np.pi, np.nan])
def test_constant_velocity_goes_on_and_keeps_the_trackers_heading(heading):
    mixture = predicted("constant_velocity", lambda t: [3 * t, 4 * t, heading])
    expected = np.arange(1, 31)[:, None] * [0.3, 0.4]
    np.testing.assert_allclose(mixture.means[0, :, :2], expected, atol=0.01)
    facing = np.nan_to_num(heading, nan=0.9273)
    np.testing.assert_allclose(mixture.means[0, :, 2], facing, atol=1e-3)


def test_the_ellipse_lies_along_the_way_of_travel():
    xx, xy, yy, _ = predicted("constant_velocity", lambda t: [3 * t, 4 * t, 0.9273]).covariances[
        0, -1
    ]
    variances, axes = np.linalg.eigh([[xx, xy], [xy, yy]])
    assert variances[1] > 3 * variances[0]
    assert abs(axes[:, 1] @ [0.6, 0.8]) == pytest.approx(1, abs=1e-4)


def test_a_pedestrian_may_go_any_way():
    classes = np.array([AgentClass.PEDESTRIAN])
    mixture = predicted("constant_velocity", lambda t: [t, 0, np.nan], classes=classes)
    assert mixture.covariances[0, -1, 0] == pytest.approx(mixture.covariances[0, -1, 2])


def test_manoeuvres_turn_brake_and_accelerate():
    ends = predicted("manoeuvres", lambda t: [6 * t, 0, 0]).means[:, -1]
    assert ends[:, 0].min() < 18 - 4 < 18 + 4 < ends[:, 0].max()
    left, right = ends[ends[:, 1].argmax()], ends[ends[:, 1].argmin()]
    assert (left[1:] > [2, 0.2]).all()
    np.testing.assert_allclose(right, left * [1, -1, -1], atol=1e-4)


def test_one_mode_follows_a_bend():
    def on_circle(t):
        return [20 * np.sin(0.3 * t), 20 * (1 - np.cos(0.3 * t)), 0.3 * t]

    ends = predicted("manoeuvres", on_circle).means[:, -1]
    assert np.linalg.norm(ends - on_circle(3), axis=1).min() < 1


def test_braking_ends_at_rest():
    means = predicted("manoeuvres", lambda t: [2 * t - 1.5 * t * t, 0, 0]).means
    assert (np.diff(means[..., 0]) >= 0).all()
    assert means[:, -1, 0].min() < 1.5


@both
@pytest.mark.parametrize("braking", [1, 3, 8])
@pytest.mark.parametrize("heading", [0, np.pi, np.nan])
def test_a_car_that_has_just_stopped_is_not_shown_reversing(predictor, braking, heading):
    host = host_of(predictor)
    for time in np.arange(-20, 25) / 10:
        tracks = tracks_at(time, [-braking / 2 * min(time, 0) ** 2, 0, heading])
        mixture = last_prediction(host, [tracks])
        if time > -1.5:
            assert mixture.means[mixture.probabilities.argmax(), :, 0].min() > -0.05


def test_noisy_cars_that_have_just_stopped_do_not_reverse_on_average():
    host, random = host_of("constant_velocity"), np.random.default_rng(0)
    for time in np.arange(-20, 20) / 10:
        poses = random.normal([-2 * min(time, 0) ** 2, 0, 0], [0.1, 0.1, 0.02], (200, 3))
        ends = last_prediction(host, [tracks_at(time, poses)]).means[:, -1, 0]
        assert ends.mean() > -0.5


@both
def test_a_car_that_stops_and_then_backs_up_is_shown_reversing(predictor):
    mixture = predicted(predictor, lambda t: [-(1.5 if t < -1 else 0.5) * (t + 1) ** 2, 0, 0])
    assert mixture.means[mixture.probabilities.argmax(), -1, 0] == pytest.approx(-3, abs=0.2)


@both
def test_an_agent_seen_once_without_a_velocity_could_be_at_any_speed(predictor):
    covariances = predicted(predictor, lambda t: [0, 0, 0], times=[0]).covariances
    assert (covariances[:, 9, [0, 2]] > 10**2).all()


@both
def test_the_grid_is_an_option(predictor):
    host = host_of(predictor, horizon=8, time_step=0.5)
    mixture = last_prediction(host, [tracks_at(t, [5 * t, 0, 0]) for t in TIMES])
    assert (mixture.steps, mixture.time_step) == (16, 0.5)
    assert mixture.means[0, -1, 0] == pytest.approx(40, abs=0.05)


@both
def test_predictions_move_with_the_scene(predictor):
    frames = generate("intersection", 3, 12).frames
    assert_moves_with_the_scene(lambda: host_of(predictor), frames)


@both
def test_wild_tracks_still_give_every_agent_a_sound_prediction(predictor):
    host, random = host_of(predictor), np.random.default_rng(0)
    for index in range(60):
        poses = random.normal(size=(20, 3)) * 10.0 ** np.arange(-12, 8)[:, None]
        poses[random.random(20) < 0.2, 2] = np.nan
        velocities = random.choice([0, 1e-9, 50, -900, 1e30, np.nan], (20, 2))
        mixture = last_prediction(host, [tracks_at(index / 10, poses, velocities=velocities)])
        assert len(mixture.ids) == 20
    assert not host.problems.counts


@cache
def held_out_traffic():
    recording = read_recording(real_data("ngsim/US101.tar.xz"))
    return recording.between(0.75 * recording.duration, np.inf).frames


@both
@pytest.mark.parametrize("velocities", [True, False])
@pytest.mark.parametrize("noise", [0, 0.2])
def test_the_90_percent_region_is_honest_on_real_traffic(predictor, velocities, noise):
    scores = mean_scores(host_of(predictor), degraded(held_out_traffic(), noise, velocities))
    assert 0.83 < scores["coverage_90"] < 0.97
