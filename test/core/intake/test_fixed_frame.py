from dataclasses import replace

import numpy as np
import pytest
from roundabout import (
    at,
    changed,
    every_stamp,
    in_base_link,
    messages,
    play,
    seen_from_the_vehicle,
)

from traj_agg_ros.core import Tracks, Transform, Transforms
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec


def assert_same(run, expected, tolerance=1e-3):
    assert run.stamps == expected.stamps
    ours, theirs = run.frames[-1].mixture, expected.frames[-1].mixture
    assert ours.frame_id == "map"
    for field in ("origins", "probabilities", "covariances"):
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=tolerance)
    np.testing.assert_allclose(ours.means[..., :2], theirs.means[..., :2], atol=tolerance)
    assert np.cos(ours.means[..., 2] - theirs.means[..., 2]).min() > 1 - tolerance


@pytest.mark.parametrize("sources", [["tracks"], ["curved"], ["tracks", "curved", "straight"]])
@pytest.mark.parametrize("delay", [0.0, 0.06])
def test_input_in_a_moving_frame_gives_the_same_as_in_the_map(sources, delay):
    run = play(seen_from_the_vehicle(messages(40), *sources, delay=delay))
    assert_same(run, play(messages(40)))
    assert run.problems == set()
    assert max(run.delays) < delay + 0.005


def test_transforms_that_come_seldom_are_not_waited_for():
    run = play(seen_from_the_vehicle(messages(40), "tracks", period=0.5))
    assert run.stamps == every_stamp(40)
    assert np.median(run.delays) < 0.005


def test_the_fixed_frame_can_be_set():
    run = play(seen_from_the_vehicle(messages(5), "tracks"), frame_id="/odom")
    mixture = run.frames[-1].mixture
    assert mixture.frame_id == "odom"
    np.testing.assert_allclose(
        np.add(mixture.origins, [300, 0]), play(messages(5)).frames[-1].mixture.origins
    )


def test_when_the_transforms_start_late_the_output_moves_into_the_map():
    events = seen_from_the_vehicle(messages(40), "tracks", "curved", "straight")
    run = play(event for event in events if event[1] != "/tf" or event[0] > 0.95)
    assert [frame.mixture.frame_id for frame in run.frames] == ["base_link"] * 10 + ["map"] * 30


def test_when_the_transforms_stop_nothing_is_placed_by_guesswork_and_the_link_is_named():
    events = seen_from_the_vehicle(messages(60), "curved")
    run = play((e for e in events if e[1] != "/tf" or e[0] < 2), max_age=0)
    assert run.stamps == every_stamp(60)
    assert not any("curved" in frame.answers for frame in run.frames[23:])
    assert "from 'odom' to 'base_link'" in run.detail("curved", "frame_id")


@pytest.mark.parametrize(
    ("name", "moves"),
    [("base_link", True), ("car_1/base_footprint", True), ("velodyne_top", True), ("utm", False)],
)
def test_with_no_transform_a_moving_frames_usual_name_gets_a_warning(name, moves):
    events = [(t, source, replace(message, frame_id=name)) for t, source, message in messages(5)]
    assert play(events).problems == ({("tracks", "moving_frame")} if moves else set())
    assert play(events, frame_id=name).problems == set()


def test_a_leading_slash_makes_no_other_frame():
    run = play(changed(messages(20), "tracks", lambda tracks: replace(tracks, frame_id="/map")))
    assert_same(run, play(messages(20)), 1e-6)


def test_a_plane_that_stands_upright_is_refused():
    optical = Transforms([Transform("map", "camera", 0, (0, 0, 0, -0.5, 0.5, -0.5, 0.5))], True)
    events = changed(messages(5), "curved", lambda answer: replace(answer, frame_id="camera"))
    assert "not along the ground" in play([(-1, "/tf", optical), *events]).detail(
        "curved", "frame_id"
    )


def test_transforms_are_asked_for_only_while_some_input_needs_them():
    aggregator = play(messages(3)).aggregator
    assert [aggregator.needs_transforms() for _ in range(2)] == [False, False]
    aggregator.add_tracks(in_base_link(next(messages())[2]), at(1))
    assert [aggregator.needs_transforms() for _ in range(2)] == [True, True]


@pytest.mark.parametrize("delay", [0.0, 0.06])
def test_a_hosted_expert_predicts_in_the_fixed_frame(delay):
    def last_prediction(events):
        host = Host(ExpertSpec("manoeuvres"), lambda _: None)
        for arrival, _, message in sorted(events, key=lambda event: event[0]):
            if isinstance(message, Tracks | Transforms):
                (host.add_tracks if isinstance(message, Tracks) else host.add_transforms)(
                    message, at(arrival)
                )
        assert not host.problems.counts
        return host.predict()

    ours = last_prediction(seen_from_the_vehicle(messages(30), "tracks", delay=delay))
    theirs = last_prediction(messages(30))
    assert (ours.frame_id, ours.stamp) == ("map", theirs.stamp)
    np.testing.assert_allclose(ours.means[..., :2], theirs.means[..., :2], atol=1e-3)
