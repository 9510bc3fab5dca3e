"""A path of ours makes no module of the planner less careful, and undoes no cut."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from autoware_messages import UNAVAILABLE, messages
from planner_rules import UNMOVED, WARIER, Ego, obstacles

from traj_agg_ros.core import SECOND, AgentClass, Mixture
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.bridge import Bridge, BridgeOptions

make = messages()
CAR, PEDESTRIAN = AgentClass.CAR, AgentClass.PEDESTRIAN
EVERY_CLASS = tuple(kind.name.lower() for kind in AgentClass)


def arc(speed, seconds, heading=0.0, turn=0.0, time_step=0.5):
    """Complex points from the origin. `turn` is in radians a second."""
    times = (np.arange(round(seconds / time_step)) + 0.5) * time_step
    return np.append(0, np.cumsum(speed * time_step * np.exp(1j * (heading + turn * times))))


def bridged(own, ours, classes=((CAR, 1.0),), speed=10.0, time_step=0.5, place=9e4, **options):
    """One object as the planner sees it alone and with us. Paths are (points, confidence).

    The predictor has turned it to face its motion, which the tracker has as sideways.
    """
    paths = [make.path([(place + p.real, p.imag) for p in line], time_step, c) for line, c in own]
    item = make.object(1, (place, 0), (speed, 0), classes=classes, paths=paths)
    predicted = cdr.read_predicted(make.predicted(item))
    tracked = make.object(1, (place, 0, -np.pi / 2), (0, speed), UNAVAILABLE, classes)
    bridge = Bridge(
        BridgeOptions(experts=("own",), guarded_expert="own", **options), ["own"], Problems()
    )
    tracks = bridge.add_tracked(cdr.read_tracked(make.tracked(tracked)), 0)
    bridge.add_predicted("own", predicted, 0)

    rest = arc(0, 15), 1 - sum(probability for _, probability in ours)
    lines, probabilities = map(np.array, zip(rest, *ours, strict=True))
    means = np.stack([lines.real, lines.imag, 0 * lines.real], axis=2)[None, :, 1:]
    mixture = Mixture.from_paths(tracks, 0.5, means, probabilities)
    sources = (np.arange(len(lines)) > 0).astype(np.uint16)
    bridge.add_aggregate(replace(mixture, sources=sources), 0)
    (raw,) = bridge.ready(SECOND)
    return obstacles(predicted)[0], obstacles(cdr.read_predicted(raw))[0]


def added(own, ours, **scene):
    return [path.points for path in bridged(own, ours, place=0, **scene)[1].paths[len(own) :]]


@cache
def scenes(**options):
    random, found = np.random.default_rng(0), []
    for _ in range(300):
        labels = random.choice([0, 1, 1, 1, 2, 5, 6, 7, 7], random.integers(1, 3)).tolist()
        speed, time_step = (
            random.uniform(0.5, 3 if labels[0] > 5 else 15),
            random.choice([0.1, 0.5]),
        )

        def line(seconds, time_step, speed=speed):
            pace, heading, turn = random.uniform([0.5, -0.4, -0.1], [1.5, 0.4, 0.1])
            return arc(speed * pace, seconds, heading, turn, time_step)

        confidences = random.choice([0, 0.04, 0.05, 0.1, 0.3, 0.3, 1], random.integers(1, 4))
        own = [(line(random.choice([0, 2, 6, 10]), time_step), c) for c in confidences]
        ours = [(line(15, 0.5), p) for p in random.uniform(0.1, 0.33, 2)]
        classes = [(label, random.random()) for label in labels]
        egos = []
        for heading, far, arrival in random.uniform([-3, 0, 0.2], [3, 8, 6], (12, 3)):
            start = 9e4 + speed * far - 8 * arrival * np.exp(1j * heading)
            egos.append(Ego(start, heading, 8))
        found.append((*bridged(own, ours, classes, speed, time_step, **options), egos))
    return found


def decisions(module, **options):
    """Each pair that occurs of whether it gives way alone, and with us."""
    return {
        (bool(module(ego, alone)), bool(module(ego, ours)))
        for alone, ours, egos in scenes(**options)
        for ego in egos
    }


@pytest.mark.parametrize("name", UNMOVED)
def test_these_modules_decide_as_they_would_without_us(name):
    assert decisions(UNMOVED[name]) == {(False, False), (True, True)}


@pytest.mark.parametrize("name", WARIER)
def test_the_others_can_only_become_more_careful(name):
    assert decisions(WARIER[name]) == {(False, False), (True, True), (False, True)}


@pytest.mark.parametrize("name", ["crosswalk", "dynamic_obstacle_avoidance, its area"])
def test_paths_for_every_class_would_make_these_less_careful(name):
    assert (True, False) in decisions(UNMOVED[name], add_paths_to=EVERY_CLASS)


def test_no_added_path_outlasts_or_outruns_the_predictors_or_leaves_their_side():
    count = 0
    for alone, ours, _ in scenes(add_paths_to=EVERY_CLASS):
        own = alone.paths
        dense = np.concatenate([path.at(np.linspace(0, path.seconds, 2000)) for path in own])
        for path in ours.paths[len(own) :]:
            count += 1
            assert path.seconds <= max(other.seconds for other in own)
            assert path.travelled[-1] < max(other.travelled[-1] for other in own) + 0.01
            assert abs(path.points - 9e4).max() < abs(dense - 9e4).max() + 0.01
            assert abs(path.points[:-1, None] - dense).min(axis=1).max() < 2.1
            assert 0 < path.confidence < max(other.confidence for other in own)
    assert count > 100


def test_a_path_does_not_go_through_a_fence_because_another_is_long():
    own = [(arc(2, 5), 0.5), (arc(2, 10, np.pi / 2), 0.5)]
    (ours,) = added(own, [(arc(4, 15), 0.4)])
    assert ours[-1] == pytest.approx(10)


def test_a_straight_path_ends_where_the_road_bends():
    bend = np.append(arc(10, 3), 30 + arc(10, 12, turn=0.3)[1:])
    (ours,) = added([(bend, 1.0)], [(arc(10, 15), 0.4)])
    assert 40 <= ours[-1].real <= 45


@pytest.mark.parametrize(
    ("line", "probability", "count"),
    [
        (arc(7, 15), 0.4, 1),
        (arc(10, 15, 0.1), 0.4, 1),
        (arc(7, 15), 0.164, 0),
        (arc(9.5, 15, 0.005), 0.4, 0),
    ],
    ids=["slower", "cutting in", "unlikely", "nearly the same"],
)
def test_only_a_likely_path_that_says_something_new_is_added(line, probability, count):
    assert len(added([(arc(10, 15), 1.0)], [(line, probability)])) == count


@pytest.mark.parametrize(
    "classes", [[(PEDESTRIAN, 1)], [(PEDESTRIAN, 0.1), (CAR, 0.9)], [(CAR, 0.1), (PEDESTRIAN, 0.9)]]
)
def test_a_pedestrian_gets_a_path_only_if_that_is_asked_for_or_it_has_none(classes):
    own, ours = [(arc(2, 10), 1.0)], [(arc(1, 15), 0.4)]
    assert not added(own, ours, classes=classes)
    assert added(own, ours, classes=classes, add_paths_to=("car", "pedestrian"))
    assert added([], ours, classes=classes)


def test_an_empty_list_of_classes_adds_nothing():
    scene = [(arc(10, 15), 1.0)], [(arc(7, 15), 0.4)]
    assert added(*scene)
    assert not added(*scene, add_paths_to=[""])
