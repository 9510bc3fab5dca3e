import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from bag_drives import GOOD_AND_BAD, UNTOUCHED, off_by, write_drive
from drives import predict, tracks_at

from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.document import document_of, write_json
from traj_agg_ros.evaluation.gate import Gate
from traj_agg_ros.evaluation.job import Job
from traj_agg_ros.evaluation.pipeline import evaluate_bag

ROWS = {
    "aggregate": {"jitter": 0.42, "start_warning": 1.0, "nll": 2.0, "missed_share": None},
    "steady": {"compared": True, "jitter": 0.4, "start_warning": 0.5, "spread_nll": 1.5},
    "keen": {"compared": True, "jitter": 0.8, "start_warning": 1.5, "nll": 3.0},
    "rare": {"compared": False, "jitter": 0.0},
}
DOCUMENT = {
    "version": 1,
    "horizon": 3.0,
    "unpredicted_share": 0.03,
    "experts": {name: {"model": name} for name in list(ROWS)[1:]},
    "models": ROWS,
    "by_horizon": {"1": ROWS},
    "by_manoeuvre": {"braking": ROWS},
}


@pytest.mark.parametrize(
    ("line", "limit", "met"),
    [
        ("jitter<=0.42", 0.42, True),
        (" jitter < 4.2e-1 ", 0.42, False),
        ("nll>=-1", -1, True),
        ("unpredicted_share<=2%", 0.02, False),
        ("jitter<=1.1*best", 0.44, True),
        ("jitter <= best * 1.01", 0.404, False),
        ("start_warning>=best-0.1", 1.4, False),  # the best warning is the longest
        ("nll<=best", 1.5, False),
        ("by_manoeuvre.braking.nll<=2", 2, True),
        ("by_horizon.1.0.nll<=2", 2, True),
        ("missed_share<=1", None, False),
        ("by_manoeuvre.turning.nll<=9", None, False),
    ],
)
def test_a_line_is_met_only_by_a_value_that_was_measured(line, limit, met):
    (found,) = Gate([line]).check(DOCUMENT)
    assert (found["line"], found["limit"], found["met"]) == (line, pytest.approx(limit), met)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_baseline_is_an_earlier_result_at_the_same_horizon(tmp_path, encoding):
    path = tmp_path / "old.json"
    path.write_text(json.dumps({**DOCUMENT, "models": {"aggregate": {"jitter": 0.4}}}), encoding)
    gate = Gate(["jitter<=baseline", "jitter<=1.1*baseline"], path)
    assert [line["met"] for line in gate.check(DOCUMENT)] == [False, True]
    assert "another horizon" in gate.check({**DOCUMENT, "horizon": 5.0})[1]["detail"]
    with pytest.raises(UserError, match="has no value for 'nll<baseline'"):
        Gate(["nll<baseline"], path)


@pytest.mark.parametrize(
    ("line", "baseline", "message"),
    [
        ("jiter<=1", None, "did you mean `jitter`"),
        ("jitter", None, "in quotes"),
        ("jitter<=0,4", None, "must be a number"),
        ("jitter<=1e999", None, "too large"),
        ("by_class.cars.nll<=1", None, "did you mean `car`"),
        ("by_class_and_horizon.car.nll<=1", None, "takes seconds"),
        ("by_class.car.jitter<=1", None, "`by_class` key"),
        ("unpredicted_share<=best", None, "no expert has a best"),
        ("jitter<=baseline", None, "needs --baseline"),
        ("jitter<=1", "{}", "--baseline needs a line"),
        ("jitter<=baseline", "{", "is not JSON"),
        ("jitter<=baseline", "[]", "was not written by"),
    ],
)
def test_what_could_not_be_checked_is_refused_at_once(tmp_path, line, baseline, message):
    (tmp_path / "old.json").write_text(baseline or "")
    with pytest.raises(UserError, match=message):
        Gate([line], baseline and tmp_path / "old.json")


@pytest.fixture
def gate(tmp_path):
    """Each line's detail if it is not met, for a drive of these experts."""

    def gate(
        experts, *lines, frames=range(100), tracks=tracks_at, baseline=None, allowed=(), **job
    ):
        path = write_drive(tmp_path / str(len(list(tmp_path.iterdir()))), experts, frames, tracks)
        variants = {"": job.pop("settings", UNTOUCHED)}
        document = document_of([evaluate_bag(Job(path, variants, split=False, **job))])
        write_json(document, tmp_path / f"{path.name}.json", overwrite=False)
        found = Gate(lines, baseline and tmp_path / baseline, allowed).check(document)
        return {line["line"]: line["detail"] for line in found if not line["met"]}

    return gate


