"""The study's own stages, scoring and baselines, on generated traffic."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from drives import assert_sound, predict, tracks_at

from benchmarks.study import ensembles, methods, noise, page, planning, sites, stages, targets
from benchmarks.study.drive import BRIER, COVERAGE, FIRST, LIKELIEST, MIN_ADE, drive
from benchmarks.study.groups import GROUPS
from benchmarks.study.methods import ALIKE, DEFAULT, UNIFORM, WEIGHTS_ONLY
from benchmarks.study.peers import PEERS, Peer
from benchmarks.study.results import BEST, result_of, runs_of
from benchmarks.study.traffic import moments
from traj_agg_ros.core import SECOND, Aggregator
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.planning import Totals
from traj_agg_ros.evaluation.planning.totals import CUT_OFFS, SUMS
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.generator import generate

SITE = "intersection"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Runs a stage on a few seconds of traffic, with quick experts in place of the study's."""
    recording = generate(SITE, seconds=5, agents=10)

    def spec(name, *_):
        return ExpertSpec("manoeuvres" if name in (SITE, "manoeuvres") else "constant_velocity")

    def run(stage, site=SITE, noisy=True):
        job = stages.Job(stage.__name__, stage, site, noisy)
        job.run()
        return list(job.read())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sites, "part", lambda *_: recording)
        patch.setattr(sites, "expert_spec", spec)
        patch.setattr(stages, "FOLDER", tmp_path_factory.mktemp("study"))
        for site in sites.TRAINED:
            run(stages.answers, site)
        yield run


@pytest.fixture(scope="module")
def outcomes(stored):
    return [
        *stored(stages.baselines),
        *stored(stages.default),
        *stored(stages.variants),
        *stored(stages.ablated),
    ]


@pytest.fixture(scope="module")
def run(outcomes):
    return runs_of(SITE, outcomes)[-1]


@pytest.fixture(scope="module")
def results(run):
    """That one run, standing for one in each group."""
    result = result_of(run, True)
    return [result._replace(run=run._replace(name=g.sites[0]), noisy=g.noisy) for g in GROUPS]


def test_a_stored_stage_is_not_run_again(stored):
    calls = []

    def count(site, noisy):
        calls.append(site)
        yield from (1, 2)

    assert stored(count) == stored(count) == [1, 2]
    assert calls == [SITE]


def test_a_run_has_the_rows_of_its_own_line_up_and_experts(outcomes):
    shipped = runs_of(SITE, outcomes)[0]
    lone = [name + treatment for name in sites.SHIPPED for treatment in ("", ALIKE)]
    assert set(shipped.scores) == {DEFAULT, WEIGHTS_ONLY, *lone}


def test_stages_that_scored_different_agents_are_not_joined(outcomes):
    with pytest.raises(UserError, match="--resume"):
        runs_of(SITE, [outcomes[0], outcomes[1]._replace(tracks=outcomes[1].tracks[1:])])


def test_the_table_scores_as_the_evaluation_scores_a_real_aggregate(run):
    assert len(run.tracks) > 100
    scores = run.table.score(np.full((len(run.tracks), 6), 1 / 6))
    np.testing.assert_allclose(scores.mean(0), run.scores[UNIFORM].mean(0)[:3], rtol=3e-3)


def test_the_best_expert_has_the_better_of_its_own_top_mode_and_ours(run, results):
    means = results[0].means
    tops = [means[name][0, [FIRST, LIKELIEST]] for name in run.experts]
    assert means[BEST][0, FIRST] == pytest.approx(np.min(tops))
    assert means[BEST][0, LIKELIEST] == pytest.approx(np.min(tops, axis=0)[1])


def test_the_planner_metrics_follow_the_true_agents_when_ids_are_traded(stored, monkeypatch):
    monkeypatch.setattr(noise, "SWITCHES", 0.1)
    traffic = list(moments(SITE, "report", True, ["manoeuvres"], None))
    assert any((moment.tracks.ids != moment.truth[-1].ids).any() for moment in traffic)
    (row,) = drive(SITE, traffic, [methods.plain("manoeuvres")]).rows
    count, ade, _, inside = row.totals.manoeuvres.sum(axis=0)
    last = traffic[-1].tracks.stamp  # the frames that are lost after it are never told
    assert count == sum(m.scored.sum() for m in traffic if m.tracks.stamp + 3 * SECOND <= last)
    expected = row.scores[: int(count), [LIKELIEST, COVERAGE]].mean(axis=0)
    np.testing.assert_allclose([ade / count, inside / count], expected, rtol=1e-4)


def totals_of(false, missed, chances):
    """Of 100 real conflicts. `chances` has the false and real ones at each probability."""
    totals = Totals()
    sums = {"false_conflicts": false, "missed_conflicts": missed, "real_conflicts": 100}
    for key, value in {**sums, "conflict_pairs": 25}.items():
        totals.sums[SUMS.index(key)] = value
    for probability, counts in chances.items():
        totals.chances[:, round(probability * CUT_OFFS)] = counts
    totals.errors[0, 0] = 1
    return totals


