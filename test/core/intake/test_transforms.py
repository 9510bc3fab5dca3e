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


def tree_of(links):
    tree = TransformTree()
    for link in links:
        tree.add(Transforms([link], link.child in STATIC), pytest.fail)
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
    links = list(random_links(random))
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
    links = list(random_links(random))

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


@pytest.mark.parametrize("seconds", [1, 8, 60])
def test_after_a_bag_loops_no_transform_from_before_is_used(seconds):
    tree = tree_of(driving(np.arange(10 * seconds) / 10))
    for stamp in range(SECOND // 30, SECOND, SECOND // 10):
        tree.add(
            Transforms([Transform("map", "base", stamp, (500, 0, 0, 0, 0, 0, 1))]), pytest.fail
        )
        assert tree.lookup("map", "base", stamp + SECOND // 20)[0, 3] == pytest.approx(500)


@pytest.mark.parametrize("strays", [[2.85], [2.0], [0.0, 0.1]])
def test_a_transform_that_comes_late_costs_none_of_the_others(strays):
    links = driving([*np.arange(30) / 10, *strays, 3.0])
    for tree in (tree_of(links[:-1]), tree_of(links)):
        for tenths in (15, 29):
            assert tree.lookup("map", "base", tenths * SECOND // 10)[0, 3] == pytest.approx(tenths)


@pytest.mark.parametrize("pose", [(0,) * 7, (np.nan, 0, 0, 0, 0, 0, 1), (0, 0, 0)])
def test_a_transform_that_is_no_rigid_motion_is_refused(pose):
    tree, said = TransformTree(), []
    tree.add(Transforms([Transform("map", "base", 0, pose)]), lambda *fault: said.append(fault))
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
