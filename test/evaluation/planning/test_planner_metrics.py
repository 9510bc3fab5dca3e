"""Small scenes whose planner metrics can be worked out by hand."""

import numpy as np
import pytest

from traj_agg_ros.core import SECOND, AgentClass, Mixture, Tracks
from traj_agg_ros.evaluation.planning import PlannerMetrics, Totals
from traj_agg_ros.evaluation.planning.conflicts import MARGIN, Pairs, Paths, find_conflicts
from traj_agg_ros.evaluation.planning.drivability import are_undrivable
from traj_agg_ros.evaluation.scoring.manoeuvres import MANOEUVRES, manoeuvres_of

LEADS = np.arange(1, 31) / 10
FAR = 604_000 + 5_792_000j  # as in UTM


def run(agents, models, seconds=8, rate=10, classes=None, **options):
    """An agent is its x + iy at given times. A model gives its modes as (probability, path)."""
    metrics = PlannerMetrics(list(models), **options)
    for time in np.arange(seconds * rate + 1) / rate:
        here = np.array([agent(time) for agent in agents], complex)
        poses = np.column_stack([(here + FAR).real, (here + FAR).imag, np.zeros(len(here))])
        kinds = np.array(classes or [AgentClass.CAR] * len(here), np.uint8)
        tracks = Tracks(round(time * SECOND), np.arange(len(here), dtype=np.uint64), poses, kinds)
        metrics.add_tracks(tracks)
        mixtures = {}
        for name, model in models.items():
            modes = [model(agent, time) for agent in agents]
            paths = np.array([[path + 0j * LEADS for _, path in own] for own in modes])
            paths -= here[:, None, None]
            means = np.stack([paths.real, paths.imag, 0 * paths.real], axis=3)
            chances = [[probability for probability, _ in own] for own in modes]
            mixtures[name] = Mixture.from_paths(tracks, 0.1, means, chances, [1, 0, 1, 1])
        metrics.add_predictions(mixtures)
    return metrics.finish()


def oracle(agent, time):
    return [(1, agent(time + LEADS))]


def frozen(agent, time):
    return [(1, agent(time))]


def steady(agent, time):
    return [(1, agent(time) + LEADS * (agent(time) - agent(time - 0.01)) / 0.01)]


def parked(time):
    return 0 * time


def walker(time):
    """Comes within 0.5 m of the parked car's side, at y = 0.9 + 0.5 + 0.3, after 4.95 s."""
    return 1j * np.maximum(6.65 - time, 1.5)


WALKING = {"classes": [AgentClass.CAR, AgentClass.PEDESTRIAN]}


def test_a_conflict_is_real_from_when_it_comes_over_the_horizon_until_it_has_begun():
    totals = run([parked, walker], {"oracle": oracle, "frozen": frozen}, **WALKING)
    keys = "real_conflicts", "conflict_pairs", "missed_conflicts", "false_conflicts", "missed_share"
    assert [totals["oracle"].metrics()[key] for key in keys] == [30, 1, 0, 0, 0]
    assert [totals["frozen"].metrics()[key] for key in keys] == [30, 1, 30, 0, 1]


def test_false_conflicts_and_flips_count_where_the_walker_in_fact_stays_away():
    def fickle(agent, time):
        return [(1, agent(time) * (round(time * 10) % 2))]

    found = run([parked, lambda t: 5j + 0 * t], {"fickle": fickle}, **WALKING)["fickle"].metrics()
    assert (found["false_conflicts"], found["conflict_flips"]) == (26, 50)
    assert (found["real_conflicts"], found["missed_share"]) == (0, None)
    assert found["jitter"] == pytest.approx(5 / 2)


def test_the_curve_trades_missed_for_false_and_the_top_mode_is_the_first_only_if_ranked():
    def wary(agent, time):
        return [(0.25, 0.0), (0.75, agent(time))]

    totals = run([parked, walker], {"wary": wary, "first": wary}, ranked=["first"], **WALKING)
    assert [totals[name].metrics()["missed_conflicts"] for name in totals] == [30, 0]
    assert totals["wary"].curve() == [{"cut_off": 0.25, "false": 20, "missed": 0}]
    assert [totals["wary"].missed_at(count) for count in (0, 10, 99)] == [1, 0.5, 0]
    pooled = sum(totals.values(), Totals()).metrics()
    assert (pooled["missed_share"], pooled["false_conflicts"]) == (0.5, 20)


@pytest.mark.parametrize(("headway", "real"), [(0, 0), (1, 30)])
def test_the_ego_keeps_a_headway_and_does_not_answer_for_its_follower(headway, real):
    # The gap between the bumpers closes to 8 m, and is under 10 + 0.5 m after 4.75 s.
    agents = [lambda t: 10 * t, lambda t: 10 * t + 4.5 + np.maximum(20 - 2 * t, 8)]
    assert run(agents, {"a": oracle}, headway=headway)["a"].metrics()["real_conflicts"] == real


@pytest.mark.parametrize("rate", [10, 4])
def test_jitter_follows_one_instant_whatever_the_frame_rate(rate):
    totals = run([lambda t: 7 * t], {"oracle": oracle, "frozen": frozen}, rate=rate)
    assert totals["oracle"].metrics()["jitter"] == pytest.approx(0, abs=1e-5)
    assert totals["frozen"].metrics()["jitter"] == pytest.approx(7 / rate)


