import csv
import json

import numpy as np
import pytest
from bag_drives import off_by, write_drive

from traj_agg_ros.cli.main import main
from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.state import load_state
from traj_agg_ros.evaluation.replay import replay
from traj_agg_ros.interfaces.outputs import OUTPUTS, STATE
from traj_agg_ros.recordings.bags import BagReader, BagWriter


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_drive(tmp_path / "bag")
    return tmp_path


@pytest.fixture
def evaluate(folder):
    def evaluate(*words, status=0):
        assert main(["evaluate", *words, "--json", "out.json", "--force"]) == status
        return json.loads((folder / "out.json").read_text(), parse_constant=pytest.fail)

    return evaluate


def test_the_json_keeps_its_contract_and_the_terminal_gets_the_table(evaluate, capsys):
    document = evaluate("bag")
    for name in ("good", "bad", "uniform", "aggregate"):
        for key in ("nll", "min_ade_1", "min_ade_6", "min_fde_6", "miss_rate_6", "count"):
            assert np.isfinite(document["models"][name][key])
    assert (set(document["final_weights"]), document["problems"]) == ({"good", "bad"}, {})
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("bad"))
    assert row.split()[2:5] == ["3.000"] * 3


def test_the_terminal_tells_what_the_correction_and_the_calibration_did(evaluate, folder, capsys):
    write_drive(folder / "wide", {"wide": off_by(1, sigma=5.0), "idle": off_by(90, sigma=0.1)})
    document, printed = evaluate("wide", "--no-split"), capsys.readouterr().out
    wide = document["final_calibration"]["wide"]
    size, gain = (document["final_correction"][key] for key in ("size", "gain"))
    assert wide < 0.5
    assert min(size, gain) > 0.05
    assert f"idle ×1.00, wide ×{wide:.2f}" in printed
    assert f"by {size:.2f} m, and lowered its error by {gain:.1%}" in printed

    evaluate("wide", "--no-split", "--preset", "weights_only")
    assert "Final c" not in capsys.readouterr().out


def test_without_the_split_the_tables_are_the_same_and_nothing_is_claimed(evaluate):
    whole, quick = evaluate("bag"), evaluate("bag", "bag", "--no-split", "--report", "out.html")
    assert (quick["bags"][0]["models"], quick["split"]) == (whole["models"], None)
    assert quick["verdict"] == "No verdict: the experts were not scored alone."


def test_names_stay_text_in_the_csv_and_the_terminal(evaluate, folder, capsys):
    names = ["=1+1", "[bold]x", "\x1b[2Jy"]
    write_drive(folder / "odd", {name: off_by(1.0, sigma=None) for name in names})
    assert evaluate("odd", "--csv", "out.csv")["models"]["=1+1"]["nll"] is None
    with (folder / "out.csv").open() as file:
        rows = {
            r["model"]: r
            for r in csv.DictReader(file)
            if (r["class"], r["horizon"]) == ("all", "3")
        }
    assert (rows["'=1+1"]["nll"], float(rows["'=1+1"]["min_ade_1"])) == ("", 1)
    assert np.isfinite(float(rows["'=1+1"]["spread_nll"]))
    assert (rows["'=1+1"]["version"], float(rows["'=1+1"]["likeliest_ade"])) == ("1", 1)
    assert (rows["'=1+1"]["false_conflicts"], rows["'=1+1"]["missed_share"]) == ("0", "")
    printed = capsys.readouterr().out
    assert "[bold]x" in printed
    assert "\x1b" not in printed


def test_the_output_bag_holds_the_aggregate_and_the_state_starts_a_node(evaluate, folder):
    document = evaluate("bag", "--output", "out", "--state", "state.json")
    with BagReader(folder / "out") as bag:
        counts = {f"/{topic}": 60 for topic in ("tracks", *OUTPUTS)}
        assert dict(bag.counts) == counts | {f"/{STATE}": 7}
        for (_, _, found), expected in zip(
            bag.frames(["/aggregate/predictions"]), replay("bag"), strict=True
        ):
            np.testing.assert_array_equal(found.probabilities, expected.mixture.probabilities)
    aggregator = Aggregator(["good", "bad"])
    aggregator.restore(load_state(folder / "state.json"))
    assert aggregator.shared_weights[0] == pytest.approx(document["final_weights"]["good"])


def test_a_config_a_preset_and_values_combine_and_repeats_are_compared(evaluate, folder):
    (folder / "car.yaml").write_text("experts: [good, bad]\nprior: [9, 1]\nmax_modes: 3\n")
    words = "bag --config car.yaml --preset paper --set discount=1 --set discount=9e-1"
    document = evaluate(*words.split())
    first, second = (
        document["settings"]["aggregate"],
        document["settings"]["aggregate (discount=9e-1)"],
    )
    assert (first["pooling"], first["max_modes"], first["prior"]) == ("shared", 3, [9, 1])
    assert (first["discount"], second["discount"]) == (1, 0.9)
    assert list(document["experts"]) == ["good", "bad"]
    assert document["models"]["aggregate (discount=9e-1)"]["count"] == 90


