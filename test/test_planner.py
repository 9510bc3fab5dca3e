"""The planner's readers in Python and in C++, on the same messages, and the two examples."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")

from drives import predict, step, tracks_at
from ros_rig import Rig

from traj_agg_ros.core import Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.interfaces.messages import PredictedScene
from traj_agg_ros.interfaces.outputs import SCENE, Outputs
from traj_agg_ros.planner import Basis, agents, risks
from traj_agg_ros.ros.conversion import to_message

ROOT = Path(__file__).parents[1]
EAST, NORTH = 604_000.25, 5_792_000.5
TIMES = [-1, 0, 0.03, 0.25, 0.5, 0.75, 1, 1.5, 2.95, 3, 40]


def made_by_hand():
    """One agent drives west through the seam of ±π, and two have no heading: one drives north."""
    poses = np.array([[EAST, NORTH, 3.1], [0, 0, np.nan], [9, 9, np.nan]])
    ids, sizes = np.array([1, 2, 2**64 - 1], np.uint64), np.full((3, 2), [4, 3])
    tracks = Tracks(0, ids, poses, np.array([1, 6, 7]), np.zeros((3, 2)), sizes)
    means = [
        [[-4, 0, -3.1], [-9, 0, -3.1]],  # from an origin that is 1 m west of the agent
        [[-1, 2, 2.0], [999, 999, 0]],
        [[0, 1, 1.5], [0, 2, 1.5]],
        [[0, 0, 0], [0.1, 0, 0]],
    ]
    paths = Mixture(
        0, 0.5, ids, np.array([2, 1, 1]), np.array([[EAST - 1, NORTH], [0, 0], [9, 9]]),
        np.array([0.75, 0.25, 1, 1]), np.array(means),
        np.ones((4, 1, 1)) * [[1, 0.5, 2, 0.25], [3, 1.5, 6, 0.75]], np.array([2, 1, 2, 2]),
    )  # fmt: skip
    return to_message(PredictedScene(0, tracks, paths, np.array([1, 2, 0]), np.array([0.5, 0, 0])))


def last_frame(ids=(0, 1, 5), settings=None):
    """Its aggregate, and its message."""
    aggregator = Aggregator(["a", "b"], settings)
    outputs = Outputs(aggregator)
    for frame in range(8):
        tracks = tracks_at(frame, ids)
        known = tracks.select(tracks.ids < 5)
        answers = {"a": predict(known, 0.5), "b": predict(known, -1, None, steps=5, time_step=0.2)}
        sent = dict(outputs.of(*(out := step(aggregator, tracks, answers))))
    return out[-1], to_message(sent[SCENE])


def made_by_an_aggregator(**how):
    return last_frame(**how)[1]


def test_an_aggregate_reads_as_its_message_does():
    ours, theirs = map(agents, last_frame(ids=(0, 1, 2)))
    assert [agent[:4] for agent in ours] == [agent[:4] for agent in theirs]
    assert len(ours) == 3
    for one, other in zip(ours, theirs, strict=True):
        for a, b in zip(one.modes, other.modes, strict=True):
            assert (a.probability, *map(a.at, TIMES)) == (b.probability, *map(b.at, TIMES))


def test_poses_are_in_the_map_from_the_tracked_pose_on():
    agent = agents(made_by_hand())[0]
    assert agent[:4] == (1, 1, Basis.FRESH, 0.5)
    west, short = agent.modes
    assert (west.probability, west.horizon, short.horizon) == (0.75, 1.0, 0.5)
    assert west.at(-1) == west.at(0)
    close = {"abs": 1e-6, "rel": 0}
    assert west.at(0) == pytest.approx((EAST, NORTH, 3.1, 0.1, 0.05, 0.2, 0.025, 4, 3), **close)
    assert (west.at(0.25).x, abs(west.at(0.25).heading)) == pytest.approx(
        (EAST - 2.5, math.pi), **close
    )
    assert west.at(0.75) == pytest.approx((EAST - 7.5, NORTH, -3.1, 2, 1, 4, 0.5, 4, 3), **close)
    assert short.at(1)[:4] == pytest.approx((EAST - 4, NORTH + 4, 2, 8), **close)  # not its padding


def test_an_unknown_heading_comes_from_the_path_or_else_the_box_holds_every_heading():
    _, driving, standing = agents(made_by_hand())
    assert driving.modes[0].at(0)[:3] == (0, 0, 1.5)
    box = driving.modes[0].at(0)._replace(heading=math.pi / 2)
    np.testing.assert_allclose(box.corners(), [(-1.5, 2), (-1.5, -2), (1.5, -2), (1.5, 2)])
    assert standing.modes[0].at(0.5)[-3:] == pytest.approx((math.pi**2 / 3, 5, 5))


@pytest.fixture(scope="module")
def cpp(tmp_path_factory):
    """Runs the C++ reader on a message, at these times. With none, it runs the example's `plan`."""
    compiler = shutil.which(os.environ.get("CXX", "c++")) or pytest.skip("needs a C++ compiler")
    folder = tmp_path_factory.mktemp("cpp")
    example = (ROOT / "examples/planner.cpp").read_text().partition("int main")[0]
    (folder / "example.hpp").write_text(example.replace("#include <rclcpp/rclcpp.hpp>", ""))
    prefixes = [sys.prefix, *filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(":"))]
    installed = [f"-isystem{path}" for p in prefixes for path in Path(p).glob("include/*/")]
    flags = ["-std=c++17", "-Wall", "-Wextra", "-Wpedantic", "-Werror", *installed]
    own = [f"-I{ROOT}/include", f"-I{folder}", str(ROOT / "test/planner_reader.cpp")]
    subprocess.run([compiler, *flags, *own, "-o", folder / "reader"], check=True)

    def run(scene, times, plans=()):
        tracks, paths = scene.tracks, scene.predictions
        fields = [
            times, np.ravel(plans), (paths.time_step, paths.steps), scene.bases, scene.corrections,
            tracks.ids, tracks.classes, tracks.poses, tracks.sizes, paths.mode_counts,
            paths.origins, paths.probabilities, paths.means, paths.covariances, paths.mode_steps,
        ]  # fmt: skip
        text = "".join(" ".join(map(str, values)) + "\n" for values in fields)
        return subprocess.check_output([folder / "reader"], input=text, text=True).splitlines()

    return run


