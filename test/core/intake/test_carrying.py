"""Experts that are late, or slower than the tracker."""

from dataclasses import replace

import numpy as np
import pytest
from drives import assert_sound
from roundabout import LEADS, at, changed, every_stamp, messages, play, predict, tracks_at

from traj_agg_ros.core import Mixture, Tracks

CLEAN = 0.5  # metres: a little over the better expert's error. The other's is about 4


@pytest.mark.parametrize(("delay", "every"), [(0.2, 1), (0.25, 3), (0.04, 5), (0.6, 1)])
def test_a_slow_expert_is_used_in_every_frame_and_is_no_fault(delay, every):
    run = play(changed(messages(), "curved", delay=delay, every=every))
    assert run.stamps == every_stamp()
    assert all("curved" in frame.answers for frame in run.frames[10:])
    assert {frame.mixture.mode_steps for frame in run.frames} == {None}
    assert run.error < 1.3 * CLEAN
    assert run.problems <= {("curved", "silent")}  # before its first answer
    status = run.aggregator.status()
    assert status["curved"].age > delay / 2 > status["straight"].age


@pytest.mark.parametrize("delays", [[0.25], [0.15, 0.09, 0.12]])
def test_no_frame_waits_for_an_expert_that_is_known_to_be_slow(delays):
    events = [
        (arrival + delays[round(arrival * 10) % len(delays)] * (name == "curved"), name, message)
        for arrival, name, message in messages()
    ]
    assert max(play(events).delays[6:]) < 0.004


def test_when_every_expert_is_slow_each_frame_goes_out_with_its_tracks():
    run = play(changed(changed(messages(), "curved", delay=0.25), "straight", delay=0.15))
    assert run.stamps == every_stamp()
    assert max(run.delays[10:]) == 0
    assert run.error < 1.3 * CLEAN


@pytest.mark.parametrize("max_age", [0, 0.5])
def test_a_dead_expert_is_carried_only_up_to_max_age_and_then_reported(max_age):
    events = [event for event in messages(60) if event[1] != "curved" or event[0] < 2]
    run = play(events, max_age=max_age)
    assert sum("curved" in frame.answers for frame in run.frames) == 20 + 10 * max_age
    assert run.aggregator.problems.counts["curved", "silent"] == 1


def test_an_expert_that_is_later_than_max_age_is_named_with_its_delay():
    run = play(changed(messages(), "curved", delay=0.8), max_age=0.5)
    assert "801 ms" in run.detail("curved", "late")
    assert "`max_age` 0.5 s" in run.detail("curved", "late")


def carried_car(speed, position=5.0, path=10 * LEADS, **fields):
    """A prediction at 10 m/s, half a second later, when the car is here and this fast."""

    def car(seconds, x, vx):
        return Tracks(
            at(seconds), np.ones(1), np.array([[x, 0, 0]]), velocities=np.array([[vx, 0]])
        )

    paths = np.outer(path, [1, 0, 0])[None, None]
    answer = replace(Mixture.from_paths(car(0, 0, 10), 0.1, paths), **fields)
    events = [
        (0, "tracks", car(0, 0, 10)),
        (0, "a", answer),
        (0.5, "tracks", car(0.5, position, speed)),
    ]
    return play(events, ["a"], correction=False).frames[1:]


def test_a_carried_path_starts_at_the_tracks_position_and_velocity_and_keeps_its_horizon():
    (frame,) = carried_car(8.0, position=4.5)
    assert_sound(frame)
    np.testing.assert_allclose(frame.mixture.origins, [[4.5, 0]])
    np.testing.assert_allclose(frame.mixture.means[0, :, 0], 8 * LEADS, atol=1e-3)


@pytest.mark.parametrize("delay", [0.15, 0.6])
def test_a_carried_path_goes_on_turning_past_its_end(delay):
    events = changed(messages(20, turning=(1, 0)), "curved", delay=delay)
    mixture = play(events, ["curved"], correction=False).frames[-1].mixture
    true = predict(tracks_at(1.9), 1).means
    np.testing.assert_allclose(mixture.means[..., :2], true[..., :2], atol=0.04)
    assert abs(np.sin((mixture.means - true)[..., 2] / 2)).max() < 1e-3


