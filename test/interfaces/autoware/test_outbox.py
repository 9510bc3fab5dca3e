from dataclasses import replace

import numpy as np
from autoware_messages import messages

from traj_agg_ros.core import Mixture
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.incoming import to_tracks
from traj_agg_ros.interfaces.autoware.outbox import Outbox

make = messages()
TRACKED = cdr.read_tracked(make.tracked(make.object(1)))
ENDS = {"aggregate": 1.0, "expert": 2.0}


def play(events, timeout=200):
    """(time sent, stamp, whose path) of each output for (time, source, stamp) of each input."""
    outbox, sent = Outbox(list(ENDS), timeout, tolerance=20, horizon=1.0), []

    def send(now):
        for message, _ in outbox.ready(now):
            [[path]] = message.paths
            end = np.frombuffer(path.poses)[-7]
            sent.append((now, message.stamp, {0: "straight", 1: "aggregate", 2: "expert"}[end]))

    for now, source, stamp in [*sorted(events), (10**9, None, 0)]:
        while (deadline := outbox.next_deadline) is not None and deadline < now:
            send(deadline)
        tracked = replace(TRACKED, stamp=stamp)
        if source == "tracks":
            outbox.add_tracked(tracked, to_tracks(tracked), now)
        elif source:
            path = np.full((1, 1, 1, 3), ENDS[source])
            outbox.add_answer(source, Mixture.from_paths(to_tracks(tracked), 0.1, path), now)
        send(now)
    return sent


def frames(source, delay, numbers):
    return [(100 * n + delay, source, 100 * n) for n in numbers]


def test_the_aggregate_goes_out_the_moment_it_comes():
    events = [(0, "tracks", 0), (10, "expert", 0), (30, "aggregate", 15), (40, "aggregate", 0)]
    assert play(events) == [(30, 0, "aggregate")]


def test_an_answer_may_overtake_its_tracks():
    assert play([(0, "aggregate", 0), (5, "tracks", 0)]) == [(5, 0, "aggregate")]


def test_an_aggregate_of_another_time_is_not_used():
    assert play([(0, "tracks", 0), (30, "aggregate", 50)]) == [(200, 0, "straight")]


def test_with_everyone_silent_each_frame_goes_out_and_soon_without_waiting():
    sent = play(frames("tracks", 0, range(10)))
    assert [(stamp, whose) for _, stamp, whose in sent] == [
        (100 * n, "straight") for n in range(10)
    ]
    assert [now - stamp for now, stamp, _ in sent] == [200, 200, 200, 100, 0, 0, 0, 0, 0, 0]


def test_an_expert_stands_in_while_the_aggregator_is_dead():
    alive = [0, 1, *range(10, 14)]
    events = frames("tracks", 0, range(14)) + frames("expert", 10, range(14))
    sent = play(events + frames("aggregate", 30, alive))
    assert [stamp for _, stamp, _ in sent] == list(range(0, 1400, 100))
    assert [whose for *_, whose in sent] == ["aggregate"] * 2 + ["expert"] * 9 + ["aggregate"] * 3
    assert [now - stamp for now, stamp, _ in sent[6:]] == [10] * 5 + [30] * 3


def test_a_frame_that_the_aggregator_skipped_goes_out_first():
    sent = play([*frames("tracks", 0, range(2)), (130, "aggregate", 100)])
    assert sent == [(130, 0, "straight"), (130, 100, "aggregate")]


def test_time_may_jump_back():
    events = [(0, "tracks", 900), (9, "aggregate", 900), (100, "tracks", 0), (109, "aggregate", 0)]
    assert play(events) == [(9, 900, "aggregate"), (109, 0, "aggregate")]


def test_a_flood_of_tracks_is_not_hoarded():
    sent = play([(now, "tracks", 100 * now) for now in range(500)], timeout=10**6)
    assert len(sent) == 500
    assert max(now - stamp // 100 for now, stamp, _ in sent) <= 64
