"""Overlaps and risks, against sampling and against closed forms. None of it needs ROS."""

import math

import numpy as np
import pytest
from drives import mix_untracked, predict, step, tracks_at
from scipy.stats import norm

from traj_agg_ros.core import Aggregator, Mixture, Tracks
from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.messages import PredictedScene
from traj_agg_ros.planner import Basis, Risk, agents, risks

TIMES = 0.1 * np.arange(1, 31)
EGO = 4.5, 1.8
EAST = 604_000.25


def agent(paths, covariances, probabilities=None, size=EGO, name=7):
    """`paths` is (modes, steps, 3), and starts from x = EAST."""
    ids, pose = np.array([name], np.uint64), np.array([[EAST, 0, 0]])
    tracks = Tracks(0, ids, pose, np.ones(1, np.uint8), sizes=np.array([size]))
    mixture = Mixture.from_paths(tracks, 0.1, [paths], probabilities, covariances)
    mixture.mode_steps = mixture.lengths
    return agents(PredictedScene(0, tracks, mixture, np.ones(1, int), np.zeros(1)))[0]


def standing(x, y=0.0, heading=0.0):
    return np.tile([x, y, heading], (30, 1))


def sampled(box, pose, rng):
    """The share of draws that no edge's normal separates from the ego, by their corners."""
    spread = [[box.var_x, box.cov_xy], [box.cov_xy, box.var_y]]
    centres = rng.multivariate_normal([box.x - pose[0], box.y - pose[1]], spread, 6000) @ [1, 1j]
    ways = np.exp(1j * rng.normal(box.heading, math.sqrt(box.var_heading), 6000))
    signs, way = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / 2, np.exp(1j * pose[2])
    theirs = centres + (signs @ [box.length, 1j * box.width])[:, None] * ways
    ours = (signs @ [EGO[0], 1j * EGO[1]])[:, None] * way
    apart = np.zeros(len(centres), bool)
    for axis in (ways, 1j * ways, way, 1j * way):
        a, b = (theirs / axis).real, (ours / axis).real
        apart |= (a.min(0) > b.max(0)) | (b.min(0) > a.max(0))
    return 1 - apart.mean()


@pytest.mark.parametrize("size", [EGO, (12, 2.5), (0.6, 0.6)])
def test_overlap_is_within_a_twentieth_of_sampling(size):
    rng, doubtful = np.random.default_rng(0), 0
    for _ in range(120):
        sx, sy, turning = np.exp(rng.uniform(np.log([0.05, 0.05, 0.01]), np.log([4, 4, 1.7])))
        terms = [sx * sx, rng.uniform(-0.99, 0.99) * sx * sy, sy * sy, turning**2]
        heading, chances = rng.uniform(-4, 4), [0.9, 0.1]
        turn = rng.choice([0, math.pi / 2, rng.uniform(0, 7)])
        paths = [standing(*rng.normal(0, 1.5 + size[0] / 6, 2), heading + turn) for _ in chances]
        one, pose = agent(paths, terms, chances, size), (EAST, 0, heading)
        truth = sum(m.probability * sampled(m.at(1.25), pose, rng) for m in one.modes)
        assert one.overlap(1.25, *pose, *EGO) == pytest.approx(truth, abs=0.05)
        doubtful += 0.15 < truth < 0.85
    assert doubtful > 25


@pytest.mark.parametrize(("x", "y"), [(0, 0), (4.5, 1.8), (4.5, 0), (6, -1), (-9, 2.5)])
@pytest.mark.parametrize("turning", [0, NO_HEADING])
def test_aligned_boxes_have_the_closed_form_and_an_unknown_heading_spins_nothing(x, y, turning):
    one = agent([standing(x, y)], [4, 0, 0.25, turning])
    along, across = np.diff(norm.cdf([[-4.5, 4.5], [-1.8, 1.8]], [[x], [y]], [[2], [0.5]]))[:, 0]
    assert one.overlap(1, EAST, 0, 0, *EGO) == pytest.approx(along * across, abs=0.001)


def test_a_certain_box_overlaps_or_does_not():
    one = agent([standing(0)], [0, 0, 0, 0])
    assert [one.overlap(1, EAST + x, 0, 0, *EGO) for x in (4.49, 4.51)] == [1, 0]


def test_an_encounter_counts_once_however_long_it_lasts_and_agents_add_up():
    sure = [0.01, 0, 0.01, 0]
    first = agent([standing(0), standing(50)], sure, [0.3, 0.7], name=1)
    passing = np.column_stack([0 * TIMES, 20 * (TIMES - 2), 0 * TIMES])
    second = agent([standing(-50), passing], sure, [0.6, 0.4], name=2)
    plans = [standing(EAST), standing(EAST + 50), standing(EAST, 99)]
    assert risks([first], plans, TIMES, *EGO)[0].probability == pytest.approx(0.3)
    both, far, free = risks([first, second], plans, TIMES, *EGO)
    assert both == pytest.approx((1 - 0.7 * 0.6, 2, 2.0))
    assert far[:2] == pytest.approx((0.7, 1))
    assert free == Risk(0, None, None) == risks([], plans, TIMES, *EGO)[0]
    assert risks([first], [], TIMES, *EGO) == []


def test_the_times_that_are_skipped_hide_no_higher_overlap():
    rng = np.random.default_rng(1)
    for _ in range(10):
        path = rng.normal(0, 3, 3) + rng.normal(0, [3, 3, 0.5]) * TIMES[:, None]
        one = agent([path], TIMES[:, None] ** 2 * [1, 0.3, 0.2, 0.02], size=(12, 2.5))
        plans = [EAST, 0, 0] + rng.normal(0, 6, (4, 1, 3)) + rng.normal(0, 2, 3) * TIMES[:, None]
        for plan, risk in zip(plans, risks([one], plans, TIMES, *EGO), strict=True):
            each = [one.overlap(t, *pose, *EGO) for t, pose in zip(TIMES, plan, strict=True)]
            assert risk.probability == pytest.approx(max(each), abs=0.003)


def test_an_aggregate_has_every_agent_with_or_without_tracks():
    tracks = tracks_at(0)
    (aggregate,) = step(Aggregator(["a"]), tracks, {"a": predict(tracks.select(tracks.ids < 3))})
    found = agents(aggregate)
    assert [(a.id, a.basis) for a in found] == [(1, Basis.FRESH), (2, Basis.FRESH), (3, Basis.NONE)]
    assert found[0].overlap(1, 10, 4, 0, *EGO) > 0.9
    untracked = agents(mix_untracked(Aggregator(["a"]), {"a": predict(tracks)}))
    assert [a.modes[0].at(1).x for a in untracked] == pytest.approx([10] * 3)
    with pytest.raises(UserError, match=r"`scene` must be .* not Mixture"):
        agents(aggregate.mixture)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("plans", standing(0)), ("plans", [standing(np.nan)]), ("plans", [[[0, 0, 0]], []]),
        ("times", []), ("times", 0.1), ("length", 0), ("width", np.inf), ("width", "2"),
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(name, value):
    good = {"plans": [standing(0)], "times": TIMES, "length": 4.5, "width": 1.8}
    with pytest.raises(UserError, match=f"^`{name}`"):
        risks([], **{**good, name: value})