def during(frames, expert=GOOD_AND_BAD["good"]):
    return lambda frame, tracks: expert(frame, tracks) if frame in frames else None


@pytest.mark.parametrize(
    "dead",
    [
        during(range(1)),
        during(range(30)),
        during(range(60, 100)),
        lambda frame, tracks: predict(tracks, np.nan if frame > 20 else 0.5),
        lambda frame, tracks: predict(tracks.select(tracks.ids < 9 * (frame < 20))),
    ],
    ids=["at_once", "later", "at_first", "not_finite", "empty"],
)
def test_a_dead_expert_fails_the_gate_unless_that_is_allowed(gate, dead):
    experts = {"good": off_by(0.25), "dead": dead}
    assert "the expert dead was silent for" in gate(experts, "nll<99")["silent_expert"]
    assert gate(experts, "nll<99", allowed=["silent_expert", "few_scored"]) == {}


def test_an_expert_that_is_slow_or_starts_late_or_serves_one_class_is_not_dead(gate):
    def tracks(frame):  # a pedestrian comes after 7 s
        count = 2 + (frame >= 70)
        return tracks_at(frame, (1, 2, 3)[:count], classes=np.array([1, 1, 7][:count], np.uint8))

    experts = {
        "slow": during(range(0, 120, 10)),
        "late": during(range(20, 120)),
        "people": lambda _, seen: predict(seen.select(seen.ids == 3)),
    }
    assert gate(experts, "nll<99", frames=range(120), tracks=tracks) == {}


def test_too_few_scored_agent_frames_fail_the_gate_with_their_cause(gate):
    def brief(frame):  # each id lasts 3.5 s
        return tracks_at(frame, (1 + 100 * (frame // 35),))

    (said,) = gate(GOOD_AND_BAD, "nll<99", tracks=brief).values()
    assert said.startswith("only 10 of 100 tracked agent-frames were scored: 90 have a track that")
    assert gate(GOOD_AND_BAD, "nll<99", tracks=brief, allowed=["few_scored"]) == {}
    assert "predicted by nobody" in gate({"one": during(range(1))}, "nll<99")["few_scored"]
    unscored = gate({**GOOD_AND_BAD, "long": off_by(1, steps=120)}, "nll<99")
    assert "reaches 12 s, and nothing was scored so far" in unscored["few_scored"]


def test_a_line_holds_at_every_horizon_that_is_published_against_those_that_reach_it(gate):
    def stops(_, tracks):
        answer = predict(tracks, 0.1, steps=50, modes=1)
        answer.means[:, 40:] = answer.means[:, 39:40]
        return answer

    experts = {"short": off_by(0.5), "long": off_by(1.0, steps=50), "stops": stops}
    guarded = replace(UNTOUCHED, guarded_expert="stops")
    lines = "min_fde_1<=best+0.1", "by_class.unknown.min_fde_1<=best+0.1"
    unmet = gate(
        experts, *lines, "min_fde_1<=1", "by_horizon.3.min_fde_1<=best+0.1", settings=guarded
    )
    assert tuple(unmet) == lines
    assert set(unmet.values()) == {"5 s ahead, it is 10.0005, and the limit is 1.1 (long has 1)"}
    assert gate(experts, *lines, settings=guarded, horizon=3.0) == {}


def test_a_baseline_that_was_scored_on_other_frames_is_refused(gate):
    lines = "min_ade_6<=2*baseline", "count>=0.5*baseline"
    gate(GOOD_AND_BAD)
    assert gate({"good": off_by(0.3)}, *lines, baseline="0.json") == {}
    late = {"good": during(range(10, 100))}
    (said,) = gate(late, *lines, baseline="0.json").values()
    assert "other frames: 210 agent-frames, and this run 180" in said
    assert gate(late, *lines, baseline="0.json", allowed=["other_frames"]) == {}
    elsewhere = partial(tracks_at, centre=(0, 500))
    unmet = gate(GOOD_AND_BAD, *lines, tracks=elsewhere, baseline="0.json")
    assert "as many, but of other agents or times" in unmet[lines[0]]
