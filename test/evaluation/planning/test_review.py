"""The planner metrics and the worst moments of bags whose right values are known."""

from dataclasses import replace

import numpy as np
import pytest
from bag_drives import UNTOUCHED, off_by, summary_of, write_drive
from drives import predict, stamp, tracks_at

from traj_agg_ros.evaluation.display import events_of
from traj_agg_ros.evaluation.document import document_of
from traj_agg_ros.evaluation.job import Job
from traj_agg_ros.evaluation.pipeline import evaluate_bag


def test_each_model_has_its_conflicts_and_jitter_and_bags_add_up(tmp_path):
    # Lanes are 4 m apart, so `wobbly` puts agents 1 and 2 on their neighbours in every other frame.
    experts = {"wobbly": lambda n, seen: off_by(3.0 * (n % 2))(n, seen), "good": off_by(0.25)}
    result = evaluate_bag(Job(write_drive(tmp_path / "bag", experts), {"": UNTOUCHED}))
    keys = "false_conflicts", "conflict_flips", "jitter", "tail_fde", "undrivable"
    for bags in (1, 2):
        document = document_of([result] * bags)
        wobbly, good = ([document["models"][name][key] for key in keys] for name in experts)
        assert wobbly == pytest.approx([2 * 15 * bags, 2 * 29 * bags, 3, 3, 0], abs=1e-4)
        assert good == pytest.approx([0, 0, 0, 0.25, 0], abs=1e-4)
        conflicts = document["conflicts"]
        assert conflicts["curves"]["uniform"] == [{"cut_off": 0.5, "false": 30 * bags, "missed": 0}]
        assert (conflicts["real"], conflicts["enough"]) == (0, False)
        (manoeuvre, table), *others = document["by_manoeuvre"].items()
        assert (manoeuvre, others, table["good"]["count"]) == ("cruising", [], 90 * bags)
        assert (table["good"]["coverage_90"], table["wobbly"]["coverage_90"]) == (1, 0.5)


def test_an_incident_is_listed_once_at_its_peak_and_a_track_that_ends_early_is_none(tmp_path):
    def guarded(frame, seen):
        first = {10: 3.0, 11: 5.0, 12: 4.0, 60: 4.0}.get(frame, 0.0)
        errors = np.array([first, 9.0 * (frame == 2), 6.0 * (frame > 20)])
        return predict(seen, errors[: len(seen.ids)], modes=1)

    def tracks(frame):
        return tracks_at(frame, (1, 2, 3) if frame < 40 else (1, 2))

    def other(frame, seen):
        return predict(seen, np.where(seen.ids == 1, 1.0, 9.0 * (frame == 2)), modes=1)

    bag = write_drive(tmp_path / "bag", {"guarded": guarded, "other": other}, range(95), tracks)
    worst = summary_of(bag, variants={"": replace(UNTOUCHED, guarded_expert="guarded")})["worst"]
    found = {kind: [(m["time"], m["agent"], m["metres"]) for m in worst[kind]] for kind in worst}
    assert found == {
        "furthest_off": [pytest.approx(m, abs=1e-4) for m in [(1.1, 1, 5), (6, 1, 4)]],
        "behind_experts": [pytest.approx(m, abs=1e-4) for m in [(1.1, 1, 4), (6, 1, 3)]],
        "new_tracks": [pytest.approx((0.2, 2, 9), abs=1e-4)],
    }
    assert worst["furthest_off"][0]["stamp"] == stamp(11)


def test_the_count_of_hard_brakings_is_the_traffics_at_any_horizon(tmp_path):
    def tracks(frame):  # agent 1 stops from 10 m/s at 5 m/s², from 4 s on
        seen, braked = tracks_at(frame), np.clip(frame / 10 - 4, 0, 2)
        seen.poses[0, 0] = min(frame, 40) + 10 * braked - 2.5 * braked**2
        return seen

    bag = write_drive(tmp_path / "bag", {"only": off_by(0.1, steps=60)}, range(90), tracks)
    for horizon, timed in ((1.0, 0), (3.0, 1), (6.0, 0)):
        summary = summary_of(bag, horizon=horizon, split=False)
        assert summary["events"] == {"brakings": 1, "starts": 0}
        assert summary["models"]["aggregate"]["braking_count"] == timed
        said = events_of(summary)
        assert said.startswith("The traffic had 1 hard braking and 0 starts.")
        assert ("horizon" in said) == (not timed)


@pytest.mark.parametrize(("agents", "frames", "count"), [(3, 60, 0), (2, 60, 60), (3, 40, 30)])
def test_agents_that_nobody_predicted_are_counted(tmp_path, agents, frames, count):
    def expert(frame, seen):  # its last answer is carried for 10 frames
        return predict(seen.select(seen.ids <= agents)) if frame < frames else None

    summary = summary_of(write_drive(tmp_path / "bag", {"only": expert}), split=False)
    assert (summary["unpredicted"], summary["unpredicted_share"]) == (count, count / 180)
