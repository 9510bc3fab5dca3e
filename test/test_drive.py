"""The closed-loop benchmark: a few drives in SUMO, and its statistics on made-up outcomes."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("libsumo")
pytest.importorskip("matplotlib")
pytest.importorskip("torch")

from benchmarks.drive import report, runs
from benchmarks.drive.episode import Outcome, drive
from benchmarks.drive.scenes import SCENES
from benchmarks.drive.sources import HOME, SOURCES, Stack
from benchmarks.drive.world import Tracker

pytestmark = pytest.mark.process


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    runs.prepare(
        folder := tmp_path_factory.mktemp("drive"), training_drives=20, updates=2, warming=0
    )
    return folder


@pytest.mark.parametrize("scene", SCENES)
def test_predictions_avoid_a_collision_and_timidity_costs_braking(folder, scene):
    found = runs.run(folder, (scene, 1, [runs.BLIND, runs.KNOWING, "constant_velocity"]))
    (blind,), (knowing,), (timid, *_, bold) = found.values()
    assert (blind.hit > 0, blind.needless, knowing.hit, timid.hit) == (True, 0, 0, 0)
    assert timid.needless > max(bold.needless, knowing.needless)
    assert timid.seconds > knowing.seconds > SCENES[scene].distance / SCENES[scene].speed


def test_sharing_work_between_drives_changes_nothing_though_the_traffic_reacts(folder):
    def driven(threshold, memo):
        stack = Stack(folder, "crossing", SOURCES["default"], None, memo)
        outcome, frames = drive(folder, "crossing", 0, stack, threshold)
        return outcome, np.concatenate([frame.poses[1:] for frame in frames[:60]]).tolist()

    memo = {}
    bold, timid = driven(0.99, memo), driven(0.1, memo)
    assert bold[1] != timid[1]
    assert timid == driven(0.1, {})


def test_a_fault_reaches_the_aggregator_two_seconds_in(folder):
    frames, tracker, memo = drive(folder, HOME, 0, None, 1)[1][:30], Tracker(0), {}

    def answers(fault):
        stack = Stack(folder, HOME, replace(SOURCES["paper"], fault=fault), None, memo)
        outputs = [stack(tracker.see(frame, step)) for step, frame in enumerate(frames)]
        return [outputs[step].scene.answers.get("learned") for step in (19, 29)]

    healthy, degraded, dead = map(answers, ("", "degrades", "dies"))
    np.testing.assert_array_equal(degraded[0].means, healthy[0].means)
    np.testing.assert_allclose(2 * degraded[1].means[..., :2], healthy[1].means[..., :2])
    assert [answer is None for answer in dead] == [False, True]


def made_up(seeds):
    """Whatever they brake, all collide in every other seed: `learned` always, `paper` once more."""
    results = {}
    for scene, seed, names in runs.jobs({}, seeds):
        for name in names:
            hit = seed % 2 or name in ("learned", runs.BLIND) or (name, seed) == ("paper", 0)
            costs = [0] if name in (runs.BLIND, runs.KNOWING) else [8, 4, 2, 1, 0.5]
            results[scene, seed, name] = [Outcome(int(hit), cost, 7 + cost / 4) for cost in costs]
    return results


def test_the_table_pairs_the_seeds_and_marks_only_what_is_significant(tmp_path):
    results = made_up(seeds := range(20))
    rows = [line.split(" | ") for line in report.table(results, seeds).splitlines()]
    road = {row[0][2:]: row[2] for row in rows}
    assert (road["default"], road["manoeuvres"]) == ("50", "50 (0, 0)")
    assert road["paper"] == "55 (0, +15)"  # the binomial's quantiles, for 1 in 20
    assert road["learned"] == "**100 (+30, +70)**"
    report.plot(results, seeds, tmp_path / "curves.png")
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_resumes_after_a_line_that_was_cut_off(tmp_path):
    results = made_up(range(1))
    last = {key: results.pop(key) for key in [("road", 0, "paper")]}
    runs.save(tmp_path, results)
    with (tmp_path / "drives.jsonl").open("a") as file:
        file.write('\n[[["road", 0, "pa')
    assert list(runs.jobs(runs.load(tmp_path), [0])) == [("road", 0, ["paper"])]
    runs.save(tmp_path, last)
    assert runs.load(tmp_path) == results | last
