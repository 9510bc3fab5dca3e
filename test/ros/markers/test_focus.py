import numpy as np

from traj_agg_ros.core import SECOND
from traj_agg_ros.ros.markers.focus import Focus

CROWD = np.random.default_rng(0).uniform(-20, 20, (12, 2))


def follow(frames):
    focus, positions = Focus(), []
    for index, frame in enumerate(frames):
        focus.follow(index * SECOND // 10, frame)
        positions.append(focus.position)
    return np.array(positions)


def test_it_holds_still_at_a_junction_and_through_empty_frames():
    positions = follow([CROWD, CROWD[:0], *(np.delete(CROWD, n, axis=0) for n in range(12))])
    assert (positions == positions[0]).all()


def test_it_jumps_at_once_to_another_site():
    sites = np.array([(616_000, 5_792_000), (604_770, 5_792_790)])
    assert np.abs(follow([CROWD + site for site in sites]) - sites).max() < 10


def test_it_rides_smoothly_with_fast_traffic():
    drive = np.outer(np.arange(100), (3.0, 0.0))
    positions = follow([CROWD + place for place in drive])
    assert np.abs(positions - drive).max() < 40
    assert np.abs(np.diff(positions, axis=0)).max() < 3.1


def test_it_stays_on_a_road_whose_middle_is_off_it():
    angles = np.linspace(0, np.pi, 400)
    road = 2000 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert abs(np.hypot(*follow([road])[0]) - 2000) < 5
