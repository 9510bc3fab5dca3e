"""The planner's message, from a real aggregator."""

from dataclasses import replace

import numpy as np
import pytest
from drives import drive, predict, step, tracks_at

from traj_agg_ros.core import AgentClass, Aggregator, Settings
from traj_agg_ros.interfaces.messages import message_fields
from traj_agg_ros.interfaces.outputs import OUTPUTS, SCENE, Outputs
from traj_agg_ros.planner import Basis
from traj_agg_ros.recordings.bags import BagReader, BagWriter

PLAIN = Settings.from_mapping({"preset": "weights_only"})


class Stack:
    def __init__(self, settings=PLAIN):
        self.aggregator = Aggregator(["a", "b"], settings)
        self.outputs = Outputs(self.aggregator)

    def scene(self, tracks, **covered):
        """Each named expert predicts the agents at these rows."""
        answers = {name: predict(tracks.select(np.array(r, int))) for name, r in covered.items()}
        out = step(self.aggregator, tracks, answers) + self.aggregator.flush(tracks.stamp + 10**8)
        self.sent = dict(self.outputs.of(*out))
        return self.sent.get(SCENE)


def test_each_tracked_agent_has_a_row_that_says_what_it_rests_on():
    stack = Stack()
    stack.scene(tracks_at(0, (3, 1, 2)), a=[0], b=[0, 1])
    scene = stack.scene(tracks_at(1, (3, 1, 2)), a=[0])
    assert all(isinstance(frame, OUTPUTS[topic]) for topic, frame in stack.sent.items())
    paths, published = scene.predictions, stack.sent["aggregate/predictions"]
    assert scene.tracks.ids.tolist() == paths.ids.tolist() == [1, 2, 3]
    assert scene.bases.tolist() == [Basis.CARRIED, Basis.NONE, Basis.FRESH]
    predicted = paths.select(scene.bases != Basis.NONE)
    for field in ("origins", "probabilities", "means", "covariances", "sources", "lengths"):
        np.testing.assert_array_equal(getattr(predicted, field), getattr(published, field))

    coasting = paths.select(scene.bases == Basis.NONE)
    assert (coasting.probabilities.tolist(), coasting.sources.tolist()) == ([1], [65535])
    assert coasting.origins[0] + coasting.means[0, -1, :2] == pytest.approx([31, 8])
    assert coasting.covariances[0, -1, 0] == pytest.approx(6.5**2)


def test_an_agent_that_only_the_guard_keeps_says_so():
    stack = Stack(replace(PLAIN, guarded_expert="b", max_age=0.0))
    stack.scene(tracks_at(0), a=[0], b=[0, 1, 2])
    scene = stack.scene(tracks_at(1), a=[0])
    assert scene.bases.tolist() == [Basis.FRESH, Basis.GUARD, Basis.GUARD]


@pytest.mark.parametrize("fields", [{}, {"velocities": np.zeros((3, 2), np.float32)}])
@pytest.mark.parametrize("guarded", ["", "a"])
def test_an_agent_that_the_tracker_misses_stays_for_as_long_as_it_is_predicted(guarded, fields):
    stack = Stack(replace(PLAIN, guarded_expert=guarded))
    classes, sizes = np.array([1, 3, 1], np.uint8), np.array([[4, 2], [11, 3], [4, 2]], np.float32)
    kept = []
    for frame in range(20):
        true = replace(tracks_at(frame, classes=classes), sizes=sizes, **fields)
        tracks = true.select(np.array([True, frame < 3, True]))
        out = step(stack.aggregator, tracks, {name: predict(true, modes=1) for name in "ab"})
        sent = dict(stack.outputs.of(*out))
        scene = sent[SCENE]
        assert scene.tracks.ids.tolist() == sent["aggregate/predictions"].ids.tolist()
        kept.append(len(scene.bases) == 3)
        if frame >= 3 and kept[-1]:
            assert scene.bases.tolist() == [Basis.FRESH, Basis.CARRIED, Basis.FRESH]
            np.testing.assert_allclose(scene.tracks.poses, true.poses, atol=1e-4)
            np.testing.assert_allclose(scene.tracks.velocities, [[10, 0]] * 3, atol=1e-3)
            np.testing.assert_array_equal(scene.tracks.sizes, sizes)
            np.testing.assert_array_equal(scene.tracks.classes, classes)
    assert kept == [True] * 13 + [False] * 7


