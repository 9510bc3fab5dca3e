import numpy as np
import pandas as pd
import pytest

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.recordings.headings import facing_forwards


def mended(speed, headings, kind=AgentClass.CAR, noise=0.0):
    """Of an agent that moves along x."""
    steps = np.arange(len(headings))
    x, y = np.random.default_rng(0).normal(0, noise, (2, len(steps)))
    columns = {"id": 1, "stamp": steps * 10**8, "x": x + speed * steps / 10, "y": y}
    return facing_forwards(pd.DataFrame(columns | {"heading": headings, "class": kind}))


@pytest.mark.parametrize("wrong", [slice(None), slice(0, 1), slice(5, 25), slice(None, None, 2)])
def test_a_driving_car_faces_the_way_it_goes(wrong):
    headings = np.full(30, 0.05)
    headings[wrong] -= np.pi
    np.testing.assert_allclose(mended(10, headings), 0.05)


def test_a_slowly_reversing_car_keeps_its_heading():
    assert (mended(-1.5, np.zeros(30)) == 0).all()


def test_a_pedestrian_does_not_walk_backwards():
    np.testing.assert_allclose(np.cos(mended(-1.5, np.zeros(30), AgentClass.PEDESTRIAN)), -1)


def test_a_parked_car_with_noisy_positions_sides_with_most_of_its_rows():
    headings = np.where(np.arange(60) < 5, 1 - np.pi, 1.0)
    np.testing.assert_allclose(mended(0, headings, noise=0.3), 1)


def test_unknown_headings_stay_unknown():
    np.testing.assert_array_equal(mended(10, [0, np.nan, 0, np.inf]), [0, np.nan, 0, np.nan])
