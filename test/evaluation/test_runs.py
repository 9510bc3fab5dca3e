"""Each rung of the split, and each reordered row, against an aggregator that is run by itself."""

from dataclasses import replace

import numpy as np
import pytest
from bag_drives import UNTOUCHED, eight_agents, off_by, summary_of, write_drive
from drives import predict, stamp

from traj_agg_ros.core import Aggregate, Settings
from traj_agg_ros.evaluation.replay import play
from traj_agg_ros.evaluation.runs import Runs
from traj_agg_ros.evaluation.scoring.scores import DECIDING, LEVELLED
from traj_agg_ros.evaluation.scoring.split import ALONE, STAGES
from traj_agg_ros.evaluation.verdict import verdict
from traj_agg_ros.recordings.bags import BagReader

FRAMES = range(30)


def scattered(seed, modes, sigma, heading=0.0, every=1):
    """An expert whose modes fan out at random, and which lists its agents backwards."""

    def expert(frame, tracks):
        random = np.random.default_rng([seed, frame])
        tracks = tracks.select(np.arange(len(tracks.ids))[::-1])
        answer = predict(tracks, 0, sigma, steps=10, modes=modes, heading=heading)
        answer.means[..., :2] += random.normal(0.4, 0.6, (len(answer.means), 1, 2)) * np.linspace(
            0.1, 1, 10
        ).reshape(10, 1)
        answer.probabilities[:] = random.dirichlet(np.ones(modes), len(tracks.ids)).ravel()
        return None if frame % every else answer

    return expert


EXPERTS = {"wide": scattered(0, 9, 0.6), "bare": scattered(1, 7, None, heading=np.nan, every=2)}


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_drive(tmp_path_factory.mktemp("runs") / "bag", EXPERTS, FRAMES, eight_agents)


def run(bag, settings, *experts):
    return summary_of(bag, variants={"": settings}, chosen=experts)


@pytest.mark.parametrize("settings", [Settings(), Settings(max_modes=3)], ids=["default", "cut"])
def test_each_rung_is_what_its_settings_give_and_the_stages_sum_to_the_whole(bag, settings):
    untouched = replace(settings, correction=False, calibration=False)
    summary = run(bag, replace(settings, prior=(1, 2)))
    stages = summary_of(
        bag,
        variants={
            "weights": replace(untouched, prior=(1, 2)),
            "correction": replace(settings, calibration=False, prior=(1, 2)),
        },
    )["models"]
    alone = {
        name: summary_of(bag, variants={"": settings, "untouched": untouched}, chosen=(name,))
        for name in EXPERTS
    }
    assert summary["split"]["count"] == summary["models"]["aggregate"]["count"] == 8 * 20
    for metric in DECIDING:
        parts = summary["split"][metric]
        given = {
            n: summary["models"][n]["spread_nll" if metric == "nll" else metric] for n in alone
        }
        best = min(given, key=given.get)
        expected = {
            "whole": given[best],
            "ordering": alone[best]["models"]["aggregate (untouched)"][metric],
            "weights": stages["aggregate"][metric],
            "correction": stages["aggregate (correction)"][metric],
            "calibration": summary["models"]["aggregate"][metric],
            "aggregating": min(one["models"]["aggregate"][metric] for one in alone.values()),
        }
        assert {part: cell["value"] for part, cell in parts.items()} == pytest.approx(expected)
        assert parts["whole"]["expert"] == best
        assert sum(parts[stage]["gain"] for stage in STAGES) == pytest.approx(
            parts["whole"]["gain"]
        )
    assert summary["split"]["min_ade_1"]["ordering"]["low"] is not None

    for one in alone.values():
        assert "Only one expert" in verdict(one)
        for part in ("weights", "aggregating"):
            assert {one["split"][metric][part]["gain"] for metric in DECIDING} == {0}


