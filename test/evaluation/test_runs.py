"""Each rung of the split, and each reordered row, against an aggregator that is run by itself."""

from dataclasses import replace

import numpy as np
import pytest
from bag_drives import UNTOUCHED, eight_agents, off_by, summary_of, write_drive
from drives import predict, step

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.evaluation.branches import Branching, Fork
from traj_agg_ros.evaluation.runs import plan_runs
from traj_agg_ros.evaluation.scoring.scores import DECIDING, LEVELLED
from traj_agg_ros.evaluation.scoring.split import STAGES, SWITCHES
from traj_agg_ros.evaluation.verdict import verdict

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


@pytest.mark.parametrize("modes", [0, 6])
def test_each_rung_is_what_its_settings_give_and_the_stages_sum_to_the_whole(bag, modes):
    settings, switches = Settings(max_modes=modes), [dict.fromkeys(SWITCHES, False)]
    switches += [dict.fromkeys(SWITCHES[place + 1 :], False) for place in range(len(SWITCHES))]
    untouched, summary = replace(settings, **switches[0]), run(bag, replace(settings, prior=(1, 2)))
    stages = {
        stage: summary_of(bag, variants={"": replace(settings, prior=(1, 2), **off)}, split=False)
        for stage, off in zip(STAGES[1:], switches, strict=True)
    }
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
            **{stage: own["models"]["aggregate"][metric] for stage, own in stages.items()},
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
    path = write_drive(tmp_path / "bag", experts, FRAMES, eight_agents)
    summary = summary_of(path)
    alike = summary["split"]["min_ade_1"]["aggregating"]
    assert alike["expert"] == "late"
    assert alike["value"] == pytest.approx(summary["models"]["late"]["ordered_min_ade_1"])


@pytest.mark.parametrize(
    "settings",
    [UNTOUCHED, replace(UNTOUCHED, samples=3), replace(UNTOUCHED, guarded_expert="wide")],
    ids=["plain", "samples", "guarded"],
)
def test_a_lone_branch_publishes_what_that_expert_alone_would_with_its_own_guard(settings):
    branching = Branching(list(EXPERTS), settings, [Fork(only=name) for name in EXPERTS])
    lone = [
        Aggregator([name], settings if name == "wide" else replace(settings, guarded_expert=""))
        for name in EXPERTS
    ]
    for frame in range(0, 12, 2):
        seen = eight_agents(frame)
        answers = {name: expert(frame, seen) for name, expert in EXPERTS.items()}
        (together,) = step(branching, seen, answers)
        for aggregator, branch, name in zip(lone, together.branches, EXPERTS, strict=True):
            (alone,) = step(aggregator, seen, {name: answers[name]})
            np.testing.assert_allclose(branch.means, alone.mixture.means, atol=1e-5)


@pytest.mark.parametrize("guarded", EXPERTS)
def test_the_verdict_says_what_a_guard_costs(bag, guarded):
    # Without carrying, the guard adds agents and modes that are in no answer of the frame.
    summary = run(bag, replace(UNTOUCHED, guarded_expert=guarded, max_age=0))
    assert summary["split"]["count"] == summary["models"]["aggregate"]["count"] > 0
    own = summary["models"][guarded]["likeliest_ade"]
    assert f"mode of {guarded} on top" in verdict(summary)
    assert f"is {own:.3f} m as it is, and {own:.3f} m in the aggregate" in verdict(summary)


def test_with_modes_by_probability_and_weights_only_the_weights_give_everything(bag):
    summary = run(bag, Settings.from_mapping({"preset": "paper"}))
    assert summary["split"]["count"] == summary["models"]["aggregate"]["count"] == 8 * 10
    for metric in DECIDING:
        gains = {part: cell["gain"] for part, cell in summary["split"][metric].items()}
        assert {gains[stage] for stage in ("ordering", *SWITCHES)} == {0}
        assert gains["weights"] == gains["whole"] != 0


@pytest.mark.parametrize(
    ("topics", "settings", "count"),
    [
        ("ab", Settings(max_modes=0), 1 + len(SWITCHES) + 2),
        ("ab", UNTOUCHED, 1 + 2),
        ("ab", Settings(disabled_experts=("b",)), 1 + len(SWITCHES)),
        (["a", ""], UNTOUCHED, 1),
    ],
)
def test_nothing_is_run_twice(topics, settings, count):
    (_,), rungs = plan_runs(dict(zip("ab", topics, strict=True)), "ab", [settings])
    assert set(rungs.values()) == set(range(count))
