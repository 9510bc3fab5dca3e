"""What the aggregator's node does when it is behind, and with the time that it has left over."""

from dataclasses import replace

import pytest
from drives import predict, stamp, tracks_at

from traj_agg_ros.core import SECOND, Aggregator, Settings, Transform, Transforms
from traj_agg_ros.ros import shadow as shadows
from traj_agg_ros.ros.backlog import Arrival, Backlog


def catch_up(aggregator, tracks, work):
    queues = {"tracks": tracks, "a": [predict(t) for t in tracks], "b": [*map(predict, tracks)]}
    backlog, since = Backlog(queues, "tracks"), tracks[0].stamp
    with backlog.skipping(aggregator, work, depth=10):
        arrivals = backlog.arrivals(since, since + len(tracks) * SECOND // 10)
        return [out.mixture.stamp for arrival in arrivals for out in arrival.feed(aggregator)]


@pytest.mark.parametrize(
    ("waiting", "work", "published"),
    [(1, 0.5, [0]), (5, 0.005, [0, 1, 2, 3, 4]), (2, 0.11, [1]), (10, 0.005, [9])],
)
def test_frames_are_skipped_only_if_catching_up_would_take_long(waiting, work, published):
    aggregator = Aggregator(["a", "b"])
    stamps = catch_up(aggregator, [*map(tracks_at, range(waiting))], work)
    assert stamps == [*map(stamp, published)]
    skipped = waiting - len(published)
    assert aggregator.problems.counts == ({("aggregate", "overloaded"): skipped} if skipped else {})


def test_a_stray_stamp_in_a_backlog_does_not_stop_the_output():
    aggregator = Aggregator(["a", "b"])
    catch_up(aggregator, [*map(tracks_at, (0, 1, 2, 9000))], 0.4)
    assert catch_up(aggregator, [tracks_at(6)], 0.4) == [stamp(6)]


@pytest.mark.parametrize(("frame_time", "scored"), [(0.01, True), (0.06, False)])
def test_a_shadow_is_scored_only_in_time_that_is_left_over(monkeypatch, frame_time, scored):
    clock = [0.0]
    monkeypatch.setattr(shadows, "monotonic", lambda: clock[0])
    core = Aggregator(["a", "new"], Settings(shadow_experts=("new",)))
    shadow = shadows.Shadow(core)
    link = Transform("map", "site", 0, (0, 0, 0, 0, 0, 0, 1))
    shadow.add(Arrival("/tf", Transforms([link], static=True), stamp(0)))  # before it has a use
    shadow.configure(stamp(0))
    for frame in range(30):
        tracks, clock[0] = tracks_at(frame), frame / 10
        answers = {"a": predict(tracks), "new": replace(predict(tracks, 2.0), frame_id="site")}
        for source, message in {"tracks": tracks, **answers}.items():
            shadow.add(Arrival(source, message, tracks.stamp))
        shadow.work(frame_time)
    assert (shadow.aggregator.status()["new"].error > 0) == scored
    assert list(core.problems.counts) == ([] if scored else [("new", "not_scored")])