def test_an_experts_levelled_row_is_what_an_aggregator_of_it_alone_publishes(bag):
    models = run(bag, UNTOUCHED)["models"]
    for name in EXPERTS:
        published = run(bag, UNTOUCHED, name)["models"]["aggregate"]
        levelled = {metric: models[name][key] for metric, key in LEVELLED.items()}
        assert levelled == pytest.approx({metric: published[metric] for metric in LEVELLED})
        assert models[name]["ordered_min_ade_1"] < models[name]["min_ade_1"]
        assert models[name]["likeliest_ade"] == models[name]["min_ade_1"]


def test_the_uniform_row_is_what_an_aggregator_that_has_learned_nothing_publishes(tmp_path):
    picky = {"picky": lambda frame, seen: scattered(2, 4, 0.3)(frame, seen.select(seen.ids < 6))}
    # Only the first two frames have a whole future, and no truth has come by then.
    path = write_drive(tmp_path / "bag", {**EXPERTS, **picky}, range(12), eight_agents)
    models = summary_of(path)["models"]
    for key in (*LEVELLED.values(), "likeliest_ade"):
        assert models["uniform"][key] == pytest.approx(models["aggregate"][key], rel=1e-5), key


def test_a_late_expert_alone_is_as_fresh_as_it_is_beside_one_that_is_waited_for(tmp_path):
    def late(frame, _):
        return scattered(3, 3, 0.6)(frame, eight_agents(frame - 2)) if frame >= 2 else None

    experts = {"late": late, "poor": off_by(9.0, steps=10)}
    topics = {name: f"/experts/{name}/predictions" for name in experts}
    runs = Runs(topics, list(experts), [UNTOUCHED])
    aggregators, rungs = runs.aggregators, runs.rungs
    used = [[] for _ in aggregators]
    with BagReader(write_drive(tmp_path / "bag", experts, FRAMES, eight_agents)) as reader:
        for _, index, item in play(reader, "/tracks", topics, aggregators):
            if isinstance(item, Aggregate) and item.mixture.stamp >= stamp(20):
                used[index].append({name: a.means for name, a in item.answers.items()})
    assert len(used[0]) == 10
    for together, alone in zip(used[0], used[rungs[ALONE, "late"]], strict=True):
        assert list(alone) == ["late"]
        np.testing.assert_allclose(alone["late"], together["late"], atol=1e-5)


@pytest.mark.parametrize("guarded", EXPERTS)
def test_a_guarded_expert_is_guarded_alone_too_and_no_other_is(bag, guarded):
    # Without carrying, the guard adds agents and modes that are in no answer of the frame.
    settings = replace(UNTOUCHED, guarded_expert=guarded, max_age=0)
    runs = Runs({name: name for name in EXPERTS}, list(EXPERTS), [settings])
    for name in EXPERTS:
        alone = runs.aggregators[runs.rungs[ALONE, name]].settings
        assert alone.guarded_expert == (name if name == guarded else "")
    summary = run(bag, settings)
    assert summary["split"]["count"] == summary["models"]["aggregate"]["count"] > 0
    own = summary["models"][guarded]["likeliest_ade"]
    assert f"mode of {guarded} on top" in verdict(summary)
    assert f"is {own:.3f} m as it is, and {own:.3f} m in the aggregate" in verdict(summary)


def test_with_modes_by_probability_and_weights_only_the_weights_give_everything(bag):
    summary = run(bag, Settings.from_mapping({"preset": "paper"}))
    assert summary["split"]["count"] == summary["models"]["aggregate"]["count"] == 8 * 10
    for metric in DECIDING:
        gains = {part: cell["gain"] for part, cell in summary["split"][metric].items()}
        assert (gains["ordering"], gains["correction"], gains["calibration"]) == (0, 0, 0)
        assert gains["weights"] == gains["whole"] != 0


@pytest.mark.parametrize(
    ("topics", "variants", "count"),
    [
        ("ab", [Settings()], 3 + 2),
        ("ab", [Settings(), UNTOUCHED], 3 + 2),
        ("ab", [UNTOUCHED], 1 + 2),
        ("ab", [Settings(disabled_experts=("b",))], 3),
        (["a", ""], [UNTOUCHED], 1),
    ],
)
def test_nothing_is_run_twice(topics, variants, count):
    assert len(Runs(dict(zip("ab", topics, strict=True)), "ab", variants).aggregators) == count
