from dataclasses import replace

import numpy as np
import pytest
from drives import MS, drive, predict, reasons, stamp, step, tracks_at

from traj_agg_ros.core import SECOND, Aggregator, Settings

PAIR = {"a": 0.0, "b": 2.0}


def play(aggregator, events):
    """Feed (arrival, source, frame) events as a node would. Returns (time, aggregate) pairs."""
    out = []
    for now, source, frame in [*sorted(events, key=lambda event: event[0]), (1 << 62, "", None)]:
        while (due := aggregator.next_deadline) is not None and due <= now:
            out += [(due, aggregate) for aggregate in aggregator.poll(due)]
        if source == "tracks":
            out += [(now, aggregate) for aggregate in aggregator.add_tracks(frame, now)]
        elif source:
            out += [(now, made) for made in aggregator.add_predictions(source, frame, now)]
    return out


def stream(source, frames, delay=5, offset=0, clock=0):
    """A source's events: `delay` ms after each frame, stamped `offset` ms off it."""
    for frame in frames:
        message = (
            tracks_at(frame) if source == "tracks" else predict(tracks_at(frame), PAIR[source])
        )
        arrival = stamp(frame + clock) + (0 if source == "tracks" else delay * MS)
        yield arrival, source, replace(message, stamp=message.stamp + offset * MS)


def run(*streams, frames=range(30), **settings):
    """The tracker and expert `a` are sound over `frames`."""
    aggregator = Aggregator(list(PAIR), Settings(**settings))
    events = [*stream("tracks", frames), *stream("a", frames), *(e for s in streams for e in s)]
    return aggregator, play(aggregator, events)


