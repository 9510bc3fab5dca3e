import numpy as np
import pytest
from drives import drive, mix_untracked, predict, step, tracks_at

from traj_agg_ros.core import Aggregator, Settings


def mixed(errors, prior, **settings):
    aggregator = Aggregator(list(errors), Settings(prior=prior, **settings))
    answers = {name: predict(tracks_at(0), error, modes=1) for name, error in errors.items()}
    return mix_untracked(aggregator, answers)


@pytest.mark.parametrize("max_modes", [0, 2])
def test_two_experts_with_one_path_do_not_outvote_a_better_one(max_modes):
    out = mixed({"best": 0, "one": 2, "copy": 2}, (0.4, 0.3, 0.3), max_modes=max_modes)
    assert out.mixture.sources[out.mixture.starts[:-1]].tolist() == [0, 0, 0]
    np.testing.assert_allclose(out.weights.weights, [[0.7, 0.15, 0.15]] * 3, rtol=1e-5)


def test_they_keep_their_votes_against_a_worse_one():
    out = mixed({"worst": 0, "one": 2, "copy": 2}, (0.2, 0.4, 0.4))
    np.testing.assert_allclose(out.weights.weights, [[0.2, 0.4, 0.4]] * 3, rtol=1e-5)


def test_copies_of_a_worse_expert_do_not_take_the_first_place_while_learning():
    errors = {"best": 0.3, "one": -0.6, "copy": -0.6, "third": -0.6}
    frames = drive(Aggregator(list(errors), Settings(correction=False)), range(40), errors)
    assert {frame.mixture.sources[0] for frame in frames[10:]} == {0}


def test_with_max_modes_the_first_mode_is_the_most_probable():
    errors = {"left": -3, "middle": 0, "right": 3}
    prior = 0.35, 0.2, 0.45
    every = mixed(errors, prior, max_modes=0).mixture
    assert (every.sources[0], every.probabilities[0]) == (1, pytest.approx(0.2))
    for order, first in (("expected_error", 1), ("probability", 2)):
        mixture = mixed(errors, prior, max_modes=3, mode_order=order).mixture
        assert mixture.sources[0] == first
        assert (np.diff(mixture.probabilities[:3]) < 0).all()
    assert mixture.sources[:3].tolist() == [2, 0, 1]


def test_paths_that_agree_at_first_are_told_apart_by_their_ends():
    aggregator = Aggregator(["parts", "stays"])
    for frame in range(90):
        parts, stays = (predict(tracks_at(frame), steps=60) for _ in range(2))
        parts.means[:, 30:, 1] += np.linspace(0, 6, 30)
        (out,) = step(aggregator, tracks_at(frame), {"parts": parts, "stays": stays})
    assert out.weights.weights[:, 1].min() > 0.8
