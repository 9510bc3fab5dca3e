import numpy as np
import pandas as pd
import pytest

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.recordings.headings import facing_forwards, moving_forwards
from traj_agg_ros.recordings.rows import from_rows


def mended(speed, headings, kind=AgentClass.CAR, noise=0.0):
    """Of an agent that moves along x."""
    steps = np.arange(len(headings))
    x, y = np.random.default_rng(0).normal(0, noise, (2, len(steps)))
    columns = {"id": 1, "stamp": steps * 10**8, "x": x + speed * steps / 10, "y": y}
    return facing_forwards(pd.DataFrame(columns | {"heading": headings, "class": kind}))


@pytest.mark.parametrize("wrong", [slice(None), slice(0, 1), slice(5, 25), slice(None, None, 2)])
def test_a_driving_car_faces_the_way_it_goes_once_it_has_moved(wrong):
    headings = np.full(30, 0.05)
    headings[wrong] -= np.pi
    np.testing.assert_allclose(mended(10, headings)[4:], 0.05)


def test_a_slowly_reversing_car_keeps_its_heading():
    assert (mended(-1.5, np.zeros(30)) == 0).all()


def test_a_pedestrian_does_not_walk_backwards():
    np.testing.assert_allclose(np.cos(mended(-1.5, np.zeros(30), AgentClass.PEDESTRIAN))[4:], -1)


def test_a_parked_car_with_noisy_positions_sides_with_most_of_its_rows():
    headings = np.where(np.arange(60) < 5, 1 - np.pi, 1.0)
    np.testing.assert_allclose(mended(0, headings, noise=0.3)[10:], 1)


def test_unknown_headings_stay_unknown():
    np.testing.assert_array_equal(mended(10, [0, np.nan, 0, np.inf]), [0, np.nan, 0, np.nan])


def there_and_back(pause):
    speeds = np.r_[np.full(60, 1.5), np.zeros(pause), np.full(20, -1.5)]
    stamps, headings = np.arange(len(speeds)) * 10**8, np.where(speeds < 0, np.pi, 0)
    columns = {"id": 1, "stamp": stamps, "x": speeds.cumsum() / 10, "y": 0.0, "heading": headings}
    return pd.DataFrame(columns | {"vx": speeds, "vy": 0.0, "class": AgentClass.PEDESTRIAN})


def test_a_walker_who_really_turns_back_is_soon_believed():
    np.testing.assert_allclose(np.cos(facing_forwards(there_and_back(pause=10))[-16:]), -1)


def test_the_velocity_of_an_agent_that_turns_back_is_left_alone():
    rows = there_and_back(pause=0)
    pd.testing.assert_frame_equal(moving_forwards(rows), rows)


def test_no_frame_depends_on_the_frames_after_it():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.arange(20).repeat(40), "stamp": np.tile(np.arange(40), 20)})
    speeds = random.normal(0, 4, 20).repeat(40)
    rows = rows.assign(
        x=speeds * rows.stamp / 10 + random.normal(0, 0.1, len(rows)),
        y=0.0,
        heading=np.pi * (random.random(len(rows)) < 0.2),
        vx=speeds * random.choice([-1, 1], len(rows)),
        vy=0.0,
        stamp=rows.stamp * 10**8,
    )
    clashes = rows[(rows.stamp == 10**9) & (rows.id < 8)]
    rows = pd.concat([rows, clashes.assign(x=clashes.x + 0.1)])
    for frame in from_rows("whole", rows).frames:
        live = from_rows("so far", rows[rows.stamp <= frame.stamp]).frames[-1]
        np.testing.assert_array_equal(live.poses, frame.poses)
        np.testing.assert_array_equal(live.velocities, frame.velocities)
