"""Blending, on agents whose speed wanders, so that only the experts know where they will be."""

import numpy as np
import pytest
from drives import assert_sound, predict, step, tracks_at
from scipy.optimize import nnls

from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.learning import blending, stages
from traj_agg_ros.core.learning.stage import LEADS

AGENTS, FRAMES, LAST = 16, 300, slice(200, None)
GROWTH = (np.arange(1, 31) / 30) ** 2


def first_errors(sizes, later=None, turning=0.0):
    """complex (FRAMES, AGENTS), at 3 s. `sizes` are the experts' errors along the road, in metres.

    They become `later` at frame 200. From then on, the last expert has agent 0 end `turning` aside.
    """
    names, rng = [f"e{index}" for index in range(len(sizes))], np.random.default_rng(0)
    places = (15 + rng.normal(0, 0.25, (FRAMES + 30, AGENTS)).cumsum(axis=0)).cumsum(axis=0) / 10
    aggregator, found = Aggregator(names), []
    errors = rng.normal(size=(len(names), AGENTS, 1))
    for frame in range(FRAMES):
        errors = 0.9 * errors + np.sqrt(1 - 0.9**2) * rng.normal(size=errors.shape)
        tracks, answers = tracks_at(frame, ids=range(AGENTS)), {}
        tracks.poses[:, 0], future = places[frame], (places[frame + 1 :][:30] - places[frame]).T
        now = later if later and frame >= LAST.start else sizes
        for name, error, size in zip(names, errors, now, strict=True):
            answers[name] = answer = predict(tracks, modes=1)
            answer.means[..., 0] = future + size * error * GROWTH
        answer.means[0, :, 1] = (frame >= LAST.start) * turning * np.maximum(2 * GROWTH - 1, 0)
        (out,) = step(aggregator, tracks, answers)
        found.append(out.mixture.means[out.mixture.starts[:-1], -1, :2] @ [1, 1j] - future[:, -1])
    assert_sound(out)
    return np.array(found)


@pytest.fixture
def unblended(monkeypatch):
    def run(*arguments):
        others = [stage for stage in stages.STAGES if stage is not blending.Blending]
        with monkeypatch.context() as patch:
            patch.setattr(stages, "STAGES", others)
            return first_errors(*arguments)

    return run


def test_three_equal_experts_with_errors_of_their_own_are_about_as_good_as_their_mean():
    of_the_mean = np.sqrt(2 / np.pi) / np.sqrt(3)
    assert abs(first_errors([1, 1, 1])[LAST]).mean() < 1.15 * of_the_mean


def test_an_exact_expert_is_not_drawn_towards_the_others():
    assert abs(first_errors([0, 1, 1])[LAST]).mean() < 0.05


@pytest.mark.parametrize("later", [(2, 1, 1), (4, 0.5, 1)])
def test_it_does_not_hold_on_to_an_expert_that_has_turned_bad(later, unblended):
    ours, without = (
        abs(run([0.2, 1, 1], later)[LAST]).reshape(5, -1).mean(axis=1)
        for run in (first_errors, unblended)
    )
    assert (ours < 1.1 * without).all()


@pytest.mark.parametrize("turning", [4, 9])
def test_the_first_mode_does_not_go_between_two_routes(turning):
    aside = first_errors([1, 1], turning=turning)[LAST, 0][:25].imag  # before the truth tells
    between = np.minimum(abs(aside), abs(aside - turning))
    assert between.max() < 0.5


def test_the_shares_are_those_of_ridge_regression_with_none_negative():
    rng, shape = np.random.default_rng(0), (len(LEADS), 1, 3)
    pulls = rng.normal(size=(200, 3)) + rng.normal(size=(200, 1))
    errors = pulls @ [0.5, -0.3, 0.2] + rng.normal(0, 0.1, 200)
    model = blending._Model(np.zeros((*shape, 4)), np.zeros(shape), np.zeros(shape))
    model.sums[0, 0] = pulls.T @ np.c_[pulls, errors]
    for _ in range(10):
        blending._refit(model)
    ridge = np.sqrt(3 * LEADS[0]) * np.eye(3)
    expected, _ = nnls(np.r_[pulls, ridge], np.r_[errors, np.zeros(3)])
    assert expected[1] == 0
    np.testing.assert_allclose(model.shares[0, 0], expected, atol=1e-6)
