import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from bag_drives import GOOD_AND_BAD, UNTOUCHED, eight_agents, off_by, summary_of, write_drive
from drives import MS, drive, predict, tracks_at

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.evaluation.job import Job
from traj_agg_ros.evaluation.pipeline import evaluate_bag
from traj_agg_ros.evaluation.replay import replay

IN_TIME = {"in time": replace(UNTOUCHED, max_age=0)}


@pytest.fixture
def evaluate(tmp_path):
    def evaluate(experts=GOOD_AND_BAD, frames=range(60), tracks=tracks_at, **job):
        path = tmp_path / f"bag{len(list(tmp_path.iterdir()))}"
        return summary_of(write_drive(path, experts, frames, tracks), **job)

    return evaluate


def column(table, key):
    return {name: row[key] for name, row in table.items()}


def only(when, expert):
    return lambda frame, tracks: expert(frame, tracks) if when(frame) else None


def test_known_errors_give_known_metrics_on_complete_futures_only(evaluate):
    summary = evaluate()
    good, bad = summary["models"]["good"], summary["models"]["bad"]
    nll = 0.25**2 / 0.25 / 2 + np.log((2 * np.pi) ** 3 * 0.25**2 * 0.01) / 2
    assert (good["nll"], good["min_ade_1"], bad["min_fde_6"]) == pytest.approx((nll, 0.25, 3))
    assert (good["miss_rate_6"], bad["miss_rate_6"]) == (0, 1)
    assert (good["coverage_90"], bad["coverage_90"]) == (1, 0)
    assert summary["models"]["uniform"]["nll"] == pytest.approx(nll + np.log(2), abs=1e-4)
    assert summary["models"]["hindsight"]["nll"] == pytest.approx(nll, abs=1e-4)
    assert nll <= summary["models"]["aggregate"]["nll"] < nll + np.log(2)
    assert set(column(summary["models"], "count").values()) == {3 * 30}
    counts = {seconds: table["good"]["count"] for seconds, table in summary["by_horizon"].items()}
    assert counts == {"1": 3 * 50, "2": 3 * 40, "3": 3 * 30}
    assert summary["final_weights"]["good"] > 0.5
    assert summary["problems"] == {}


def test_a_replay_gives_the_weights_of_driving_the_aggregator_directly(tmp_path):
    errors = {"b": 0.6, "a": 0.2}
    expected = drive(Aggregator(list(errors)), range(30), errors)
    experts = {name: off_by(error, modes=2) for name, error in errors.items()}
    found = replay(write_drive(tmp_path / "bag", experts, range(30)), experts=list(errors))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours.weights.weights, theirs.weights.weights)


def test_experts_of_other_rates_steps_horizons_and_agents_share_their_agent_frames(evaluate):
    summary = evaluate(
        {
            "long": off_by(0.5, steps=10, time_step=0.5),
            "slow": only(lambda frame: frame % 2, off_by(1.0, steps=20)),
            # It skips the agent that `uneven` finds hard, which must not count against `uneven`.
            "picky": lambda _, tracks: predict(tracks.select(tracks.ids < 3), 0.75, modes=1),
            "uneven": off_by([0.1, 0.1, 4.0]),
        },
        variants=IN_TIME,
    )
    models = summary["models"]
    assert summary["horizon"] == 2
    assert set(column(models, "count").values()) == {2 * 20}
    names = ("long", "slow", "picky", "uneven")
    assert [models[n]["min_fde_1"] for n in names] == pytest.approx([0.5, 1, 0.75, 0.1], abs=1e-4)
    assert [models[n]["coverage"] for n in names] == pytest.approx([1, 0.5, 2 / 3, 1])
    furthest = column(summary["by_horizon"]["5"], "count")
    assert (furthest["long"], furthest["aggregate"], furthest["uneven"]) == (30, 30, 0)


def test_an_expert_that_hardly_answers_is_set_apart_and_shortens_nothing(evaluate):
    rare = only(lambda frame: frame in (5, 6), off_by(0.1))
    brief = only(lambda frame: frame == 9, off_by(0.1, steps=5))
    summary = evaluate({**GOOD_AND_BAD, "rare": rare, "brief": brief}, variants=IN_TIME)
    models = summary["models"]
    assert (summary["horizon"], models["good"]["count"], models["aggregate"]["count"]) == (
        3,
        90,
        90,
    )
    assert not models["rare"]["compared"]
    assert 0 < models["rare"]["count"] == models["rare"]["alongside"]["count"] <= 6
    assert (models["brief"]["count"], models["brief"]["min_ade_1"]) == (0, None)
    assert summary["gains"]["aggregate"]["min_ade_1"]["expert"] == "good"


def test_experts_for_different_classes_each_get_their_classes_table(evaluate):
    classes = np.array([AgentClass.CAR, AgentClass.CAR, AgentClass.PEDESTRIAN], np.uint8)
    summary = evaluate(
        {
            "cars": lambda _, tracks: predict(tracks.select(tracks.ids < 3), 1.0, modes=1),
            "people": lambda _, tracks: predict(tracks.select(tracks.ids == 3), 0.5, modes=1),
        },
        tracks=lambda frame: tracks_at(frame, classes=classes),
    )
    assert column(summary["models"], "count")["aggregate"] == 60
    people = summary["by_class"]["pedestrian"]
    assert (people["people"]["compared"], people["people"]["count"]) == (True, 30)
    assert people["aggregate"]["min_ade_1"] == pytest.approx(0.5)
    by_horizon = summary["by_class_and_horizon"]["pedestrian"]
    assert (by_horizon["3"], by_horizon["1"]["people"]["count"]) == (people, 50)


