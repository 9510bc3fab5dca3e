"""A bag that loops without a clock, with tracks in the frame of a vehicle that drives at 10 m/s."""

import numpy as np
import pytest

from traj_agg_ros.core import SECOND, Aggregator, Mixture, Tracks, Transform, Transforms

STEP, PARKED_AT = SECOND // 10, 500


def pose(stamp, start):
    place = start + stamp / STEP
    return Transforms([Transform("map", "base_link", stamp, (place, 0, 0, 0, 0, 0, 1))])


def sighting(stamp, start):
    poses = np.array([[PARKED_AT - start - stamp / STEP, 5, 0]])
    return Tracks(stamp, np.array([7]), poses, frame_id="base_link")


def frame(core, stamp, start, now, transforms_first=True):
    """Where the parked car is published."""
    tracks, out = sighting(stamp, start), []
    if not transforms_first:
        out += core.add_tracks(tracks, now)
    for offset in (-STEP // 4, STEP // 4):
        out += core.add_transforms(pose(stamp + offset, start), now)
    if transforms_first:
        out += core.add_tracks(tracks, now)
    out += core.add_predictions("a", Mixture.from_paths(tracks, 0.1, np.zeros((1, 1, 30, 3))), now)
    return [aggregate.mixture.origins[0, 0] for aggregate in out]


@pytest.mark.parametrize("frames", [20, 80, 150])
@pytest.mark.parametrize("transforms_first", [True, False])
def test_a_second_lap_from_elsewhere_uses_no_transform_of_the_first(frames, transforms_first):
    core, places = Aggregator(["a"]), []
    for lap, start in enumerate((0, 50)):
        for index in range(frames):
            stamp, now = (10 + index) * STEP + lap * STEP // 3, (lap * frames + index) * STEP
            places += frame(core, stamp, start, now, transforms_first)
    assert len(places) >= 2 * frames - 3
    # Tracks that come before any transform of their lap cannot be told from a late message.
    wrong = np.abs(np.array(places) - PARKED_AT) > 0.01
    assert wrong.sum() <= (not transforms_first)


@pytest.mark.parametrize("late", ["transform", "tracks"])
def test_a_late_message_alone_drops_no_transform(late):
    core = Aggregator(["a"])
    for index in range(10, 60):
        now = index * STEP
        if index > 30 and index % 5 == 0 and late == "transform":
            core.add_transforms(pose(now - 2 * SECOND, 0), now)
        elif index > 30 and index % 5 == 0:
            core.add_tracks(sighting(now - 2 * SECOND, 0), now)
        assert frame(core, now, 0, now) == [pytest.approx(PARKED_AT)]
