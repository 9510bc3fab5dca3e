"""The guarantee, from a predictor's bytes through the aggregator and the bridge to the planner."""

import heapq
import math
from itertools import count

import numpy as np
import pytest
from autoware_messages import SIGN_UNKNOWN, UNAVAILABLE, messages, rows, uuid
from drives import MS, predict, tracks_at
from planner_rules import assert_adjusting, assert_all_kept, forks, paths_of

from traj_agg_ros.config.bridge_section import bridge_of, read_bridge
from traj_agg_ros.config.schema import load_config
from traj_agg_ros.core import SECOND, Aggregator, Settings
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.files import share_dir
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.bridge import Bridge
from traj_agg_ros.interfaces.autoware.incoming import poses_of, to_mixture

CONFIG = load_config(share_dir() / "config/autoware.yaml")
make = messages()


def traffic(frames, seed):
    """The tracker's and map_based's message of each frame. Confidences sum to 0.3, 1 or 3."""
    random = np.random.default_rng(seed)
    for frame in range(frames):
        tracks = tracks_at(frame)
        tracked = [
            make.object(id_, pose, (10, 0))
            for id_, pose in zip(tracks.ids.tolist(), tracks.poses, strict=True)
        ]
        tracked = cdr.read_tracked(make.tracked(*tracked, stamp=tracks.stamp))
        own, paths = forks(tracks, random), []
        for id_ in tracks.ids:
            scale, modes = random.choice([0.3, 1, 1, 3]), paths_of(own, id_)
            paths.append([])
            for points, _, confidence in modes:
                poses = np.zeros((len(points), 7))
                poses[:, 0], poses[:, 1], poses[:, 6] = points.real, points.imag, 1
                paths[-1].append(cdr.Path(poses.tobytes(), SECOND // 2, confidence * scale))
        predicted = cdr.PredictedObjects(tracks.stamp, "map", tracked.objects, paths)
        yield tracked, cdr.read_predicted(cdr.write_predicted(predicted))


def drive(frames, latency=20, alive=True, error=0.0, check=None, fallback=False, **changes):
    """(time sent, message) for the planner with the shipped config.

    Constant velocity is right, but for a drift of `error` metres a second.
    """
    values = {**CONFIG.values, **changes}
    given = {"expert_topics.map_based": "in", "fallback": fallback}
    options, topics = read_bridge(given, values | {"experts": CONFIG.experts})
    bridge = Bridge(options, list(topics), Problems())
    aggregator = Aggregator(CONFIG.experts, Settings.from_mapping(values))
    order, events, sent = count(), [], []
    for tracked, predicted in frames:
        events += [(tracked.stamp, next(order), tracked)] if tracked else []
        events += [(predicted.stamp + latency * MS, next(order), predicted)] if predicted else []
    first, last = min(events)[0], max(events)[0]
    events += [(now, next(order), None) for now in range(first, last + 300 * MS, 10 * MS)]
    heapq.heapify(events)
    while events:
        now, _, message = heapq.heappop(events)
        out = aggregator.poll(now)
        if isinstance(message, cdr.TrackedObjects):
            out += aggregator.add_tracks(tracks := bridge.add_tracked(message, now), now)
            straight = predict(tracks, modes=1, steps=30, time_step=0.5)
            straight.means[..., :2] += error * 0.5 * np.arange(1, 31)[:, None]
            out += aggregator.add_predictions("constant_velocity", straight, now)
        elif message:
            bridge.add_predicted("map_based", message, now)
            out += aggregator.add_predictions("map_based", to_mixture(message), now)
        for aggregate in out if alive else ():
            bridge.add_aggregate(aggregate.mixture, now)
        sent += [(now, cdr.read_predicted(raw)) for raw in bridge.ready(now)]
    if check:
        check(aggregator)
    return sent


@pytest.mark.parametrize(
    "case",
    [
        {"max_modes": 0},
        {"max_modes": 6},
        {"max_modes": 1},
        {"horizon": 2.0, "time_step": 0.3},
        {"latency": 150},
        {"alive": False},
        {"disabled_experts": ["map_based"]},
        {"preset": "paper"},
    ],
    ids=str,
)
def test_every_frame_keeps_each_path_that_the_planner_would_have_acted_on(case):
    frames = list(traffic(20, seed=len(str(case))))
    for (_, predicted), (_, message) in zip(frames, drive(frames, **case), strict=True):
        assert message.stamp == predicted.stamp
        assert_all_kept(predicted, message)
        for own, paths in zip(predicted.paths, message.paths, strict=True):
            assert paths[: len(own)] == own


@pytest.mark.parametrize(
    "case", [{"max_modes": 0}, {"max_modes": 6, "latency": 150}, {"time_step": 0.1}], ids=str
)
def test_that_holds_while_the_mixture_is_corrected_and_calibrated(case):
    frames = list(traffic(60, seed=len(case)))
    for _, predicted in frames:
        predicted.paths[0] = []
    sent = drive(frames, error=0.5, check=assert_adjusting, **case)
    for (_, predicted), (_, message) in zip(frames, sent, strict=True):
        assert_all_kept(predicted, message)


@pytest.mark.parametrize("alive", [True, False])
def test_a_predictor_that_misses_the_timeout_has_its_newest_paths_kept(alive):
    frames = list(traffic(20, seed=0))
    sent = drive(frames, latency=350, alive=alive)
    assert [message.stamp for _, message in sent] == [tracked.stamp for tracked, _ in frames[2:]]
    for now, message in sent:
        newest = [p for _, p in frames if p.stamp + 350 * MS <= now][-1]
        assert_all_kept(newest, message)


def test_a_predictor_at_a_lower_rate_is_waited_for():
    frames = [(t, p if n % 5 == 0 else None) for n, (t, p) in enumerate(traffic(30, 0))]
    sent = drive(frames, latency=150)
    assert len(sent) == len(frames)
    for number, (_, message) in enumerate(sent):
        assert_all_kept(frames[number - number % 5][1], message)


def test_a_predictor_that_is_over_a_second_behind_is_passed_on():
    frames = list(traffic(30, 0))
    sent = [message for _, message in drive(frames, latency=1500)]
    assert sent[:19] == [predicted for _, predicted in frames[:19]]


def test_the_fallback_keeps_its_last_paths_for_a_second_and_then_has_the_other_experts():
    frames = [(t, p if n < 6 else None) for n, (t, p) in enumerate(traffic(22, 0))]
    sent = drive(frames, fallback=True)
    assert len(sent) == len(frames)
    for _, message in sent[6:16]:
        assert_all_kept(frames[5][1], message)
    now, last = sent[-1]
    assert (now - last.stamp, [len(paths) for paths in last.paths]) == (0, [1, 1, 1])


def test_the_predictor_reaches_the_planner_while_the_tracker_does_not_reach_us():
    frames = [(t if n < 3 else None, p) for n, (t, p) in enumerate(traffic(15, 0))]
    sent = [message for _, message in drive(frames)]
    assert sent[-6:] == [predicted for _, predicted in frames[-6:]]


def too_slow(frame):
    """A car at 10 m/s, whose one path climbs a slope at 8 m/s for 10 s."""
    path = make.path([(4 * step + frame, 0, 0, 0.1 * step) for step in range(21)], confidence=0.3)
    header = {"stamp": frame * 100 * MS}
    tracked = make.tracked(make.object(0, (frame, 0), (10, 0)), **header)
    predicted = make.predicted(make.object(0, (frame, 0), (10, 0), paths=[path]), **header)
    return cdr.read_tracked(tracked), cdr.read_predicted(predicted)


@pytest.mark.parametrize("max_modes", [0, 6])
def test_a_path_that_is_too_slow_stays_so_and_ours_comes_behind_it(max_modes):
    frames = [too_slow(frame) for frame in range(30)]
    [[kept, ours]] = drive(frames, max_modes=max_modes)[-1][1].paths
    assert [[kept]] == frames[-1][1].paths
    assert 0.2 < ours.confidence < kept.confidence
    assert poses_of([ours])[[2, -1], 0] - 29 == pytest.approx([10, 80], abs=1)


def test_a_late_path_keeps_its_speed_its_heights_and_its_end():
    frames = [(t, None if n else p) for n, (t, p) in enumerate(map(too_slow, range(8)))]
    for number, (_, message) in enumerate(sent := drive(frames)):
        path = message.paths[0][0]
        poses = poses_of([path])
        assert np.diff(poses[:, 0]) / path.time_step * SECOND == pytest.approx(8)
        assert poses[[0, -1], 0] == pytest.approx([0.8 * number, 80])
        assert poses[:, 2] == pytest.approx(poses[:, 0] / 40)
    assert len(sent) == 8


def test_without_the_guard_our_best_mode_has_the_highest_confidence():
    frames = list(traffic(30, seed=2))
    sent = drive(frames, guarded_expert="")
    for _, message in sent:
        for first, *others in message.paths:
            assert first.confidence >= max(path.confidence for path in others)
            assert first.confidence + sum(p.confidence for p in others) == pytest.approx(1)
    with pytest.raises(AssertionError):
        assert_all_kept(frames[-1][1], sent[-1][1])


def test_a_config_that_does_not_mention_the_guard_has_it(tmp_path):
    text = (share_dir() / "config/autoware.yaml").read_text()
    for line, guarded in [("", "map_based"), ('guarded_expert: ""', "")]:
        (tmp_path / "config.yaml").write_text(text.replace("guarded_expert: map_based", line))
        assert bridge_of(load_config(tmp_path / "config.yaml")).options.guarded_expert == guarded


def one_frame(tracked, predicted, **header):
    frame = cdr.read_tracked(make.tracked(*tracked))
    ((_, message),) = drive([(frame, cdr.read_predicted(make.predicted(*predicted, **header)))])
    return make.read(cdr.write_predicted(message))


LINE = make.path([(0, 0), (-1, 0), (-2, 0)], 0.5, 0.5)


def test_an_object_that_only_the_predictor_remembers_is_kept():
    objects = one_frame([make.object(1)], [make.object(2, paths=[LINE])]).objects
    assert [item.object_id.uuid.tobytes() for item in objects] == [uuid(1), uuid(2)]
    assert rows(objects[1].kinematics.predicted_paths[0]) == pytest.approx(rows(LINE))


@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize(
    ("availability", "twist", "yaw", "speed"),
    [
        (SIGN_UNKNOWN, (-2, 0), math.pi, 2),
        (UNAVAILABLE, (0.2, 1.3), 1.42, 1.32),
        (UNAVAILABLE, (0.2, 0), 0, 1.39),
    ],
)
def test_an_object_that_the_predictor_turned_or_gave_a_speed_stays_so(
    availability, twist, yaw, speed, late
):
    def tracked(frame):
        changed, plain = (
            make.object(1, (frame, 0), twist, availability),
            make.object(2, (0, 0), (frame, 0)),
        )
        return cdr.read_tracked(make.tracked(changed, plain, stamp=SECOND + frame * 100 * MS))

    objects = make.object(1, (0, 0, yaw), (speed, 0), paths=[LINE]), make.object(2, paths=[LINE])
    predicted = cdr.read_predicted(make.predicted(*objects))
    _, message = drive([(tracked(0), predicted), (tracked(1), None)])[late]
    poses, twists = cdr.poses_and_twists(message.objects)
    assert poses[0, [0, 5]] == pytest.approx([late, math.sin(yaw / 2)])
    assert twists[:, :2].tolist() == [[speed, 0], [late, 0]]


def test_a_late_path_turns_the_short_way_whatever_the_signs_of_its_quaternions():
    path = make.path([(0, 0, 3.1), (-1, 0, -3.1), (-2, 0, 3.1)])
    frames = [cdr.read_tracked(make.tracked(make.object(1), stamp=n * MS)) for n in (1000, 1250)]
    predicted = cdr.read_predicted(make.predicted(make.object(1, paths=[path])))
    _, message = drive([(frames[0], predicted), (frames[1], None)])[-1]
    assert abs(poses_of(message.paths[0][:1])[:, 5]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "bad",
    [make.path([(0, 0), (math.nan, 0)]), make.path([(0, 0), (1, 0)], 0.0), make.path([], 0.5)],
)
def test_a_bad_path_does_not_take_its_objects_others_with_it(bad):
    (item,) = one_frame([make.object(1)], [make.object(1, paths=[bad, LINE])]).objects
    (own,) = item.kinematics.predicted_paths
    assert (rows(own)[-1, 0], own.confidence) == (-2, 0.5)


@pytest.mark.parametrize(("shadows", "end"), [([], -2), (["new"], 10)])
def test_a_shadow_expert_never_stands_in(shadows, end):
    shared = {"guarded_expert": "", "shadow_experts": shadows}
    options, topics = read_bridge({"expert_topics.new": "in"}, shared)
    bridge = Bridge(options, list(topics), Problems())
    bridge.add_tracked(cdr.read_tracked(make.tracked(make.object(1, (0, 0), (1, 0)))), 0)
    bridge.add_predicted("new", cdr.read_predicted(make.predicted(make.object(1, paths=[LINE]))), 0)
    (raw,) = bridge.ready(SECOND)
    assert poses_of(cdr.read_predicted(raw).paths[0])[-1, 0] == pytest.approx(end)


def test_a_message_in_another_frame_than_the_trackers_is_passed_on():
    message = one_frame([make.object(1)], [make.object(1, paths=[LINE])], frame_id="odom")
    assert message.header.frame_id == "odom"
    assert len(message.objects[0].kinematics.predicted_paths) == 1
