import numpy as np
import pytest
from drives import tracks_at

from traj_agg_ros.core import Mixture
from traj_agg_ros.core.mixing.smoothing import smooth

LEADS = np.arange(1, 31) / 10
_BRAKING = np.clip(LEADS - 0.55, 0, 2)  # seconds, at 8 m/s² from 16 m/s
DRIVABLE = {
    "an emergency stop": 16 * (np.minimum(LEADS, 0.55) + _BRAKING) - 4 * _BRAKING**2 + 0j,
    "a tight turn": -6j * (np.exp(1j * LEADS) - 1),
    "a turn that starts at once": 8 * np.minimum(LEADS, 1)
    - 10j * (np.exp(0.8j * np.maximum(LEADS - 1, 0)) - 1),
    "a swerve": 20 * LEADS + 3.5j * np.sin(np.pi / 2 * np.minimum(LEADS / 2, 1)) ** 2,
}
ZIGZAG = 0.1j * (-1) ** np.arange(30)


def smoothed(paths, chosen):
    poses = np.stack([np.real(paths), np.imag(paths), np.zeros(np.shape(paths))], axis=-1)
    mixture = Mixture.from_paths(tracks_at(0, ids=[1]), 0.1, [poses])
    smooth(mixture, np.array(chosen))
    return mixture.means[..., :2] @ [1, 1j]


@pytest.mark.parametrize("name", DRIVABLE)
def test_a_path_that_a_car_can_drive_is_untouched(name):
    path = DRIVABLE[name]
    np.testing.assert_array_equal(smoothed([path], [0])[0], path.astype(np.complex64))


@pytest.mark.parametrize("name", DRIVABLE)
def test_a_zigzag_is_taken_out_of_the_chosen_modes_and_the_manoeuvre_stays(name):
    rough = DRIVABLE[name] + ZIGZAG
    left, mended = smoothed([rough, rough], [1])
    np.testing.assert_array_equal(left, rough.astype(np.complex64))
    assert abs(np.diff(mended, 2)).max() / 0.1**2 < 10  # m/s², from 40
    assert abs(mended - DRIVABLE[name]).max() < 0.15
