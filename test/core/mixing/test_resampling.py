import numpy as np
from drives import MS, assert_sound, predict, reasons, step, tracks_at

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.mixing.resampling import resample

TRACKS = tracks_at(0, ids=[1])


def mixed(**settings):
    aggregator = Aggregator(["fine", "long"], Settings(max_modes=0, **settings))
    answers = {
        "fine": predict(TRACKS, modes=1, steps=80, time_step=float(np.float32(0.1))),
        "long": predict(TRACKS, modes=1, steps=30, time_step=0.5),
    }
    (out,) = step(aggregator, TRACKS, answers)
    assert_sound(out)
    return aggregator, out.mixture


def test_the_grid_is_the_finest_step_and_the_longest_horizon():
    _, mixture = mixed()
    fine, long = np.argsort(mixture.sources)
    assert mixture.steps == 150
    assert mixture.mode_steps[[fine, long]].tolist() == [80, 150]
    np.testing.assert_allclose(mixture.means[long, :, 0], np.arange(1, 151), rtol=1e-5)
    np.testing.assert_allclose(mixture.means[fine, 79:, 0], 80, rtol=1e-5)


def test_the_grid_can_be_set():
    _, mixture = mixed(time_step=0.25, horizon=2.0)
    assert mixture.mode_steps is None
    np.testing.assert_allclose(mixture.means[..., 0], [np.arange(1, 9) * 2.5] * 2, rtol=1e-5)


def test_an_expert_that_ends_before_the_first_step_sleeps():
    aggregator, mixture = mixed(time_step=10.0)
    assert mixture.sources.tolist() == [1]
    assert reasons(aggregator, "fine") == {"too_short"}


def test_interpolation_matches_numpy():
    rng, answer = np.random.default_rng(0), predict(TRACKS, modes=1, steps=10, time_step=0.3)
    answer.means[0, :, :2] += rng.normal(0, 0.2, (10, 2))
    answer.means[0, :, 2] = np.angle(np.exp(1j * np.linspace(2.5, 4, 10)))
    answer.covariances[0] *= np.arange(1, 11)[:, None]
    new = resample(answer, answer.stamp, 0.2, 15)
    old_times, times = np.arange(11) * 0.3, np.arange(1, 16) * 0.2
    for axis in range(2):
        expected = np.interp(times, old_times, [0, *answer.means[0, :, axis]])
        np.testing.assert_allclose(new.means[0, :, axis], expected, atol=1e-5)
    headings = np.interp(times, old_times[1:], np.linspace(2.5, 4, 10))
    np.testing.assert_allclose(np.unwrap(new.means[0, :, 2]), headings, atol=1e-5)
    variances = np.interp(times[1:], old_times[1:], answer.covariances[0, :, 0])
    np.testing.assert_allclose(new.covariances[0, 1:, 0], variances, rtol=1e-5)


def test_a_path_that_does_not_start_at_its_origin_is_not_dragged_there():
    answer = predict(TRACKS, modes=1, steps=6, time_step=0.5)
    answer.means[..., 0] += 500
    new = resample(answer, answer.stamp, 0.1, 30)
    np.testing.assert_allclose(new.means[0, :, 0], 500 + np.arange(1, 31), rtol=1e-6)


def test_a_stamp_within_the_tolerance_is_shifted_in_time():
    answer = predict(TRACKS, modes=1)
    new = resample(answer, answer.stamp + 10 * MS, 0.1, 30)
    np.testing.assert_allclose(new.means[0, :, 0], np.arange(1, 31) + 0.1, rtol=1e-6)


def test_a_variance_that_falls_steeply_stays_positive():
    answer = predict(TRACKS, modes=1, sigma=1e-4)
    answer.covariances[:, ::2, [0, 2]] = 100
    new = resample(answer, answer.stamp - 1, 0.1, 30)
    assert (new.covariances[..., 0] > 0).all()