def test_the_gate_exits_with_3_and_names_each_unmet_line(evaluate, folder, capsys):
    lines = ["--require=jitter<=100", "--require=min_ade_6<0", "--require=count>best"]
    document = evaluate("bag", "--no-split", *lines, status=3)
    assert [line["met"] for line in document["requirements"]] == [True, False, False]
    errors = capsys.readouterr().err.splitlines()
    assert [line.split("'")[1] for line in errors] == ["min_ade_6<0", "count>best"]
    (folder / "out.json").rename(folder / "old.json")
    evaluate("bag", "--no-split", "--require", "jitter<=baseline", "--baseline", "old.json")


def test_one_dead_bag_among_sound_ones_fails_the_gate_unless_allowed(evaluate, folder, capsys):
    write_drive(folder / "dead", {"good": off_by(0.25), "bad": lambda *_: None})
    (folder / "car.yaml").write_text("experts: [good, bad]\n")
    words = "bag", "dead", "--no-split", "--config=car.yaml", "--require=jitter<=100"
    evaluate(*words, status=3)
    printed = capsys.readouterr()
    assert printed.out.startswith("Judging: in each of 2 bags")
    assert "unmet: silent_expert: in dead, the expert bad was silent for 100%" in printed.err
    evaluate(*words, "--allow=silent_expert")


def test_an_expert_whose_recorded_topic_is_empty_fails_the_gate(evaluate, folder, capsys):
    with BagReader(folder / "bag") as whole, BagWriter(folder / "mute") as bag:
        for message in whole.messages(whole.topics):
            if "bad" not in message.topic.name:
                bag.copy(message)
        bag._connect(whole.topics["/experts/bad/predictions"])
    words = "mute", "--no-split", "--require=jitter<=100"
    evaluate(*words, status=3)
    assert "unmet: silent_expert: the expert bad was silent for 100%" in capsys.readouterr().err
    assert evaluate(*words, "--expert=good")["silent"] == {"good": 0}


def test_the_terminal_and_the_verdict_go_on_to_the_longest_horizon(evaluate, folder, capsys):
    write_drive(folder / "mixed", {"short": off_by(0.25), "long": off_by(1.0, steps=50)})
    verdict = evaluate("mixed", "--no-split", "--preset=weights_only")["verdict"]
    assert "At 5 s, the first mode ends 1.000 m off, against 1.000 m for long" in verdict
    assert "30 agent-frames, 5 s ahead" in capsys.readouterr().out


def test_a_bag_cut_short_gives_a_result_and_a_warning(evaluate, folder, capsys):
    (folder / "bag/metadata.yaml").unlink()
    whole = (folder / "bag/bag.mcap").read_bytes()
    (folder / "bag/bag.mcap").write_bytes(whole[: len(whole) * 3 // 4])
    document = evaluate("bag")
    assert 0 < document["models"]["good"]["count"] < 90
    assert {"damaged_bag", "no_metadata"} <= set(document["problems"])
    assert "is cut short" in capsys.readouterr().err


def test_a_bad_bag_fails_the_command_but_not_the_other_bags(evaluate, capsys):
    document = evaluate("absent", "bag", status=1)
    assert document["models"]["good"]["count"] == 90
    assert document["failed"] == [{"bag": "absent", "error": "absent does not exist"}]
    assert "absent does not exist" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--report mine.txt", "mine.txt exists"),
        ("--json mine.txt/out.json", "mine.txt is not a folder"),
        ("--output bag --force", "would replace an input"),
        ("--json bag/bag.mcap --force", "would replace an input"),
        ("--json same --csv same", "would replace --json"),
        ("bag --output out", "takes one bag"),
        ("bag --state s.json --jobs 2", "in order"),
        ("--from-state mine.txt", "mine.txt: not a state file"),
        ("--from-state absent.json", "absent.json"),
        ("--preset papr", "did you mean `paper`"),
        ("--set discont=1", "did you mean `discount`"),
        ("--set discount", "KEY=VALUE"),
        ("--set prior=[1,2,3] --output out", "3 weights for 2 experts"),
        ("--horizon nan", "--horizon"),
        ("--jobs 0", "--jobs"),
        ("--headway -1", "--headway"),
        ("--allow few_scored", "needs a --require"),
        ("--reproduce --require nll<=1", "--reproduce compares nothing"),
        ("--require jiter<=1 --output out", "did you mean `jitter`"),
        ("--require nll<=baseline --baseline absent.json", "absent.json"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(folder, capsys, words, message):
    (folder / "mine.txt").write_text("mine")
    assert main(["evaluate", "bag", *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in folder.iterdir()) == ["bag", "mine.txt"]
    assert (folder / "mine.txt").read_text() == "mine"