def test_a_path_that_doubles_back_at_its_end_goes_straight_on():
    (frame,) = carried_car(10.0, path=10 * np.minimum(LEADS, 2.5) - np.maximum(LEADS - 2.5, 0))
    assert not frame.mixture.means[0, :, 1].any()


def test_a_short_mode_keeps_its_own_horizon():
    (frame,) = carried_car(10.0, mode_steps=np.array([12]))
    assert frame.mixture.mode_steps.tolist() == [12]
    np.testing.assert_allclose(frame.mixture.means[0, :, 0], np.minimum(10 * LEADS, 12), atol=1e-3)


def test_a_mode_that_stops_does_not_roll_back_when_the_car_brakes_harder():
    braking = np.minimum(LEADS, 2)
    (frame,) = carried_car(6.0, position=4.0, path=10 * braking - 2.5 * braking**2)
    assert np.diff(frame.mixture.means[0, :, 0]).min() > -0.01


def test_nothing_is_carried_onto_another_agent_that_got_the_id():
    assert carried_car(10.0, position=60.0) == []


def test_a_poor_prediction_is_not_taken_for_another_agents():
    (frame,) = carried_car(10.0, path=-20 * LEADS)
    np.testing.assert_allclose(frame.mixture.origins, [[5, 0]])


def test_an_agent_that_has_left_is_not_carried():
    def without_the_last(tracks):
        return tracks.select(tracks.ids < 4) if tracks.stamp > at(3.05) else tracks

    events = changed(messages(36), "tracks", without_the_last)
    run = play(changed(events, "curved", every=5), ["curved"])
    assert [len(frame.mixture.ids) for frame in run.frames[29:35]] == [5, 5, 4, 4, 4, 4]


def test_a_trackers_noisy_velocities_do_not_spoil_a_carried_path():
    random = np.random.default_rng(0)

    def noisy(tracks):
        true = predict(tracks, 0).means[:, 0, :2] * 10
        return replace(tracks, velocities=true + random.normal(0, 0.5, true.shape))

    run = play(changed(changed(messages(), "tracks", noisy), "curved", delay=0.2))
    assert run.error < 1.3 * CLEAN


def test_what_was_published_is_scored_so_an_expert_that_ages_badly_loses_weight():
    def right_for_a_second(answer):
        veering = np.outer(5 * np.maximum(LEADS - 0.6, 0) ** 2, [1, 1, 0])
        return replace(answer, means=answer.means + veering)

    def weight(delay):
        events = changed(messages(turning=(1, 0.5)), "curved", right_for_a_second, delay)
        return play(events, lead_times=[0.5], correction=False).weight

    assert weight(0.0) > 0.8 > 0.2 > weight(0.6)


def test_changing_the_future_changes_no_earlier_frame():
    def run(change_at):
        def swerving(tracks):
            tracks = tracks_at((tracks.stamp - at(0)) / 1e9)
            tracks.poses[0, 1] += tracks.stamp > at(change_at)
            return tracks

        return play(changed(changed(messages(50), "tracks", swerving), "curved", delay=0.25)).frames

    same = [
        np.array_equal(a.mixture.means, b.mixture.means)
        and np.array_equal(a.weights.weights, b.weights.weights)
        for a, b in zip(run(3.05), run(99), strict=True)
    ]
    assert same[:32] == [True] * 31 + [False]


def test_a_reset_forgets_the_gains_learned_for_carrying():
    def carried_after_a_reset(noise):
        random = np.random.default_rng(0)

        def with_velocities(tracks, noise=noise):
            true = predict(tracks, 0).means[:, 0, :2] * 10
            return replace(tracks, velocities=true + random.normal(0, noise, true.shape))

        events = changed(changed(messages(40), "tracks", with_velocities), "curved", every=2)
        aggregator, tracks = play(events, ["curved"]).aggregator, with_velocities(tracks_at(4), 0)
        aggregator.add_tracks(tracks, at(4))
        aggregator.add_predictions("curved", predict(tracks, 0), at(4))
        aggregator.reset()
        (frame,) = aggregator.add_tracks(with_velocities(tracks_at(4.1), 0), at(4.1))
        return frame.mixture.means

    np.testing.assert_array_equal(carried_after_a_reset(0.5), carried_after_a_reset(0.0))
