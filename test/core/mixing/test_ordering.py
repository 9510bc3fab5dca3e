import numpy as np
import pytest
from drives import assert_sound, mix_untracked, tracks_at

from traj_agg_ros.core import Aggregator, Mixture, Settings
from traj_agg_ros.core.mixing.ordering import falling

TRACKS = tracks_at(0, ids=[1])


def lanes(offsets, chances=None):
    paths = np.zeros((1, len(offsets), 4, 3))
    paths[0, :, :, 1] = np.reshape(offsets, (-1, 1))
    return Mixture.from_paths(TRACKS, 0.1, paths, chances)


def mixed(*answers, **settings):
    names = [f"e{index}" for index in range(len(answers))]
    aggregator = Aggregator(names, Settings(**settings))
    out = mix_untracked(aggregator, dict(zip(names, answers, strict=True)))
    assert_sound(out)
    return out.mixture


@pytest.mark.parametrize("modes", [3, 24, 500])
def test_by_probability_modes_fall(modes):
    chances = np.random.default_rng(0).dirichlet(np.ones(modes))
    mixture = mixed(lanes(range(modes), chances), mode_order="probability", max_modes=0)
    assert mixture.means[:, 0, 1].tolist() == np.argsort(-chances).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_by_expected_error_the_first_modes_greedily_cover_the_mixture(seed):
    rng = np.random.default_rng(seed)
    paths, chances = rng.normal(0, 2, (12, 2, 3)), rng.dirichlet(np.full(12, 20))
    roots = rng.normal(size=(12, 2, 2, 2))
    planes = roots @ roots.swapaxes(-1, -2)
    axes = np.linalg.eigh(planes[:, 1])[1][..., -1]
    shifts = np.sqrt(np.einsum("mi,mkij,mj->mk", axes, planes, axes))[..., None] * axes[:, None]
    points, shifts = paths[..., :2].reshape(12, 4), shifts.reshape(12, 4)
    targets = np.concatenate([points - shifts, points, points + shifts])
    apart, nearest, picks = np.linalg.norm(points[:, None] - targets, axis=2), np.inf, []
    for _ in range(6):
        picks.append(np.argmin(np.minimum(nearest, apart) @ np.tile(chances, 3)))
        nearest = np.minimum(nearest, apart[picks[-1]])
    rest = [mode for mode in np.argsort(-chances) if mode not in picks]

    covariances = np.dstack([planes.reshape(12, 2, 4)[..., [0, 1, 3]], np.ones((12, 2))])
    mixture = mixed(Mixture.from_paths(TRACKS, 0.1, [paths], chances, covariances), max_modes=0)
    np.testing.assert_allclose(mixture.means, paths[picks + rest], rtol=1e-6)


@pytest.mark.parametrize("order", ["expected_error", "probability"])
def test_max_modes_merges_near_copies_and_keeps_their_mass(order):
    answers = lanes([0, 4, -4], [0.6, 0.3, 0.1]), lanes([0.1, 4.1], [0.8, 0.2])
    mixture = mixed(*answers, max_modes=5, mode_order=order)
    np.testing.assert_allclose(mixture.means[:, 0, 1], [0, 4, -4], atol=0.11)
    np.testing.assert_allclose(mixture.probabilities, [0.7, 0.25, 0.05], rtol=1e-5)
    assert mixed(*answers, max_modes=2, mode_order=order).mode_counts.tolist() == [2]


def test_max_modes_finds_each_manoeuvre_among_a_hundred_alike_experts():
    answers = [lanes(np.array([0, 5, 10]) + 0.001 * e, [0.6, 0.3, 0.1]) for e in range(100)]
    np.testing.assert_allclose(
        mixed(*answers, max_modes=6).probabilities, [0.6, 0.3, 0.1], rtol=1e-4
    )


@pytest.mark.parametrize("samples", [1, 7, 10, 64])
def test_samples_add_up_and_follow_the_weights(samples):
    prior = np.array([0.55, 0.3, 0.15])
    answers = [lanes(np.arange(20) + 100 * expert) for expert in range(3)]
    mixture = mixed(*answers, samples=samples, prior=prior.tolist())
    assert mixture.mode_counts.tolist() == [samples]
    assert (np.abs(np.bincount(mixture.sources, minlength=3) - samples * prior) < 1).all()
    np.testing.assert_array_equal(mixture.means[:, 0, 1] // 100, mixture.sources)


@pytest.mark.parametrize("modes", [3, 40])
@pytest.mark.parametrize("order", ["expected_error", "probability"])
def test_a_probability_of_minus_zero_is_zero(modes, order):
    chances = np.append(np.random.default_rng(0).dirichlet(np.ones(modes)), -0.0)
    found, expected = (
        mixed(lanes(range(modes + 1), given), mode_order=order, max_modes=2)
        for given in (chances, abs(chances))
    )
    np.testing.assert_array_equal(found.means, expected.means)


def test_falling_masses_keep_their_order_through_ties_zeros_and_tiny_values():
    rng = np.random.default_rng(0)
    masses = rng.choice([0, 1e-42, 1e-30, 0.25, 0.25 + 3e-8, 1], 3000).astype(np.float32)
    owners = np.sort(rng.integers(0, 300, 3000))
    np.testing.assert_array_equal(falling(masses, owners, 300), np.lexsort((-masses, owners)))
