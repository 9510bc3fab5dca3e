"""Look-ups against tf2 itself where it is installed, and against SciPy everywhere."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from traj_agg_ros.core import SECOND, Mixture, Tracks, Transform, Transforms
from traj_agg_ros.core.intake.transforms import NoTransformError, TransformTree
from traj_agg_ros.core.rigid import moved_mixture, moved_tracks

PARENTS = {"odom": "map", "base": "odom", "lidar": "base", "camera": "base", "mast": "map"}
STATIC = ("lidar", "mast")
FRAMES = ["map", *PARENTS]


def random_links(random):
    """Each at stamps of its own, with turns of any size and quaternions of either sign."""
    for child, parent in PARENTS.items():
        times = [0] if child in STATIC else [1, 3, *random.uniform(1, 3, 8)]
        for time in sorted(times):
            pose = *random.normal(0, 50, 3), *Rotation.random(random_state=random).as_quat()
            yield Transform(parent, child, round(time * SECOND), pose)


def shuffled(links, random):
    """tf2 puts each transform in its place, so the order that they come in changes nothing."""
    links = list(links)
    return [links[index] for index in random.permutation(len(links))]


def tree_of(links):
    tree = TransformTree()
    for link in links:
        tree.add(Transforms([link], link.child in STATIC), 0, pytest.fail)
    return tree


def matrix(position, rotation):
    return np.block([[rotation.as_matrix(), np.c_[position]], [0, 0, 0, 1]])


def questions(random):
    for _ in range(40):
        yield *random.choice(FRAMES, 2).tolist(), int(random.integers(SECOND, 3 * SECOND))


@pytest.mark.parametrize("seed", range(5))
def test_lookups_match_tf2(seed):
    tf2 = pytest.importorskip("tf2_py", reason="tf2 comes only with a full ROS 2 install")
    from geometry_msgs.msg import TransformStamped
    from rclpy.time import Time

    random, buffer = np.random.default_rng(seed), tf2.BufferCore()
    links = shuffled(random_links(random), random)
    for link in links:
        message = TransformStamped(child_frame_id=link.child)
        message.header.frame_id, message.header.stamp = (
            link.parent,
            Time(nanoseconds=link.stamp).to_msg(),
        )
        at, turn = message.transform.translation, message.transform.rotation
        at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w = link.pose
        (buffer.set_transform_static if link.child in STATIC else buffer.set_transform)(message, "")
    tree = tree_of(links)
    for target, source, stamp in questions(random):
        theirs = buffer.lookup_transform_core(target, source, Time(nanoseconds=stamp)).transform
        at, turn = theirs.translation, theirs.rotation
        expected = matrix([at.x, at.y, at.z], Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]))
        np.testing.assert_allclose(tree.lookup(target, source, stamp), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_lookups_match_scipy(seed):
    random = np.random.default_rng(seed)
    links = shuffled(random_links(random), random)

    def in_map(frame, stamp):
        if frame == "map":
            return np.eye(4)
        stamps, poses = map(
            np.array, zip(*sorted(link[2:] for link in links if link.child == frame), strict=True)
        )
        turns = Rotation.from_quat(poses[:, 3:])
        position = [np.interp(stamp, stamps, axis) for axis in poses.T[:3]]
        own = matrix(position, turns[0] if frame in STATIC else Slerp(stamps, turns)(stamp))
        return in_map(PARENTS[frame], stamp) @ own

    tree = tree_of(links)
    for target, source, stamp in questions(random):
        expected = np.linalg.inv(in_map(target, stamp)) @ in_map(source, stamp)
        np.testing.assert_allclose(tree.lookup(target, source, stamp), expected, atol=1e-6)


def driving(times):
    return [Transform("map", "base", round(t * SECOND), (10 * t, 0, 0, 0, 0, 0, 1)) for t in times]


def test_a_transform_is_extrapolated_a_little_and_then_named_as_old():
    tree = tree_of(driving([1.0, 1.02]))
    assert tree.lookup("map", "base", 11 * SECOND // 10)[0, 3] == pytest.approx(11)
    with pytest.raises(NoTransformError, match=r"'map' to 'base' is 0\.980 s before"):
        tree.lookup("map", "base", 2 * SECOND)


@pytest.mark.parametrize(("seconds", "clock"), [(1, -SECOND), (8, -SECOND), (60, -SECOND), (60, 0)])
def test_after_a_bag_loops_no_transform_from_before_is_used(seconds, clock):
    tree = tree_of(driving(np.arange(10 * seconds) / 10))
    for stamp in range(SECOND // 30, seconds * SECOND, SECOND // 10):
        again = Transforms([Transform("map", "base", stamp, (500, 0, 0, 0, 0, 0, 1))])
        tree.add(again, clock + stamp, pytest.fail)
        assert tree.lookup("map", "base", stamp + SECOND // 20)[0, 3] == pytest.approx(500)


def test_a_clock_that_jumps_back_clears_the_moving_transforms_and_no_others():
    tree = tree_of([*driving([1, 2]), Transform("base", "lidar", 0, (3, 0, 0, 0, 0, 0, 1))])
    tree.follow_clock(-SECOND // 100)  # as when a time server corrects it
    assert tree.lookup("map", "lidar", SECOND)[0, 3] == pytest.approx(13)
    tree.follow_clock(-SECOND)
    assert tree.lookup("base", "lidar", SECOND)[0, 3] == pytest.approx(3)
    assert tree.moves("lidar")
    assert tree.is_due("map", "lidar", SECOND, SECOND // 10)
    with pytest.raises(NoTransformError, match="'map' to 'base' has come since time jumped back"):
        tree.lookup("map", "lidar", SECOND)


@pytest.mark.parametrize(
    "strays", [[102.85], [102], [100, 100.1, 100.2, 100.3], [0, 0.1, 0.2, 0.3], [9000, 0, 50]]
)
def test_transforms_that_come_late_or_stray_cost_none_of_the_others(strays):
    links = driving([*np.arange(1000, 1030) / 10, *strays, 103])
    for tree in (tree_of(links[:-1]), tree_of(links)):
        for tenths in (1001, 1015, 1029, 1030):
            assert tree.lookup("map", "base", tenths * SECOND // 10)[0, 3] == pytest.approx(tenths)


@pytest.mark.parametrize("delay", [0.05, 0.3, 3, 9])
def test_a_stream_with_any_delays_answers_as_the_same_transforms_in_order(delay):
    random, tree, times = np.random.default_rng(0), TransformTree(), np.arange(1500) / 50
    arrivals = times + random.uniform(0, delay, len(times)) * (random.random(len(times)) < 0.3)
    places, order = random.normal(0, 5, len(times)), arrivals.argsort()
    for count, index in enumerate(order, 1):
        pose = places[index], 0, 0, 0, 0, 0, 1
        link = Transform("map", "base", round(times[index] * SECOND), pose)
        tree.add(Transforms([link]), round(arrivals[index] * SECOND), pytest.fail)
        known = np.sort(order[:count])
        time = random.uniform(max(times[known[0]], times[known[-1]] - 9), times[known[-1]])
        found = tree.lookup("map", "base", round(time * SECOND))[0, 3]
        assert found == pytest.approx(np.interp(time, times[known], places[known]), abs=1e-4)


def test_a_late_transform_from_a_former_parent_does_not_take_the_frame_back():
    former = Transform("odom", "base", SECOND // 2, (0, 0, 0, 0, 0, 0, 1))
    tree = tree_of([former._replace(stamp=0), *driving([1, 2]), former])
    assert tree.lookup("map", "base", 3 * SECOND // 2)[0, 3] == pytest.approx(15)


@pytest.mark.parametrize("pose", [(0,) * 7, (np.nan, 0, 0, 0, 0, 0, 1), (0, 0, 0)])
def test_a_transform_that_is_no_rigid_motion_is_refused(pose):
    tree, said = TransformTree(), []
    tree.add(Transforms([Transform("map", "base", 0, pose)]), 0, lambda *fault: said.append(fault))
    assert not tree
    assert "'map' to 'base'" in said[0][1]


def test_means_covariances_headings_and_velocities_all_turn():
    motion = matrix([100, 200, 0], Rotation.from_euler("z", 90, degrees=True))
    tracks = Tracks(0, np.ones(1), np.array([[1.0, 2, 0.5]]), velocities=np.array([[3.0, 0]]))
    moved = moved_tracks(tracks, motion, "map")
    np.testing.assert_allclose(moved.poses, [[98, 201, 0.5 + np.pi / 2]])
    np.testing.assert_allclose(moved.velocities, [[0, 3]], atol=1e-6)

    mixture = Mixture.from_paths(tracks, 0.1, [[[[1, 0, 0]]]], covariances=[4, 0.5, 1, 0.1])
    moved = moved_mixture(mixture, motion, "map")
    np.testing.assert_allclose(moved.origins, [[98, 201]])
    np.testing.assert_allclose(moved.means, [[[0, 1, np.pi / 2]]], atol=1e-6)
    np.testing.assert_allclose(moved.covariances, [[[1, -0.5, 4, 0.1]]], atol=1e-6)
