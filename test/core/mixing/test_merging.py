"""The default output: a few distinct modes, each of which takes in those that it stands for."""

from itertools import combinations

import numpy as np
import pytest
from drives import assert_sound, mix_untracked, step, tracks_at

from traj_agg_ros.core import Aggregator, Mixture, Settings

LEADS = np.arange(1, 31) / 10
TRACKS = tracks_at(0, ids=[1])


def paths_to(ends):
    """(..., 30, 3) at 10 m/s along x, and then off by these complex `ends` at 3 s."""
    points = 10 * LEADS + np.asarray(ends)[..., None] * (LEADS / 3) ** 2
    return np.stack([points.real, points.imag, np.zeros(points.shape)], axis=-1)


def mixed(answer, **settings):
    out = mix_untracked(Aggregator(["a"], Settings(**settings)), {"a": answer})
    assert_sound(out)
    return out.mixture


def test_at_most_six_distinct_modes_go_out_with_the_most_probable_first():
    rng, aggregator = np.random.default_rng(0), Aggregator(list("abcd"))
    for frame in range(20):
        tracks, answers = tracks_at(frame, ids=range(4)), {}
        for name in aggregator.experts:
            own = tracks.select(rng.random(4) < 0.8)
            ends = rng.normal(0, 3, (len(own.ids), 12, 2)) @ [1, 1j]
            chances = rng.dirichlet(np.ones(12), len(own.ids))
            answers[name] = Mixture.from_paths(own, 0.1, paths_to(ends), chances)
        (out,) = step(aggregator, tracks, answers)
        assert_sound(out)
        mixture = out.mixture
        assert mixture.mode_counts.max() == 6
        for row, agent in enumerate(mixture.ids):
            own = mixture.owners == row
            assert (np.diff(mixture.probabilities[own]) <= 0).all()
            assert all(agent in answers["abcd"[source]].ids for source in mixture.sources[own])
            ends = mixture.means[own, -1, :2] @ [1, 1j]
            assert min(abs(one - other) for one, other in combinations(ends, 2)) > 0.25


@pytest.mark.parametrize("different", [-15, 8j], ids=["braking", "crossing"])
def test_an_unlikely_mode_that_is_different_outlives_near_copies_of_the_first(different):
    near = 0.9 * np.exp(2j * np.pi * np.arange(6) / 6)
    answer = Mixture.from_paths(
        TRACKS, 0.1, [paths_to([0, *near, different])], [0.38, *[0.1] * 6, 0.02]
    )
    mixture = mixed(answer)
    assert mixture.mode_counts.tolist() == [6]
    np.testing.assert_allclose(mixture.means[-1, :, :2], paths_to(different)[:, :2], atol=1e-4)
    assert mixture.probabilities[-1] == pytest.approx(0.02)


@pytest.mark.parametrize("correction", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_merged_mode_has_the_mass_and_the_spread_of_its_members(seed, correction):
    rng = np.random.default_rng(seed)
    paths = paths_to(np.array([[0], [12j]]) + rng.uniform(-0.1, 0.1, (2, 4, 2)) @ [1, 1j])
    paths[..., 2] = rng.normal(0, 0.1, (2, 4, 1)) * LEADS / 3
    chances = np.array([[0.7], [0.3]]) * rng.dirichlet(np.ones(4), 2)
    given = rng.uniform(0.01, 0.02, (30, 4)) * [1, 0.4, 1, 1]
    answer = Mixture.from_paths(TRACKS, 0.1, paths.reshape(1, 8, 30, 3), chances.ravel(), given)
    mixture = mixed(answer, correction=correction, calibration=False)
    np.testing.assert_allclose(mixture.probabilities, [0.7, 0.3], rtol=1e-5)
    known = [4, 14, 29]  # between these, the spread is interpolated
    for mode, (members, masses) in enumerate(zip(paths, chances, strict=True)):
        apart = members - mixture.means[mode]
        if correction and mode == 0:
            np.testing.assert_allclose(np.average(apart, 0, masses)[:, :2], 0, atol=2e-3)
        else:
            assert abs(apart).max(axis=(1, 2)).min() < 1e-5
        dx, dy, turn = np.moveaxis(apart, -1, 0)
        spread = np.average(np.stack([dx * dx, dx * dy, dy * dy, turn * turn], -1), 0, masses)
        found = mixture.covariances[mode] - given
        np.testing.assert_allclose(found[known, :3], spread[known, :3], atol=1e-6)
        np.testing.assert_allclose(found, spread, atol=2e-3)


def test_near_copies_with_next_to_no_variance_merge_into_a_definite_covariance():
    ends = np.array([0, 0.3]) * np.exp(0.7j)
    answer = Mixture.from_paths(TRACKS, 0.1, [paths_to(ends)], covariances=[1e-11, 0, 1e-11, 1])
    assert mixed(answer).mode_counts.tolist() == [1]
