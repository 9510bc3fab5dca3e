"""Trackers at any rate, and stamps that do not say when a path starts."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from roundabout import LEADS, at, changed, every_stamp, messages, play, predict, tracks_at

from traj_agg_ros.core import SECOND, Mixture, Tracks

CLEAN = 0.5  # metres: a little over the better expert's error
STEPS, LAGS, SHARES = (0.1, 0.2, 0.5), (-0.3, -0.1, 0, 0.07, 0.15, 0.4), (-1, 0, 0.6, 1, 1, 3)
ERRORS, DELAYS = (0, 0.05, 1, 4), (-0.002, 0.003)  # an answer may overtake its tracks


def shifted(seconds):
    return lambda message: replace(message, stamp=message.stamp + round(seconds * SECOND))


@pytest.mark.parametrize("rate", [1, 2, 5, 20, 50, 100])
def test_a_tracker_at_any_rate_loses_no_frame_and_teaches(rate):
    frames = max(40, 4 * rate)
    run = play(messages(frames, 1 / rate))
    assert run.stamps == every_stamp(frames, 1 / rate)
    assert run.weight > 0.75
    assert run.problems == set()


def test_experts_that_cannot_keep_up_with_a_fast_tracker_are_carried_to_each_frame():
    events = changed(messages(400, 0.01), "curved", delay=0.06, every=7)
    run = play(changed(events, "straight", delay=0.02, every=3))
    assert run.stamps == every_stamp(400, 0.01)
    assert run.error < CLEAN


def test_with_no_tracker_fast_experts_lose_no_frame():
    run = play(event for event in messages(100, 0.02) if event[1] != "tracks")
    assert run.stamps == every_stamp(100, 0.02)


@pytest.mark.parametrize("delay", [0.03, 0.07, 0.1, 0.13, 0.25])
def test_an_expert_that_stamps_when_it_publishes_is_used_rightly_and_named(delay):
    run = play(changed(messages(), "curved", shifted(delay), delay))
    assert run.stamps[:120] == every_stamp()
    assert run.error < 1.2 * CLEAN
    details = run.aggregator.problems.details.items()
    assert any(f"{delay * 1e3:.0f} ms" in text for (name, _), text in details if name == "curved")


def test_so_is_one_whose_delay_varies():
    delays = iter(np.random.default_rng(0).uniform(0.02, 0.14, 120))
    events = [
        (arrival + (delay := next(delays)), name, shifted(delay)(message))
        if name == "curved"
        else (arrival, name, message)
        for arrival, name, message in messages()
    ]
    run = play(events)
    assert run.stamps[:120] == every_stamp()
    assert run.error < 1.2 * CLEAN


@pytest.mark.parametrize("experts", [["curved"], ["curved", "straight"]])
def test_so_is_one_on_another_clock_altogether(experts):
    run = play(changed(messages(), "curved", shifted(-5000.0)), experts)
    assert run.stamps[-100:] == every_stamp()[-100:]
    assert run.error < CLEAN


@pytest.mark.parametrize("max_age", [0, 1])
@pytest.mark.parametrize("period", [0.1, 0.02, 0.5])
def test_a_path_that_starts_at_the_present_pose_is_used_rightly_and_named(period, max_age):
    def from_now(answer):
        tracks = tracks_at((answer.stamp - at(0)) / SECOND)
        return predict(tracks, 0.9, LEADS - 0.1)

    run = play(changed(messages(200, period), "curved", from_now), max_age=max_age)
    assert run.stamps == every_stamp(200, period)
    assert run.error < CLEAN
    assert "100 ms early" in run.detail("curved", "time_offset")


def test_an_expert_with_right_stamps_on_a_timer_of_its_own_is_carried_to_the_tracks():
    own = [(t, "curved", predict(tracks_at(t), 0.9)) for t in np.arange(0.043, 11.9, 0.13)]
    run = play([*(event for event in messages() if event[1] != "curved"), *own])
    assert run.stamps == every_stamp()
    assert run.error < 1.2 * CLEAN


@pytest.mark.parametrize("offset", [0.04, 0.13, -5000.0])
def test_an_own_clock_is_found_from_the_paths_when_the_origins_are_not_the_tracks(offset):
    def moved(answer):
        answer = replace(
            answer, origins=answer.origins - 7, means=answer.means + np.array([7, 7, 0])
        )
        return shifted(offset)(answer)

    run = play(changed(messages(), "curved", moved, delay=max(offset, 0)))
    assert run.stamps[:120] == every_stamp()
    assert run.error < 1.2 * CLEAN
    assert f"{abs(offset) * 1e3:.0f} ms" in run.detail("curved", "stamp_mismatch")


@pytest.mark.parametrize("max_age", [0, 0.2, 1])
@pytest.mark.parametrize("frames_old", [1, 4, 9, 15])
def test_an_inferred_offset_never_costs_an_answer(frames_old, max_age):
    def stale(answer):
        tracks = tracks_at((answer.stamp - at(frames_old / 10)) / SECOND)
        return replace(predict(tracks, 0.9), stamp=answer.stamp)

    events = changed(messages(50), "curved", lambda a: stale(a) if a.stamp >= at(2) else a)
    run = play(events, ["curved"], max_age=max_age)
    assert run.stamps[-15:] == every_stamp(50)[-15:]
    assert ("curved", "stamp_mismatch") in run.problems
    assert {reason for _, reason in run.problems} <= {
        "stamp_mismatch",
        "far_start",
        "no_prediction",
    }


@pytest.mark.parametrize("seed", range(60))
def test_whatever_a_rightly_stamped_expert_predicts_every_agent_is_published(seed):
    random = np.random.default_rng(seed)
    agents, period = random.choice([1, 2, 9]), random.choice([0.02, 0.1, 0.5])
    moving = random.random(agents) < random.choice([0.2, 1])
    velocities = random.normal(0, 12, (agents, 2)) * moving[:, None]
    places, noise = random.uniform(0, 60, (agents, 2)), random.choice([0, 0.2])
    experts = {  # each one's time step, lag in seconds, share of the speed, error and delay
        name: [random.choice(each) for each in (STEPS, LAGS, SHARES, ERRORS, DELAYS)]
        for name in "ab"[: random.integers(1, 3)]
    }
    events = []
    for seconds in np.arange(30) * period:
        here = places + velocities * seconds + random.normal(0, noise, (agents, 2))
        tracks = Tracks(at(seconds), np.arange(agents), np.c_[here, np.zeros(agents)])
        events.append((seconds, "tracks", tracks))
        for name, (step, lag, share, error, delay) in experts.items():
            leads = share * step * np.arange(1, 7)[:, None] - lag
            paths = leads * velocities[:, None, None] + random.normal(0, error, (agents, 2, 6, 2))
            answer = Mixture.from_paths(tracks, step, np.insert(paths, 2, np.nan, axis=-1))
            events.append((seconds + delay, name, answer))
    run = play(events, list(experts))
    assert run.stamps == every_stamp(30, period)
    assert {len(frame.mixture.ids) for frame in run.frames} == {agents}
    harmless = {"far_start", "localisation_step", "not_learning"}  # these cost no agent
    assert {reason for _, reason in run.problems} <= harmless


def test_a_noisy_tracker_makes_no_expert_look_mistimed():
    random = np.random.default_rng(0)
    noisy = lambda t: replace(t, poses=t.poses + random.normal(0, 0.3, t.poses.shape))  # noqa: E731
    assert play(changed(messages(400), "tracks", noisy)).problems == set()


@cache
def error_without_tracks(correction):
    return play((e for e in messages() if e[1] != "tracks"), correction=correction).error


@pytest.mark.parametrize(
    "spoil",
    [
        lambda tracks: replace(tracks, stamp=0),
        lambda tracks: replace(tracks, stamp=at(0)),
        lambda tracks: replace(tracks, stamp=2 * at(0) - tracks.stamp),
        lambda tracks: replace(tracks, stamp=tracks.stamp * 7919 % 10**18),
        *map(shifted, (-1000.0, -3.0, -0.5, -0.25, 0.3, 3.0, 1000.0)),
    ],
)
@pytest.mark.parametrize(("correction", "slack"), [(False, 1e-6), (True, 1e-3)])
def test_a_tracker_with_unusable_stamps_does_no_more_harm_than_none(spoil, correction, slack):
    """The steadying keeps the little that it learned before the stamps were found out."""
    run = play(changed(messages(), "tracks", spoil), correction=correction)
    assert len(run.frames) >= 117
    assert run.stamps[-100:] == every_stamp()[-100:]
    assert run.error <= error_without_tracks(correction) + slack
    assert {reason for source, reason in run.problems if source == "tracks"} - {"silent"}


@pytest.mark.parametrize("answering", [False, True])
def test_an_empty_road_gives_empty_frames_at_once_and_no_fault(answering):
    events = [
        (arrival, name, message.select(np.zeros(5, bool)) if 4 <= arrival < 11 else message)
        for arrival, name, message in messages()
        if answering or name == "tracks" or not 4 <= arrival < 11
    ]
    run = play(events)
    assert run.stamps == every_stamp()
    assert [len(frame.answers) for frame in run.frames] == [2] * 40 + [0] * 70 + [2] * 10
    assert max(run.delays[40:110]) == 0
    assert run.problems == set()


@pytest.mark.parametrize("broken", ["tracks", "curved"])
def test_a_road_is_never_said_to_be_empty_because_its_input_is_broken(broken):
    def spoil(message):
        field = "poses" if broken == "tracks" else "origins"
        return replace(message, **{field: np.nan * getattr(message, field)})

    run = play(changed(messages(20), broken, spoil), ["curved"])
    assert [len(frame.mixture.ids) for frame in run.frames] == [5] * 20 * (broken == "tracks")


def test_experts_that_share_a_bias_along_the_road_do_not_discredit_the_tracker():
    def behind(answer):
        return replace(answer, origins=answer.origins - 0.45 * answer.means[:, 0, :2])

    run = play(changed(changed(messages(), "curved", behind), "straight", behind))
    assert run.problems == set()
    assert run.weight > 0.75


def test_a_tracker_whose_stamps_come_right_is_believed_again():
    def early(tracks):
        return shifted(-0.5)(tracks) if tracks.stamp < at(3) else tracks

    assert play(changed(messages(), "tracks", early)).weight > 0.75


def test_the_first_answer_after_a_long_pause_is_not_taken_for_mistimed():
    def behind(answer):
        return replace(answer, origins=answer.origins - 0.45 * answer.means[:, 0, :2])

    events = [event for event in changed(messages(), "curved", behind) if not 2 <= event[0] < 10]
    assert play(events).problems == set()


@pytest.mark.parametrize("delay", [0.0, 0.25])
@pytest.mark.parametrize("lost", [0.2, 0.4])
def test_tracks_that_are_lost_on_their_way_to_us_make_no_expert_look_mistimed(lost, delay):
    random = np.random.default_rng(0)
    events = [event for event in messages(300) if event[1] != "tracks" or random.random() > lost]
    run = play(changed(events, "curved", delay=delay))
    assert run.stamps == every_stamp(300)
    assert run.error < CLEAN
    assert run.problems <= {("tracks", "silent")}
