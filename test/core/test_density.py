import numpy as np
import pytest
from scipy import stats

from traj_agg_ros.core.density import pose_density, quick_exp


def log_normal(dx, dy, turn, *terms):
    exponent, scale = pose_density(dx, dy, turn, terms)
    return exponent + np.log(scale)


@pytest.mark.parametrize("seed", range(20))
def test_density_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(2, 2)) * 10 ** rng.uniform(-2, 2)
    plane, var_heading = root @ root.T, rng.uniform(0.01, 1)
    error, turn = rng.normal(size=2) * 5, rng.uniform(-3, 3)
    terms = plane[0, 0], plane[0, 1], plane[1, 1], var_heading
    in_plane = stats.multivariate_normal(cov=plane).logpdf(error)
    whole = in_plane + stats.norm(scale=var_heading**0.5).logpdf(turn)
    assert log_normal(*error, turn, *terms) == pytest.approx(whole, rel=1e-8)
    assert log_normal(*error, turn + 4 * np.pi, *terms) == pytest.approx(whole, rel=1e-8)
    assert log_normal(*error, np.nan, *terms) == pytest.approx(in_plane, rel=1e-8)


def test_quick_exp_has_seven_digits():
    exponents = np.linspace(-100, 0, 200)
    np.testing.assert_allclose([quick_exp(x) for x in exponents], np.exp(exponents), rtol=1e-7)