def test_the_first_agent_on_an_empty_road_is_there_before_any_expert_predicts_it():
    stack = Stack()
    scene = stack.scene(tracks_at(0, [7]), a=[], b=[])
    assert list(stack.sent) == [SCENE]
    assert (scene.bases.tolist(), scene.predictions.steps) == ([Basis.NONE], 30)
    assert scene.predictions.covariances[0, 9, 0] > 10**2  # it may have any speed


@pytest.mark.parametrize("ids", [(), (1, 2)])
def test_a_dead_stack_looks_dead(ids):
    stack, rows = Stack(), range(len(ids))
    assert stack.scene(tracks_at(0, ids)) is None
    assert [stack.scene(tracks_at(k, ids), a=rows) for k in (1, 2)][-1] is not None
    scenes = [stack.scene(tracks_at(k, ids)) for k in range(3, 30)]
    assert scenes[0] is not None
    assert scenes[11:] == [None] * 16


def test_what_the_tracker_leaves_out_or_garbles_is_filled_in():
    stack = Stack()
    for frame in range(3):
        tracks = tracks_at(frame, heading=np.nan, classes=np.array([1, 7, 200], np.uint8))
        tracks.sizes = np.array([[5, 2], [0, np.nan], [np.inf, -1]], np.float32)
        tracks.velocities = np.array([[0, 3], [np.nan, 0], [1e30, np.inf]], np.float32)
        scene = stack.scene(tracks, a=[], b=[])
    assert scene.tracks.classes.tolist() == [AgentClass.CAR, AgentClass.PEDESTRIAN, 0]
    np.testing.assert_allclose(scene.tracks.sizes, [[5, 2], [0.6, 0.6], [4.5, 1.8]])
    np.testing.assert_allclose(scene.tracks.velocities, [[0, 3], [10, 0], [10, 0]])
    np.testing.assert_allclose(scene.predictions.means[:, -1, 2], [np.pi / 2, 0, 0])


def test_every_output_comes_back_from_a_bag(tmp_path):
    def plain(frame):
        fields = message_fields(frame).items()
        return {key: plain(value) if hasattr(value, "stamp") else value for key, value in fields}

    stack = Stack()
    stack.scene(tracks_at(0), a=[0])
    sent = stack.sent | dict(stack.outputs.state())
    with BagWriter(tmp_path / "bag") as bag:
        for topic in OUTPUTS:
            bag.write(topic, sent[topic], 0)
    with BagReader(tmp_path / "bag") as bag:
        found = {topic[1:]: plain(frame) for topic, _, frame in bag.frames(bag.kinds)}
    np.testing.assert_equal(found, {topic: plain(frame) for topic, frame in sent.items()})


def test_it_is_made_only_while_it_is_wanted():
    aggregator = Aggregator(["a"])
    (aggregate,) = drive(aggregator, [0], {"a": 0})
    assert SCENE not in dict(Outputs(aggregator, lambda topic: False).of(aggregate))


@pytest.mark.parametrize("guarded", ["", "a"])
def test_the_correction_that_is_reported_is_the_one_that_a_planner_gets(guarded):
    aggregator = Aggregator(["a"], Settings(guarded_expert=guarded))
    outputs = Outputs(aggregator)

    def last_scene(frames):
        for frame in frames:
            tracks = tracks_at(frame)
            out = step(aggregator, tracks, {"a": predict(tracks, 1.0, modes=1)})
        return dict(outputs.of(*out))[SCENE]

    scene = last_scene(range(150))
    ends = scene.predictions.means[scene.predictions.starts[:-1], -1, :2]
    assert scene.corrections == pytest.approx(np.hypot(*(ends - [30, 1]).T), abs=1e-3)
    gain = aggregator.figures()["correction_gain"]
    if guarded:
        assert (scene.corrections.tolist(), gain > 0) == ([0] * 3, False)
    else:
        assert min(*scene.corrections, gain) > 0.5

    aggregator.configure(replace(aggregator.settings, correction=False))
    assert last_scene([150]).corrections == pytest.approx([0] * 3, abs=1e-5)
    assert np.isnan(aggregator.figures()["correction_gain"])
