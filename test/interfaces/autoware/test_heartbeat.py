"""The planner's topic stops and resumes with the guarded predictor."""

import numpy as np
import pytest
from autoware_messages import messages
from drives import MS

from traj_agg_ros.core.problems import Problems
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.bridge import Bridge, BridgeOptions

make = messages()
OBJECTS = cdr.read_tracked(make.tracked(make.object(1))).objects
PATHS = [[cdr.Path(np.tile([0.0, 0, 0, 0, 0, 0, 1], 5).tobytes(), 500 * MS, 1.0)]]


def play(answers, end, **options):
    """The times at which the planner got a message, and those at which the predictor had stopped.

    The tracker runs at 10 Hz. `answers` gives each answer's stamp by its arrival. All are in ms.
    """
    bridge = Bridge(BridgeOptions(guarded_expert="own", **options), ["own"], Problems())
    sent, stopped = [], []
    for now in range(0, end, 10):
        if now % 100 == 0:
            bridge.add_tracked(cdr.TrackedObjects(now * MS, "map", OBJECTS, [2]), now * MS)
        if now in answers:
            message = cdr.PredictedObjects(answers[now] * MS, "map", OBJECTS, PATHS)
            bridge.add_predicted("own", message, now * MS)
        sent += [now for _ in bridge.ready(now * MS)]
        stopped += [now] if "`own` has stopped" in bridge.outage(now * MS) else []
    return np.array(sent), np.array(stopped)


def answering(stamps, latency=20):
    return {stamp + latency: stamp for stamp in stamps}


@pytest.mark.parametrize("timeout", [0.0, 0.2, 2.0])
@pytest.mark.parametrize(("period", "latency"), [(100, 20), (100, 350), (500, 150), (1000, 20)])
def test_it_stops_within_300_ms_of_the_message_that_was_due(period, latency, timeout):
    sent, stopped = play(answering(range(0, 5000, period), latency), 8000, timeout=timeout)
    due = 5000 + latency
    assert due - period <= sent[-1] <= due + 300
    assert due < stopped[0] <= due + 300
    assert stopped[-1] == 7990


@pytest.mark.parametrize(("period", "latency"), [(100, 20), (100, 900), (300, 250), (1000, 20)])
def test_a_slow_predictor_is_not_dead(period, latency):
    sent, stopped = play(answering(range(0, 5000, period), latency), 5000)
    assert not len(stopped)
    assert np.diff(sent).max() <= 300


def test_nor_is_one_that_skips_frames_and_jitters():
    random = np.random.default_rng(0)
    stamps = 100 * random.integers(1, 3, 60).cumsum()
    _, stopped = play({int(s + 10 * random.integers(9)): int(s) for s in stamps}, stamps[-1])
    assert not len(stopped)


@pytest.mark.parametrize("period", [1100, 2000])
def test_a_rate_that_autoware_takes_for_a_fault_is_not_hidden(period):
    sent, _ = play(answering(range(0, 9000, period)), 9000)
    assert set(np.diff(sent[sent > period])) == {period}


def test_one_that_slows_down_is_soon_taken_at_its_new_pace():
    _, stopped = play(answering([*range(0, 1000, 100), *range(1000, 6000, 500)]), 5600)
    assert stopped.max() < 2020


@pytest.mark.parametrize("outage", [600, 3000])
def test_it_resumes_with_the_first_message_and_stops_as_promptly_again(outage):
    back = 1000 + outage
    sent, stopped = play(answering([*range(0, 1000, 100), back, back + 100]), back + 2000)
    assert sent[sent > 1320][0] == back + 20
    assert back + 20 not in stopped
    assert sent[-1] <= back + 220 + 300


def test_the_fallback_goes_on_and_the_outage_is_still_told():
    sent, stopped = play(answering(range(0, 1000, 100)), 4000, fallback=True)
    assert len(sent) == 40
    assert stopped.tolist() == list(range(1280, 4000, 10))


@pytest.mark.parametrize("fallback", [False, True])
def test_a_predictor_that_never_starts_has_stopped(fallback):
    sent, stopped = play({}, 2000, fallback=fallback)
    assert len(sent) == 20 * fallback
    assert stopped[0] == 1260
