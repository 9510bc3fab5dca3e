import numpy as np
import pytest

from traj_agg_ros.experts import motion
from traj_agg_ros.experts.motion import estimate_motion, rotated

TIMES = np.arange(-20, 1) / 10


def northwards(heading=np.pi / 2, speed=10.0):
    return np.column_stack([0 * TIMES, speed * TIMES, np.full(21, heading)])[None]


def test_the_filter_matches_its_matrix_form():
    random = np.random.default_rng(0)
    history = northwards() + random.normal(0, 0.1, (1, 21, 3))
    history[0, [0, 1, 7, 8]] = np.nan
    velocity = np.array([0.2, 10.1])
    found = estimate_motion(history, velocity[None])

    step = np.array([[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 1]])
    gains = np.array([0.01 / 6, 0.05, 1])
    state, covariance, noise = np.zeros((3, 2)), np.diag([1e6, 15**2, 1]), found.noise[0]

    def observe(row, value, variance):
        gain = covariance[:, row] / (covariance[row, row] + variance)
        return state + np.outer(gain, value - state[row]), covariance - np.outer(
            gain, covariance[row]
        )

    for index, point in enumerate(history[0, 2:, :2] - history[0, -1, :2]):
        if index:
            state = step @ state
            covariance = step @ covariance @ step.T + motion._JERK * 0.1 * np.outer(gains, gains)
        if np.isfinite(point[0]):
            state, covariance = observe(0, point, noise**2)
    state, covariance = observe(1, velocity, 0.02**2 + (2 * noise) ** 2)
    np.testing.assert_allclose(rotated(found.state[0], found.axis[0]), state, atol=1e-6)
    np.testing.assert_allclose(found.covariance[0], covariance, atol=1e-6)


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_the_trackers_noise_is_measured_and_lent_to_new_tracks(noise):
    history = northwards() + np.random.default_rng(0).normal(0, noise, (200, 21, 3))
    history[0, :-1] = np.nan
    found = estimate_motion(history, None).noise
    assert found.mean() == pytest.approx(noise, rel=0.1)
    assert found[0] == pytest.approx(noise, rel=0.1)


@pytest.mark.parametrize("heading", [np.pi / 2, -np.pi / 2, 0.0, np.nan])
def test_the_axis_is_the_way_of_travel_whatever_the_heading(heading):
    assert estimate_motion(northwards(heading), None).axis[0] == pytest.approx(np.pi / 2)


def test_at_rest_the_axis_is_the_heading():
    assert estimate_motion(northwards(2.0, speed=0), None).axis[0] == 2.0


@pytest.mark.parametrize("velocity", [(0, 0), (np.nan, 0), (np.inf, 0), (10, 0), (0, 36)])
def test_a_velocity_that_the_positions_contradict_is_ignored(velocity):
    found = estimate_motion(northwards(), np.array([velocity], np.float32))
    np.testing.assert_allclose(found.state[0, 1], [10, 0], atol=0.05)


def test_a_first_sighting_takes_the_trackers_velocity():
    history = northwards()
    history[0, :-1] = np.nan
    found = estimate_motion(history, np.array([[0, 60]]))
    np.testing.assert_allclose(found.state[0, 1], [60, 0], atol=0.05)