def test_the_tail_is_the_mean_of_the_worst_hundredth_of_the_last_errors():
    def model(agent, time):
        return [(1, {1.0: 9.0, 2.0: 5.0}.get(time, 0.5))]

    found = run([parked], {"a": model}, seconds=22.9)["a"].metrics()
    assert (found["vehicle_count"], found["tail_fde"]) == (200, pytest.approx(7))


def test_the_warning_is_the_time_for_which_a_model_has_foreseen_the_event():
    def stops(time):  # 6 m/s² from 5 s on. Over 0.5 s it has lost 3.9 m/s by 5.9 s
        braking = np.clip(time - 5, 0, 2)
        return 12 * np.minimum(time, 5) + 12 * braking - 3 * braking**2

    def starts(time):  # 2 m/s² from 5 s on, so it is 2 m away by 6.5 s
        return 50j + np.maximum(time - 5, 0) ** 2

    totals = run([stops, starts], {"oracle": oracle, "steady": steady}, seconds=12)
    keys = "braking_count", "braking_warning", "start_count", "start_warning"
    assert [totals["oracle"].metrics()[key] for key in keys] == pytest.approx([1, 3, 1, 3])
    # At constant velocity, half the loss shows at 5.4 s, and 1 m of travel at 5.4 s too.
    assert [totals["steady"].metrics()[key] for key in keys] == pytest.approx([1, 0.5, 1, 1.1])


def test_errors_and_coverage_are_told_by_manoeuvre():
    found = run([parked, lambda t: 50j + 2 * t], {"frozen": frozen})["frozen"].by_manoeuvre()
    assert found == {
        "standing": {"count": 51, "ade": 0, "fde": 0, "coverage_90": 1},
        "cruising": pytest.approx({"count": 51, "ade": 3.1, "fde": 6, "coverage_90": 0}),
    }


TIMES = np.arange(31) / 10


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("standing", 0.2 * np.sin(9 * TIMES)),
        ("starting", 0.5 * TIMES**2),
        ("cruising", 10 * TIMES + 0.3 * TIMES**2),
        ("cruising", 500 * np.exp(1j * 30 * TIMES / 500)),  # a motorway's bend
        ("braking", 15 * TIMES - TIMES**2),
        ("braking", 3 * np.minimum(TIMES, 1) - 1.5 * np.minimum(TIMES, 1) ** 2),
        ("turning", 12 * np.exp(1j * 5 * TIMES / 12)),
        ("changing_lane", 25 * TIMES - 1.75j * np.cos(np.pi * TIMES / 4)),
    ],
)
def test_a_manoeuvre_is_told_from_the_path(name, path):
    assert MANOEUVRES[manoeuvres_of(FAR + path[None] * np.exp(2j), 0.1)[0]] == name


@pytest.mark.parametrize(
    ("undrivable", "path"),
    [
        (False, 0 * TIMES),
        (False, 25 * TIMES - 3.5 * TIMES**2),
        (True, 30 * TIMES - 4.5 * TIMES**2),
        (False, 2 * TIMES**2),
        (True, 3 * TIMES**2),
        (True, 10 * TIMES + 0.2j * (TIMES > 1)),
        (False, -5j * np.exp(2j * TIMES / 5)),
        (True, -3j * np.exp(1.5j * TIMES / 3)),
        (False, -0.05 * TIMES),
        (True, -0.1 * TIMES),
    ],
)
def test_a_path_is_undrivable_beyond_the_limits(undrivable, path):
    headings = np.zeros((1, len(path)), np.float32)
    assert are_undrivable(path[None] + FAR, headings, 0.1).tolist() == [undrivable]


def test_boxes_are_near_when_the_points_of_their_outlines_are():
    random, count = np.random.default_rng(0), 200
    places = random.uniform(-3, 3, (2 * count, 2))
    headings, sizes = random.uniform(-4, 4, 2 * count), random.uniform(0.5, 5, (2 * count, 2))
    boxes = np.column_stack([places, np.cos(headings), np.sin(headings), sizes / 2])[:, None].copy()
    means, rows = np.zeros((2 * count, 1, 3), np.float32), np.arange(2 * count)
    means[:, 0, 2] = headings
    means.setflags(write=False)
    paths = Paths(np.column_stack([rows, rows + 1]), rows, places, np.ones(2 * count), means)
    found, _ = find_conflicts(boxes, sizes, Pairs(rows[:count], rows[count:]), paths)

    side = np.linspace(-0.5, 0.5, 400)
    square = np.concatenate([side + 0.5j, side - 0.5j, 1j * side + 0.5, 1j * side - 0.5])
    centres, turns = places @ [1, 1j], np.exp(1j * headings)
    outlines = (square.real * sizes[:, :1] + 1j * square.imag * sizes[:, 1:]) * turns[:, None]
    other = np.roll(rows, count)
    seen = (outlines[other] + (centres[other] - centres)[:, None]) / turns[:, None]
    beyond = np.abs(np.stack([seen.real, seen.imag], axis=2)) - sizes[:, None] / 2
    gaps = np.linalg.norm(beyond.clip(0), axis=2).min(axis=1).reshape(2, count).min(axis=0)
    assert 50 < found.sum() < 150
    np.testing.assert_array_equal(found, gaps < MARGIN)