def delays(out):
    return [(now - aggregate.mixture.stamp) // MS for now, aggregate in out]


def stamps(out):
    return [aggregate.mixture.stamp for _, aggregate in out]


def answered(out, name="b"):
    return [name in aggregate.answers for _, aggregate in out]


EVERY_FRAME = [stamp(frame) for frame in range(30)]


def test_a_frame_goes_out_with_the_last_answer():
    aggregator, out = run(stream("b", range(30), delay=40))
    assert stamps(out) == EVERY_FRAME
    assert delays(out) == [40] * 30
    assert not aggregator.problems.counts


def test_a_silent_expert_stops_being_waited_for_and_is_taken_back():
    aggregator, out = run(stream("b", [*range(10), *range(20, 30)], delay=40), max_age=0)
    assert stamps(out) == EVERY_FRAME
    assert delays(out) == [40] * 10 + [105] * 3 + [5] * 8 + [40] * 9
    assert answered(out) == [True] * 10 + [False] * 11 + [True] * 9
    assert out[15][1].weights.weights.tolist() == [[1, 0]] * 3
    assert aggregator.problems.counts["b", "silent"] == 1


def test_an_expert_that_is_always_late_costs_only_the_first_frames():
    aggregator, out = run(stream("b", range(30), delay=160), max_age=0)
    assert delays(out)[3:] == [5] * 27
    assert "155 ms" in aggregator.problems.details["b", "late"]


def test_a_slower_expert_is_waited_for_only_when_it_is_due():
    _, out = run(stream("b", range(0, 30, 2), delay=40))
    assert stamps(out) == EVERY_FRAME
    assert delays(out)[10:] == [40, 5] * 10


def test_a_flood_does_not_change_the_output_rate():
    flood = (e for offset in range(0, 100, 2) for e in stream("b", range(30), 6 + offset, offset))
    aggregator, out = run(flood)
    assert [s for s in stamps(out) if s <= stamp(29)] == EVERY_FRAME
    assert all(answered(out[:30], "a"))
    assert "repeated" in reasons(aggregator, "b")


def test_stamps_within_the_tolerance_make_one_frame():
    aggregator, out = run(stream("b", range(30), delay=1, offset=-10))
    assert stamps(out) == EVERY_FRAME
    assert all(answered(out))
    assert not aggregator.problems.counts


@pytest.mark.parametrize("offset", [-30, 35, 130])
def test_stamps_that_never_match_are_reported_with_their_distance(offset):
    aggregator, out = run(stream("b", range(28), offset=offset))
    assert [s for s in stamps(out) if s >= stamp(1)] == EVERY_FRAME[1:]
    assert f"{abs(offset) % 100} ms" in aggregator.problems.details["b", "stamp_mismatch"]


def test_experts_that_disagree_on_stamps_with_no_tracker_are_reported():
    aggregator = Aggregator(list(PAIR))
    play(aggregator, [*stream("a", range(9)), *stream("b", range(9), delay=9, offset=40)])
    assert "40 ms" in aggregator.problems.details["b", "stamp_mismatch"]


def test_an_expert_stamped_a_frame_ahead_does_not_shut_out_the_others():
    _, out = run(stream("b", range(29), delay=1, offset=100))
    assert stamps(out) == EVERY_FRAME
    assert all(answered(out, "a"))


def test_when_the_tracker_stops_frames_go_on_with_the_learned_weights():
    later = range(30, 90)
    aggregator, out = run(stream("b", range(90)), stream("a", later))
    assert len(out) == 90
    assert delays(out)[33:] == [5] * 57
    np.testing.assert_array_equal(out[-1][1].weights.weights, out[29][1].weights.weights)
    assert reasons(aggregator, "tracks") == {"silent"}


@pytest.mark.parametrize(("rate", "lag"), [(10, 20), (10, 140), (10, 380), (50, 140)])
@pytest.mark.parametrize(
    ("gap", "held_up"), [((0, 15), False), ((10, 15), False), ((10, 11), False), ((10, 15), True)]
)
def test_tracks_that_follow_the_answers_are_waited_for_again_after_a_gap(rate, lag, gap, held_up):
    """The tracks of the gap are lost, or all come at its end."""
    frames, (start, end) = np.arange(4 * rate) * 10 / rate, gap
    tracks = [
        (max(now, stamp(end) * (now >= stamp(start))) + lag * MS, *rest)
        for now, *rest in stream("tracks", [f for f in frames if held_up or not start <= f < end])
    ]
    aggregator = Aggregator(["a"], Settings.from_mapping({"preset": "weights_only"}))
    out = play(aggregator, [*tracks, *stream("a", frames)])
    assert stamps(out) == [stamp(frame) for frame in frames]
    assert all(aggregate.tracks for _, aggregate in out[-rate:])


def test_tracks_that_are_always_too_late_do_not_hold_the_frames_up():
    out = play(Aggregator(["a"]), [*stream("tracks", range(60), clock=6), *stream("a", range(60))])
    assert delays(out)[20:] == [5] * 40


def test_after_all_experts_were_silent_the_first_frame_is_whole():
    aggregator, out = run(
        stream("b", [*range(30), 200], delay=40),
        stream("tracks", range(30, 201)),
        stream("a", [200]),
        max_age=0,
    )
    assert stamps(out) == [*EVERY_FRAME, stamp(200)]
    assert all(answered(out))
    assert out[-1][1].weights.shared[0] > 0.7
    assert not aggregator.problems.counts


def test_repeated_and_out_of_order_messages_change_nothing():
    _, clean = run(stream("b", range(30), delay=9))
    aggregator, out = run(
        stream("b", range(30), delay=9),
        stream("a", range(30), delay=7),
        stream("b", range(30), delay=350),
        stream("tracks", range(30), clock=0.5),
        stream("tracks", [5, 15], clock=2.7),
    )
    assert stamps(out) == EVERY_FRAME
    np.testing.assert_array_equal(out[-1][1].weights.weights, clean[-1][1].weights.weights)
    assert reasons(aggregator, "a") == reasons(aggregator, "b") == {"repeated"}
    assert reasons(aggregator, "tracks") == {"repeated", "old_stamp"}


@pytest.mark.parametrize("source", ["b", "tracks"])
@pytest.mark.parametrize("offset", [-3_600_000, -2_000, 500, 4_000, 3_600_000])
def test_one_stray_stamp_neither_resets_nor_blocks(source, offset):
    _, clean = run(stream("b", range(30)))
    aggregator, out = run(stream("b", range(30)), stream(source, [10], offset=offset, clock=0.5))
    assert stamps(out) == EVERY_FRAME
    assert delays(out) == [5] * 30
    np.testing.assert_array_equal(out[-1][1].weights.weights, clean[-1][1].weights.weights)
    stray = "future_stamp" if offset > 0 else "old_stamp"
    placed_by_origins = source == "b" and offset == 500
    assert reasons(aggregator, source) == {"stamp_mismatch" if placed_by_origins else stray}


def test_an_expert_on_another_clock_is_refused_for_good():
    aggregator, out = run(stream("b", range(30), offset=3_600_000))
    assert stamps(out) == EVERY_FRAME
    assert "3599." in aggregator.problems.details["b", "future_stamp"]


@pytest.mark.parametrize("sources", [("tracks", "a", "b"), ("a", "b")])
@pytest.mark.parametrize("clock_loops", [False, True])
def test_a_looping_bag_loses_no_frame_and_nothing_learned(sources, clock_loops):
    aggregator, out = Aggregator(list(PAIR)), []
    for lap in range(2):
        learned = aggregator.shared_weights
        clock = 0 if clock_loops else 30 * lap
        out += play(aggregator, [e for s in sources for e in stream(s, range(30), clock=clock)])
    assert stamps(out) == EVERY_FRAME * 2
    np.testing.assert_allclose(out[30][1].weights.shared, learned, rtol=1e-6)
    assert [reason for _, reason in aggregator.problems.counts].count("time_jump") == 1


@pytest.mark.parametrize("gap", [5, 40, 100_000])
def test_a_jump_forward_loses_no_frame(gap):
    later = range(30 + gap, 40 + gap)
    streams = [stream(source, later, clock=-gap) for source in ("tracks", "a", "b")]
    _, out = run(stream("b", range(30)), *streams)
    assert stamps(out) == EVERY_FRAME + [stamp(frame) for frame in later]
    assert all(answered(out))


def test_with_the_clock_paused_complete_frames_flow_and_others_wait():
    aggregator, now = Aggregator(list(PAIR)), stamp(0)
    for frame in range(5):
        tracks = tracks_at(frame)
        out = aggregator.add_tracks(tracks, now) + aggregator.add_predictions(
            "a", predict(tracks), now
        )
        assert out + aggregator.poll(now) == []
        assert len(aggregator.add_predictions("b", predict(tracks), now)) == 1


def test_a_clock_set_back_does_not_hold_a_frame():
    aggregator = Aggregator(list(PAIR))
    aggregator.add_predictions("a", predict(tracks_at(0)), stamp(0))
    assert len(aggregator.poll(stamp(0) - 60 * SECOND)) == 1


def test_a_disabled_expert_is_not_waited_for_and_returns_when_enabled():
    aggregator = Aggregator(list(PAIR))
    aggregator.configure(Settings(disabled_experts=("b",)))
    tracks = tracks_at(0)
    aggregator.add_tracks(tracks, stamp(0))
    assert aggregator.add_predictions("b", predict(tracks), stamp(0)) == []
    (out,) = aggregator.add_predictions("a", predict(tracks), stamp(0))
    assert list(out.answers) == ["a"]
    aggregator.configure(Settings())
    assert list(drive(aggregator, [1], PAIR)[0].answers) == ["a", "b"]


def test_agents_are_matched_by_id_whatever_their_order():
    aggregator = Aggregator(list(PAIR))
    big = 2**64 - 1
    answers = {"a": predict(tracks_at(0, ids=(big, 3))), "b": predict(tracks_at(0, ids=(7, 3)))}
    (out,) = step(aggregator, tracks_at(0, ids=(7, big, 3)), answers)
    assert out.mixture.ids.tolist() == [3, 7, big]
    assert out.weights.weights.tolist() == [[0.5, 0.5], [0, 1], [1, 0]]
    assert out.mixture.origins[:, 1].tolist() == [12, 28, 60]


def test_an_empty_scene_is_published_as_such():
    out = drive(Aggregator(list(PAIR)), range(3), PAIR, ids=())
    assert [len(aggregate.mixture.ids) for aggregate in out] == [0, 0, 0]
