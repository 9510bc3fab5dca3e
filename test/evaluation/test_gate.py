import json

import pytest

from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.gate import Gate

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
