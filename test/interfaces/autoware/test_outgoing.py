import math
from dataclasses import replace

import numpy as np
import pytest
from autoware_messages import AVAILABLE, SIGN_UNKNOWN, UNAVAILABLE, messages, rows
from numpy.testing import assert_allclose

from traj_agg_ros.core import Aggregator, Mixture, Settings
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.incoming import to_mixture, to_tracks
from traj_agg_ros.interfaces.autoware.outgoing import to_predicted

make = messages()


def output(objects, predict=lambda tracks: []):
    """The paths of each object that the planner gets."""
    tracked = cdr.read_tracked(make.tracked(*objects))
    tracks = to_tracks(tracked)
    message = make.read(cdr.write_predicted(to_predicted(tracked, tracks, predict(tracks), 1.0)))
    assert [bytes(item.object_id.uuid) for item in message.objects] == [
        bytes(item.object_id.uuid) for item in objects
    ]
    return [item.kinematics.predicted_paths for item in message.objects]


def test_a_path_starts_at_the_tracked_pose_and_keeps_its_height():
    def predict(tracks):
        paths = [[[(1, 0, 0.1), (2, 0.01, 0.2)], [(0, 1, 0.3), (0, 2, 0.4)]]]
        mixture = Mixture.from_paths(tracks, 0.1, paths, [0.25, 0.75])
        return [replace(mixture, mode_steps=np.array([2, 1], np.uint32))]

    x, y = 604_750.123, 5_792_800.456
    [[first, second]] = output([make.object(1, (x, y, 0.05, 41.5))], predict)
    expected = [(x, y, 41.5, 0.05), (x + 1, y, 41.5, 0.1), (x + 2, y + 0.01, 41.5, 0.2)]
    assert_allclose(rows(first), expected, rtol=0, atol=1e-6)
    assert (len(second.path), first.confidence, second.confidence) == (2, 0.25, 0.75)
    assert (first.time_step.sec, first.time_step.nanosec) == (0, 100_000_000)


def test_an_object_that_nobody_predicted_keeps_its_velocity():
    [[path]] = output([make.object(1, (10, 20, math.pi / 2), twist=(4, 0))])
    assert_allclose(rows(path)[:, :2], [(10, 20), (10, 22), (10, 24)], atol=1e-6)
    assert (path.confidence, path.time_step.nanosec) == (1, 500_000_000)


def test_each_object_takes_the_first_mixture_that_has_it_and_strangers_are_dropped():
    def predict(tracks):
        stranger = replace(tracks.select([0, 1]), ids=np.array([99, tracks.ids[1]], np.uint64))
        return [
            Mixture.from_paths(some, 0.1, np.full((2, 1, 1, 3), x))
            for x, some in ((1, stranger), (2, tracks.select([1, 0])))
        ]

    paths = output([make.object(n) for n in (1, 2, 3)], predict)
    assert [rows(path)[-1, 0] for [path] in paths] == [2, 1, 0]


def test_unsound_and_repeated_objects_still_reach_the_planner():
    objects = [make.object(1, (math.nan, 0)), make.object(2, (3, 4), (math.inf, 0))]
    lost, still, *twins = output([*objects, make.object(3), make.object(3, (9, 9))])
    assert lost == []
    assert rows(still[0])[:, :2].tolist() == [[3, 4]] * 3
    assert [rows(path)[-1, 0] for [path] in twins] == [0, 9]


@pytest.mark.parametrize(
    ("availability", "speed", "predicted", "expected"),
    [
        (AVAILABLE, 2, (3.0, 3.1), (3.0, 3.1)),
        (SIGN_UNKNOWN, -2, (1.1 - math.pi, 1.2 - math.pi), (1.1, 1.2)),
        (SIGN_UNKNOWN, 0, (0, 0), (1, 1)),
        (UNAVAILABLE, 2, (2.0, 2.2), (1, 1.2)),
    ],
)
def test_a_footprint_does_not_spin_for_want_of_a_heading(availability, speed, predicted, expected):
    def predict(tracks):
        return [Mixture.from_paths(tracks, 0.1, [[[(0, 0, heading) for heading in predicted]]])]

    [[path]] = output([make.object(1, (0, 0, 1.0), (speed, 0), availability)], predict)
    assert_allclose(rows(path)[:, 3], (1, *expected), atol=1e-6)


@pytest.mark.parametrize(("max_modes", "lengths"), [(0, [81, 151]), (6, [151])])
def test_a_15_s_expert_is_not_cut_to_an_8_s_one(max_modes, lengths):
    def predict(tracks):
        aggregator = Aggregator(["long", "short"], Settings(max_modes=max_modes))
        aggregates = aggregator.add_tracks(tracks, 0)
        for name, step, poses in (("long", 0.5, 31), ("short", 0.1, 81)):
            path = make.path([(k * step, 0) for k in range(poses)], step)
            answer = to_mixture(cdr.read_predicted(make.predicted(make.object(1, paths=[path]))))
            aggregates += aggregator.add_predictions(name, answer, 0)
        return [aggregate.mixture for aggregate in aggregates]

    [paths] = output([make.object(1)], predict)
    assert sorted(len(path.path) for path in paths) == lengths
    for path in paths:
        assert_allclose(rows(path)[:, 0], np.arange(len(path.path)) / 10, atol=1e-5)
