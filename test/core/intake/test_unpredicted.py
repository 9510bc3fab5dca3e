"""Tracked agents that no expert predicts."""

import numpy as np
import pytest
from drives import predict, step, tracks_at
from roundabout import at, changed, every_stamp, messages, play

from traj_agg_ros.core import Aggregator, Settings


def abstaining(agents, start, end):
    def change(answer):
        return answer.select((answer.ids >= agents) | (not at(start) <= answer.stamp < at(end)))

    return changed(messages(60), "curved", change)


@pytest.mark.parametrize("settings", [{}, {"max_age": 0}, {"guarded_expert": "curved"}])
def test_an_occupied_road_is_not_published_as_empty_when_the_experts_abstain(settings):
    run = play(abstaining(5, 2, 5), ["curved"], **settings)
    assert run.stamps == every_stamp(20) + every_stamp(60)[50:]
    assert run.aggregator.problems.counts == {("aggregate", "unpredicted"): 5 * 19}


def test_nor_is_it_when_that_frames_tracks_are_lost():
    events = [e for e in abstaining(5, 2, 5) if (e[1], e[2].stamp) != ("tracks", at(3))]
    assert all(len(frame.mixture.ids) for frame in play(events, ["curved"]).frames)


def test_nor_when_every_prediction_is_too_short_for_the_output():
    aggregator, tracks = Aggregator(["a"], Settings(time_step=1.0)), tracks_at(0)
    assert step(aggregator, tracks, {"a": predict(tracks, steps=2)}) == []
    assert set(aggregator.problems.counts) == {("a", "too_short"), ("aggregate", "no_prediction")}


def test_with_no_tracker_an_empty_answer_is_an_empty_road():
    run = play((event for event in abstaining(5, 2, 5) if event[1] != "tracks"), ["curved"])
    assert run.stamps == every_stamp(60)


def test_an_agent_that_stays_unpredicted_is_named_and_the_others_go_out():
    run = play(abstaining(2, 0, 3), ["curved"])
    assert np.array_equal([len(frame.mixture.ids) for frame in run.frames], [3] * 30 + [5] * 30)
    assert run.detail("aggregate", "unpredicted").startswith("agent 0 (and 1 more): tracked")


@pytest.mark.parametrize("agents", [2, 5])
def test_a_new_tracks_first_moments_are_no_fault(agents):
    assert play(abstaining(agents, 0, 1), ["curved"]).problems == set()


def test_one_expert_that_predicts_an_agent_is_enough():
    assert play(abstaining(5, 0, 6)).problems == set()
