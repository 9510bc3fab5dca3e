from dataclasses import replace

import numpy as np
from drives import assert_sound, drive, predict, step, tracks_at

from traj_agg_ros.core import Aggregator


def standing_in():
    aggregator = Aggregator(["a", "b"])
    aggregator.stand_in(True)
    return aggregator


def test_the_answer_with_the_most_sound_agents_is_passed_on_in_an_aggregates_form():
    tracks = tracks_at(0, ids=(3, 1, 2))
    whole = replace(predict(tracks, sigma=None), mode_steps=np.array([30, 10] * 3))
    whole.probabilities[:], whole.means[1::2, 10:] = [0.2, 0.8] * 3, np.nan
    broken = predict(tracks)
    broken.means[0, 0, 0] = np.inf
    (out,) = step(standing_in(), tracks, {"a": broken, "b": whole})
    assert_sound(out)
    assert out.mixture.ids.tolist() == [1, 2, 3]
    assert out.mixture.origins[:, 1].tolist() == [4, 8, 12]
    assert out.mixture.mode_steps.tolist() == [10, 30] * 3
    assert out.weights.weights.tolist() == [[0, 1]] * 3


def test_of_equal_answers_the_one_that_was_trusted_before_is_passed_on():
    before, aggregator = Aggregator(["a", "b"]), standing_in()
    drive(before, range(30), {"a": 2.0, "b": 0.0})
    aggregator.restore(before.state())
    out = drive(aggregator, range(30), {"a": 0.0, "b": 2.0})
    assert [frame.mixture.sources.tolist() for frame in out] == [[1] * 6] * 30
    assert aggregator.state() == before.state()