@pytest.mark.process
def test_cpp_reads_what_python_reads(cpp):
    every_mode = Settings.from_mapping({"preset": "weights_only"})
    for scene in (
        made_by_hand(),
        made_by_an_aggregator(),
        made_by_an_aggregator(settings=every_mode),
    ):
        expected = [
            (agent, mode, mode.at(time))
            for agent in agents(scene)
            for mode in agent.modes
            for time in TIMES
        ]
        assert len(expected) > 3 * len(TIMES)
        for line, (agent, mode, box) in zip(cpp(scene, TIMES), expected, strict=True):
            assert tuple(map(int, line.split()[:3])) == agent[:3]
            own = [agent.correction, mode.probability, mode.horizon, *box, *np.ravel(box.corners())]
            assert np.isfinite(own).all()
            np.testing.assert_allclose(np.array(line.split()[3:], float), own, 1e-12, 1e-9)
    empty = made_by_an_aggregator(ids=())
    assert agents(empty) == cpp(empty, TIMES) == []


@pytest.mark.process
def test_cpp_finds_the_risks_that_python_finds(cpp):
    rng, times = np.random.default_rng(0), [0, 0.05, 0.3, 0.8, 1.4]
    for scene in (made_by_hand(), made_by_an_aggregator()):
        found = agents(scene)
        near = np.array([[agent.modes[0].at(t)[:3] for t in times] for agent in found] * 30)
        plans = near + rng.normal(0, [6, 6, 2], (len(near), 1, 3))
        expected = risks(found, plans, times, 4.5, 1.8)
        assert sum(0.05 < risk.probability < 0.95 for risk in expected) > 10
        for line, risk, plan in zip(cpp(scene, times, plans), expected, plans, strict=True):
            overlaps = [agent.overlap(times[-1], *plan[-1], 4.5, 1.8) for agent in found]
            own = [risk.probability, -9 if risk.seconds is None else risk.seconds, *overlaps]
            assert line.split()[0] == str(risk.agent)
            np.testing.assert_allclose(np.array(line.split()[1:], float), own, atol=1e-7)
    assert cpp(scene, [1], [0, np.nan, 0]) == ["`plans` must be finite"]
    assert cpp(scene, [1, 2], [0, 0, 0]) == ["`plans` must each have a pose for each of `times`"]


@pytest.mark.process
def test_the_cpp_example_yields_to_the_agent_that_crosses(cpp):
    assert cpp(made_by_an_aggregator(ids=(0, 4, 9)), []) == ["yield to 0", "drive at 4 m/s"]
    assert cpp(made_by_an_aggregator(ids=(4, 9)), []) == ["drive at 8 m/s"]


def test_the_python_example_yields_to_the_agent_that_crosses(ros):
    rig = Rig(ros, preset="weights_only").start()  # these agents never go where they are predicted
    planner = ros.run([sys.executable, str(ROOT / "examples/planner.py")])

    def send():
        tracks = tracks_at(rig.index - 8980, (0, 4))
        tracks.poses[:, 0], rig.index = 0, rig.index + 1
        rig.publish("tracks", tracks)
        rig.publish("good", predict(tracks))

    ros.until(lambda: "yield to 0" in planner.log, send)
    assert "yield to 4" not in planner.log


def test_the_page_opens_with_the_example():
    code = (ROOT / "examples/planner.py").read_text().partition("\n\n")[2]
    assert code in (ROOT / "docs/planner.md").read_text()
