import numba
import numpy as np

from traj_agg_ros.core.lanes import LANES, load, store
from traj_agg_ros.evaluation.lane_math import exp, log, wrapped


def apply(function, values):
    @numba.njit
    def over(given):
        out = np.empty_like(given)
        for row in range(len(given) // LANES):
            store(out, row, function(load(given, row)))
        return out

    values = np.resize(values, 1000 * LANES).astype(np.float32)
    return values.astype(float), over(values)


def test_exp_has_five_digits_and_is_zero_far_down():
    x, found = apply(exp, [*np.linspace(-59.9, 0, 10_000), -61, -3e38, -np.inf, np.nan])
    np.testing.assert_allclose(found, np.where(x > -60, np.exp(x), 0), rtol=5e-6)


def test_log_has_six_digits():
    x, found = apply(log, np.geomspace(1e-37, 1e37, 16_000))
    np.testing.assert_allclose(found, np.log(x), rtol=1e-6, atol=1e-6)


def test_angles_wrap():
    x, found = apply(wrapped, np.linspace(-20, 20, 999))
    np.testing.assert_allclose(found, np.angle(np.exp(1j * x)), atol=1e-5)
