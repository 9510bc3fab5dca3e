"""What must not be learned from, and what is said when nothing is."""

from dataclasses import replace

import numpy as np
import pytest
from roundabout import LEADS, at, changed, messages, play

from traj_agg_ros.core import SECOND, Aggregator, Mixture, Tracks
from traj_agg_ros.core.rigid import moved_mixture, moved_tracks
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec


def motion(x=0.0, yaw=0.0):
    matrix = np.eye(4)
    matrix[:2] = [[np.cos(yaw), -np.sin(yaw), 0, x], [np.sin(yaw), np.cos(yaw), 0, 0]]
    return matrix


def stepped(message, step):
    if message.stamp < at(6):
        return message
    return (moved_tracks if isinstance(message, Tracks) else moved_mixture)(message, step, "map")


STEPS = [motion(x=1.5), motion(yaw=0.01), motion(x=300.0, yaw=1.0)]


@pytest.mark.parametrize("step", STEPS)
def test_a_step_in_localisation_teaches_nothing_and_is_reported(step):
    events = ((arrival, name, stepped(message, step)) for arrival, name, message in messages())
    run = play(events, reaction=False)  # which lapses while nothing is scored
    weights = [frame.weights.weights for frame in run.frames]
    np.testing.assert_array_equal(weights[60:65], [weights[59]] * 5)
    assert run.aggregator.problems.counts == {("tracks", "localisation_step"): 1}


@pytest.mark.parametrize("step", STEPS)
def test_to_a_hosted_expert_it_is_not_motion(step):
    def last_paths(step):
        host = Host(ExpertSpec("manoeuvres"), lambda _: None)
        for arrival, name, tracks in messages(62):
            if name == "tracks":
                host.add_tracks(stepped(tracks, step), at(arrival))
        return np.hypot(*host.predict().means[::6, -1, :2].T)

    np.testing.assert_allclose(last_paths(step), last_paths(motion()), atol=1.0)


def test_a_platoon_that_brakes_hard_is_no_step():
    aggregator = Aggregator(["a"])
    for time in np.arange(60) / 10:
        x = 30 * time - 4 * np.clip(time - 3, 0, 3) ** 2
        tracks = Tracks(at(time), np.arange(4), np.array([[x + 20 * i, 0, 0] for i in range(4)]))
        aggregator.add_tracks(tracks, tracks.stamp)
    assert not aggregator.problems.counts


@pytest.mark.parametrize("newcomer", ["car", "truck", "pulling away"])
def test_parked_cars_do_not_teach_whom_to_trust_for_one_that_moves(newcomer):
    random, aggregator = np.random.default_rng(0), Aggregator(["rolling", "resting"])
    for frame in range(101):
        velocities = random.normal(0, 0.15, (30, 2))
        tracks = Tracks(
            frame * SECOND // 10,
            np.arange(30),
            np.outer(range(30), [0, 6, 0]),
            np.ones(30),
            velocities,
        )
        if frame == 100:
            velocities[-1, 0], tracks.classes[-1] = 5, 2 if newcomer == "truck" else 1
            tracks.ids[-1] += newcomer != "pulling away"
        paths = np.pad(velocities[:, None, None] * LEADS[:, None], [(0, 0)] * 3 + [(0, 1)])
        aggregator.add_tracks(tracks, tracks.stamp)
        aggregator.add_predictions("rolling", Mixture.from_paths(tracks, 0.1, paths), tracks.stamp)
        resting = Mixture.from_paths(tracks, 0.1, 0 * paths)
        (out,) = aggregator.add_predictions("resting", resting, tracks.stamp)
    assert out.weights.weights[:-1, 1].mean() > 0.7
    assert out.weights.weights[-1].tolist() == [0.5, 0.5]


def renumbered(events):
    for arrival, name, message in events:
        yield (
            arrival,
            name,
            replace(message, ids=message.ids + np.uint64(10 * int(arrival * 10 + 0.5))),
        )


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (renumbered, "no predicted id is tracked later"),
        (lambda events: (e for e in events if e[1] != "tracks"), "no usable tracks"),
        (lambda events: (e for e in events if e[1] != "curved"), "two experts"),
    ],
)
def test_when_nothing_is_learned_it_says_why(spoil, cause):
    assert cause in play(spoil(messages())).detail("aggregate", "not_learning")


def test_one_expert_alone_has_nothing_to_learn_and_that_is_no_fault():
    assert play(messages(), ["curved"]).problems == set()
    assert play(changed(messages(), "straight"), disabled_experts=["curved"]).problems == set()