def test_conflicts_are_compared_at_the_experts_count_of_false_ones(results):
    totals = {
        "one mode": totals_of(30, 40, {1: (30, 60), 0: (0, 40)}),
        "better by all modes": totals_of(10, 70, {0.9: (10, 55), 0: (0, 45)}),
        DEFAULT: totals_of(0, 0, {0.8: (10, 50), 0.2: (40, 30), 0: (0, 20)}),
    }
    run = results[0].run._replace(experts=tuple(totals)[:2], totals=totals)
    found = planning.conflicts([results[0]._replace(run=run)] * 2)
    assert [own.gap for own in found] == pytest.approx([35 - 40, 50 - 45])
    assert [own.pairs for own in found] == [25, 25]


@pytest.mark.parametrize("by", [-0.001, 0.001])
def test_the_targets_for_means_are_judged_at_their_bounds(stored, results, by):
    ones, moved = np.ones((3, 6)), []
    for group, result in zip(GROUPS, results, strict=True):
        ours, best = ones.copy(), ones.copy()
        ours[:, [MIN_ADE, BRIER]] = (0.92 if group.sites[0] in sites.PUBLISHED else 1) + by
        ours[:, LIKELIEST], best[:, LIKELIEST] = 1.01 + by, 1.01 / 0.84
        ours[:, COVERAGE] = 0.93 + by
        moved.append(result._replace(means={**result.means, DEFAULT: ours, BEST: best}))
        moved[-1].means[BEST + ALIKE] = ones
    met = [verdict.met for verdict in targets.verdicts(moved, [], stored(stages.slow))]
    assert met[:8] == [by < 0, by < 0, True, *[by < 0] * 5]


@pytest.mark.parametrize(("ade", "inside", "met"), [(104, 86, True), (106, 84, False)])
def test_the_worst_manoeuvre_is_judged_against_weights_only(stored, results, ade, inside, met):
    ours, theirs = (replace(results[0].run.totals[row]) for row in (DEFAULT, WEIGHTS_ONLY))
    theirs.manoeuvres = np.tile([100.0, 100, 0, 90], (6, 1))
    ours.manoeuvres = np.array([[100, 50, 0, 99]] * 5 + [[100, ade, 0, inside]])
    totals = {**results[0].run.totals, DEFAULT: ours, WEIGHTS_ONLY: theirs}
    moved = [result._replace(run=result.run._replace(totals=totals)) for result in results]
    found = [
        v for v in targets.verdicts(moved, [], stored(stages.slow)) if "manoeuvre" in v.measure
    ]
    assert [(v.met, "changing lane" in v.figure) for v in found] == [(met, True)] * 2


def test_every_block_of_the_pages_is_written(stored, results, tmp_path):
    (tmp_path / "images").mkdir()
    for name in page.PAGES:
        shutil.copy(page.DOCS / name, tmp_path)
    both = [*stored(stages.baselines, sites.IN_A_ROW), *stored(stages.default, sites.IN_A_ROW)]
    in_a_row = result_of(*runs_of(sites.IN_A_ROW, both), True)
    home = [result_of(run, False) for run in runs_of(SITE, stored(stages.at_home), True)]
    assert [own.run.experts for own in home] == [(SITE,), (SITE,), tuple(sites.RIVALS)]
    slow, runs = {(SITE, True): stored(stages.slow)[0]}, tmp_path / "runs.md"
    page.write_pages([in_a_row, *results], home, slow, tmp_path, runs)
    assert all(f"| {result} |" in runs.read_text(encoding="utf-8") for result in results)
    text = "".join((tmp_path / name).read_text(encoding="utf-8") for name in page.PAGES)
    assert len(re.findall(r"-->\n\|", text)) == text.count("<!-- end -->") == 15
    assert not re.search(r"\bnan\b", text)


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_finds_the_best_expert_and_never_looks_ahead(run, name):
    table = replace(run.table, seen_log_density=run.table.seen_log_density.copy())
    table.seen_log_density[:, 1] = table.seen_log_density.max(axis=1) + 2
    weights = Peer(PEERS[name].method).weights(table)
    np.testing.assert_allclose(weights[table.frame < 5], 1 / 6)
    assert weights[table.frame > 40, 1].mean() > 0.75


def test_the_average_weighs_each_experts_top_mode_by_its_confidence():
    sure, unsure = predict(tracks_at(0), 0.0, modes=1), predict(tracks_at(0, ids=(1, 2)), 2.9)
    unsure.probabilities[:] = [0.4, 0.6] * 2
    average = ensembles.confidence_average([sure, unsure])
    np.testing.assert_allclose(average.means[:, -1, 1], [1.125, 1.125, 0], atol=1e-5)
    spread = 0.25 + 9 * 0.375 * 0.625
    np.testing.assert_allclose(average.covariances[:, -1, 2], [spread, spread, 0.25], atol=1e-5)
    aggregator = Aggregator(["average"])
    aggregator.add_predictions("average", average, 0)
    assert_sound(aggregator.flush(0)[0])
