import numpy as np
import pytest
from drives import tracks_at
from scipy.interpolate import CubicSpline

from traj_agg_ros.core import Mixture
from traj_agg_ros.core.mixing.shifting import shift, spline_through

LEADS, STEPS = np.arange(1, 31) / 10, (4, 14, 29)


def shifted(path, way, *vectors):
    """The positions and headings of a complex path that faces `way`, after each shift in turn."""
    poses = np.stack([path.real, path.imag, np.full(30, np.angle(way))], axis=-1)
    mixture, one = Mixture.from_paths(tracks_at(0, ids=[1]), 0.1, [[poses]]), np.zeros(1, np.int64)
    for own in vectors:
        shifts, ways = np.array([own], complex), np.array([way], complex)
        shift(mixture, one, shifts, ways, spline_through(STEPS, 30, 0.1))
    return mixture.means[0, :, :2] @ [1, 1j], mixture.means[0, :, 2]


@pytest.mark.parametrize("aside", [0.1, -2, 40])
@pytest.mark.parametrize("way", [1, 1j, np.exp(3.1j)])
def test_a_path_follows_the_natural_spline_and_its_headings_turn_with_it(way, aside):
    known = (1 + 1j * aside) * np.array([0.05, 0.3, 1]) * way
    path, headings = shifted(20 * LEADS * way, way, known)
    spline = CubicSpline([0, 0.5, 1.5, 3], [0, *known], bc_type="natural")
    np.testing.assert_allclose(path, 20 * LEADS * way + spline(LEADS), atol=1e-4)
    courses = np.diff(path, prepend=0)
    np.testing.assert_allclose(np.angle(courses * np.exp(-1j * headings)), 0, atol=2e-3)
    assert abs(headings).max() <= np.float32(np.pi)


def test_shift_after_shift_does_not_add_up_to_rolling_back():
    path, _ = shifted(0j * LEADS, 1, *[[-0.2, -1, -3]] * 3)
    assert path.real.min() > -0.1