def test_an_expert_without_covariance_has_no_nll_but_mixes(evaluate):
    summary = evaluate({"paths": off_by(0.1, sigma=None), "good": off_by(0.25)})
    assert [name for name, nll in column(summary["models"], "nll").items() if nll is None] == [
        "paths"
    ]
    assert summary["models"]["paths"]["coverage_90"] is None
    assert summary["models"]["paths"]["spread_coverage_90"] == 1
    best = {metric: gain["expert"] for metric, gain in summary["gains"]["aggregate"].items()}
    assert (best["nll"], best["min_ade_1"]) == ("good", "paths")


def test_an_id_that_jumps_is_no_future(evaluate):
    def tracks(frame):
        seen = tracks_at(frame)
        seen.poses[0, 1] += 200 * (frame >= 45)
        return seen

    good = evaluate(tracks=tracks)["models"]["good"]
    assert (good["count"], good["min_fde_1"]) == (90 - 15, pytest.approx(0.25))


@pytest.mark.parametrize(("missing", "count"), [([40, 41], 90), (range(40, 50), 90 - 20)])
def test_a_short_gap_in_a_track_is_bridged_and_a_long_one_is_not(evaluate, missing, count):
    summary = evaluate(
        tracks=lambda frame: tracks_at(frame, (2, 3) if frame in missing else (1, 2, 3))
    )
    good = summary["models"]["good"]
    assert (good["count"], good["min_ade_1"]) == (count, pytest.approx(0.25))


def test_the_truth_is_interpolated_to_steps_between_its_frames(evaluate):
    summary = evaluate({"fine": off_by(0.25, steps=50, time_step=0.04)})
    assert summary["models"]["fine"]["min_ade_1"] == pytest.approx(0.25, abs=1e-5)


def test_a_bag_that_loops_scores_each_pass_against_its_own_tracks(evaluate):
    summary = evaluate(frames=[*range(50), *range(50)])
    assert summary["models"]["good"]["count"] == 2 * 3 * 20
    assert summary["models"]["good"]["min_ade_1"] == pytest.approx(0.25)
    assert summary["problems"]["time_jump"] == 1


def test_a_stray_stamp_and_a_bad_agent_are_counted_and_cost_little(evaluate):
    def tracks(frame):
        seen = tracks_at(frame)
        return replace(seen, stamp=seen.stamp + 10**6 * MS) if frame == 40 else seen

    def faulty(frame, tracks):
        return predict(tracks, [np.nan if frame == 3 else 0.25, 0.25, 0.25], modes=1)

    summary = evaluate({"faulty": faulty}, tracks=tracks)
    assert summary["models"]["faulty"]["count"] == 89
    assert (summary["problems"]["not_finite"], summary["problems"]["future_stamp"]) == (1, 2)
    (fault,) = (found for found in summary["problem_details"] if found["reason"] == "not_finite")
    assert (fault["first"], fault["last"]) == pytest.approx((0.3, 0.3), abs=0.01)


def test_variants_in_one_pass_score_as_they_do_alone(evaluate):
    paper, coarse = Settings.from_mapping({"preset": "paper"}), replace(UNTOUCHED, time_step=0.5)
    together = evaluate(variants={"first": UNTOUCHED, "paper": paper, "coarse": coarse})["models"]
    assert (
        together["aggregate (paper)"] == evaluate(variants={"paper": paper})["models"]["aggregate"]
    )
    assert together["aggregate"] == evaluate()["models"]["aggregate"]
    assert together["aggregate (coarse)"]["min_fde_6"] == pytest.approx(0.25, abs=1e-5)


def test_a_horizon_can_be_chosen_and_one_that_nobody_reaches_scores_nothing(evaluate):
    assert evaluate(horizon=1.5)["models"]["good"]["count"] == 3 * 45
    summary = evaluate(horizon=4.0)
    assert summary["models"]["good"]["count"] == 0
    assert "nothing_scored" in summary["problems"]


def test_a_bag_shorter_than_the_horizon_is_scored_at_a_shorter_one(evaluate):
    summary = evaluate(frames=range(25))
    assert (summary["horizon"], summary["models"]["good"]["count"]) == (2, 15)


def test_hindsight_finds_the_share_of_agents_that_each_expert_is_right_about(evaluate):
    right = np.arange(8) < 6
    summary = evaluate({"a": off_by(5.0 * ~right), "b": off_by(5.0 * right)}, tracks=eight_agents)
    assert summary["hindsight_weights"] == pytest.approx({"a": 0.75, "b": 0.25}, abs=1e-4)


def test_experts_named_as_our_rows_keep_rows_of_their_own(evaluate):
    summary = evaluate({"uniform": off_by(1.0), "aggregate": off_by(3.0)})
    assert summary["models"]["aggregate (expert)"]["min_ade_6"] == pytest.approx(3)
    assert summary["models"]["uniform (expert)"]["min_ade_6"] == pytest.approx(1)
    assert summary["models"]["aggregate"]["min_ade_6"] == pytest.approx(1)
    assert set(summary["final_weights"]) == {"uniform", "aggregate"}


def test_frames_and_scenes_are_not_kept_as_a_bag_goes_on(tmp_path):
    path = write_drive(tmp_path / "bag", {"wide": off_by(0.25, modes=30)}, range(300))
    summary_of(write_drive(tmp_path / "warm"), scenes=1)
    held = {}

    def note(share):
        held[round(share, 2)] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        result = evaluate_bag(Job(path, scenes=10), note)
    finally:
        tracemalloc.stop()
    assert held[0.8] < 1.3 * held[0.3]
    assert 5 <= sum(not json.loads(scene)["incident"] for scene in result.scenes) <= 10
