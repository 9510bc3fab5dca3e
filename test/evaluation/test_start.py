"""Bags that hold a node's state and output, and shadow experts."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bag_drives import GOOD_AND_BAD, off_by, write_drive
from drives import MS, predict, stamp, step, tracks_at

from traj_agg_ros.cli.main import main
from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.state import load_state, save_state
from traj_agg_ros.interfaces.outputs import PREDICTIONS, SCENE, STATE, Outputs
from traj_agg_ros.recordings.bags import BagReader, BagWriter

ERRORS = {"second": 2.5, "first": 0.25}  # not in the order of their names
SETTINGS = Settings(max_modes=2, prior=(2, 1))


def record(
    path,
    frames=range(60),
    events=None,
    edit=lambda snapshot: snapshot,
    extra=None,
    without=(),
    swapped=range(0),
):
    """A node that has learned from the frames before, and does `events[frame]` to itself.

    The bag lacks the topics `without`. In the frames `swapped`, it has a better model as `first`.
    """
    node = Aggregator(list(ERRORS), SETTINGS)
    for frame in range(-60, 0):
        seen = tracks_at(frame)
        step(node, seen, {name: predict(seen, error) for name, error in ERRORS.items()})
    save_state(f"{path}.json", state := node.state())
    node = Aggregator(list(ERRORS), SETTINGS)
    node.restore(state)
    outputs = Outputs(node)
    with BagWriter(path) as bag:
        for frame in range(frames.stop):
            seen = tracks_at(frame)
            (events or {}).get(frame, lambda *_: None)(node, outputs)
            if frame % 10 == 1:  # whatever the node's own period is
                outputs.ask_for_state()
            messages = [(topic, edit(own)) for topic, own in outputs.state()]
            answers = {name: predict(seen, error) for name, error in ERRORS.items()}
            published = outputs.of(*step(node, seen, answers))
            answers |= {name: predict(seen, error) for name, error in (extra or {}).items()}
            if frame in swapped:
                answers["first"] = predict(seen, -0.25)
            messages += [("tracks", seen)]
            messages += [(f"experts/{name}/predictions", own) for name, own in answers.items()]
            for place, (topic, own) in enumerate([*messages, *published] * (frame in frames)):
                if own and topic not in without:
                    bag.write(topic, own, seen.stamp + place * MS)
    return path


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def evaluate(*words, status=0):
        assert main(["evaluate", *words, "--json", "out.json", "--force"]) == status
        return json.loads((tmp_path / "out.json").read_text())

    return evaluate


def test_a_replay_starts_from_the_bag_a_file_or_cold_and_says_which(evaluate, capsys):
    own = evaluate(record("bag"))
    start = {"state": "bag", "source": f"/{STATE}", "offset": None, "settings": "bag"}
    start |= {"job": "reproduce", "other_version": False, "lost": None, "followed": 6}
    assert own["start"].items() >= start.items()
    assert (list(own["experts"]), own["settings"]["aggregate"]["prior"]) == (list(ERRORS), [2, 1])
    assert [own["live"][key] for key in ("count", "differing", "metres")] == [180, 0, 0]
    assert capsys.readouterr().out.startswith(
        "Reproducing the recorded node: the replay started from the node's state on"
        " /aggregate/state, with the node's settings. It was kept in step by 6 later"
    )

    given = evaluate("bag", "--from-state", "bag.json", "--no-split")
    assert (given["start"]["source"], given["live"]["metres"]) == ("bag.json", 0)
    cold = evaluate("bag", "--cold", "--no-split")
    assert (cold["start"]["state"], cold["start"]["job"]) == ("cold", "judge")
    assert cold["live"]["differing"] > 0.05
    assert cold["live"]["metres"] > 2


def test_a_value_goes_over_the_nodes_settings_and_a_preset_replaces_them(evaluate):
    def settings(*words):
        found = evaluate("bag", "--no-split", *words)
        assert (found["start"]["state"], found["start"]["followed"]) == ("bag", 0)
        return [found["settings"]["aggregate"][key] for key in ("prior", "horizon")]

    record("bag", range(35))
    assert settings("--set", "horizon=2") == [[2, 1], 2]
    assert settings("--preset", "default") == [[], 0]
    assert settings("--expert", "first") == [[1], 0]


def test_it_follows_a_change_of_settings_and_a_reset_even_if_that_lost_its_flag(evaluate):
    def disable(node, outputs):
        node.configure(replace(node.settings, disabled_experts=("first",)))
        outputs.ask_for_state()

    def reset(node, outputs):
        node.configure(SETTINGS)
        node.reset()
        outputs.ask_for_state(restarted=True)

    live = evaluate(record("bag", events={10: disable, 30: reset}))["live"]
    assert (live["count"], live["metres"]) == (180, 0)
    unflagged = record("late", events={30: reset}, edit=lambda own: replace(own, restarted=False))
    assert evaluate(unflagged, "--no-split")["live"]["metres"] == 0
    judged = evaluate("bag", "--judge", "--no-split")
    assert (judged["start"]["followed"], judged["live"]["differing"] > 0.1) == (0, True)


def test_a_clip_starts_from_its_first_state_and_a_damaged_one_is_passed_over(evaluate):
    assert evaluate(record("clip", range(23, 70)), "--no-split")["start"]["offset"] == 0.7

    def damage(snapshot):
        return replace(snapshot, state="{}") if snapshot.stamp < stamp(15) else snapshot

    found = evaluate(record("bag", edit=damage), "--no-split")
    assert (found["start"]["offset"], found["problems"]["bad_state"]) == (2, 1)


def test_compared_runs_learn_alone_from_one_start_and_so_must_their_baseline(evaluate, capsys):
    record("clip", range(23, 110))
    assert evaluate("clip", "--no-split")["start"]["followed"] > 0
    Path("out.json").rename("followed.json")
    alone = evaluate("clip", "--no-split", "--judge")
    Path("out.json").rename("judged.json")
    capsys.readouterr()
    both = evaluate("clip", "--no-split", "--set=silent_after=3", "--set=silent_after=4")
    assert capsys.readouterr().out.startswith("Judging: every run started from the node's state")
    assert both["models"]["aggregate"] == both["models"]["aggregate (silent_after=4)"]
    assert both["models"]["aggregate"] == alone["models"]["aggregate"]

    gate = "clip", "--no-split", "--require=min_ade_1<=baseline", "--require=min_ade_1>=baseline"
    assert evaluate(*gate, "--baseline=judged.json")["start"]["followed"] == 0
    evaluate(*gate, "--baseline=followed.json", status=1)
    assert "Make it again with --judge" in capsys.readouterr().err
    evaluate(*gate, "--baseline=judged.json", "--cold", status=3)
    assert "/aggregate/state, and this run cold" in capsys.readouterr().err


def test_a_clip_without_the_nodes_output_is_reproduced_while_its_input_is_the_same(evaluate):
    start = evaluate(record("bag", range(30, 90), without=(PREDICTIONS, SCENE)), "--no-split")[
        "start"
    ]
    assert (start["job"], start["followed"] > 3, start["lost"]) == ("reproduce", True, None)


@pytest.mark.parametrize("without", [(), (PREDICTIONS, SCENE)], ids=str)
def test_a_new_model_under_the_old_name_is_judged_by_what_it_learns_itself(evaluate, without):
    record("bag", range(130), swapped=range(130), without=without)
    found = evaluate("bag", "--no-split", "--output", "out")
    assert [found["start"][key] for key in ("job", "why", "followed")] == ["judge", "astray", 0]
    assert found["models"] == evaluate("bag", "--no-split", "--judge")["models"]
    with BagReader("out") as written:
        assert written.counts["/tracks"] == 130


def test_following_ends_when_the_replay_stops_matching_the_recorded_scenes(evaluate, capsys):
    record("bag", range(190), swapped=range(30, 190), without=(PREDICTIONS,))
    found = evaluate("bag", "--no-split")
    assert (found["live"]["topic"], found["start"]["job"]) == (f"/{SCENE}", "reproduce")
    assert 13 <= found["start"]["lost"] <= 15
    assert "no longer matched the recorded output" in capsys.readouterr().out


def test_another_versions_state_is_started_from_and_never_followed(evaluate, capsys, tmp_path):
    def older(snapshot):
        state = json.loads(snapshot.state)
        del state["snapshot_version"], state["start"]
        return replace(snapshot, state=json.dumps(state))

    found = evaluate(record("bag", edit=older), "--no-split", "--report", "out.html")
    keys = "state", "other_version", "followed"
    assert [found["start"][key] for key in keys] == ["bag", True, 0]
    assert found["live"]["differing"] == 0
    for text in (capsys.readouterr().out, (tmp_path / "out.html").read_text()):
        assert "Another version wrote the recorded state" in text
    verdict = evaluate("bag", record("own"))["verdict"]
    assert "Only the aggregate took on the node's later states" in verdict
    assert capsys.readouterr().out.startswith(
        "Reproducing the recorded node in 1 of 2 bags, and judging in the other 1."
        " Another version wrote the recorded state in 1 of them."
    )


def test_an_expert_that_the_node_did_not_have_is_a_shadow(evaluate):
    found = evaluate(record("bag", extra={"new": 0.1}), "--no-split", "--report", "out.html")
    assert (found["experts"]["new"]["shadow"], found["live"]["differing"]) == (True, 0)
    assert found["models"]["new"]["min_ade_1"] == pytest.approx(0.1)
    assert (found["start"]["followed"], found["start"]["why"]) == (0, "shadows")
    found = evaluate("bag", "--no-split", "--reproduce")
    assert (list(found["settings"]), found["start"]["followed"] > 0) == (["aggregate"], True)


def test_a_shadow_is_scored_and_changes_neither_the_aggregate_nor_the_verdict(evaluate, capsys):
    def new(frame, seen):
        return predict(seen, np.nan if frame == 50 else 0.1, None, 80, 0.05, modes=1)

    write_drive("bag", {**GOOD_AND_BAD, "new": new})
    without = evaluate("bag", "--expert=bad", "--expert=good", "--preset=weights_only")
    found = evaluate("bag", "--set=shadow_experts=[new]", "--preset=weights_only")
    assert "new (shadow)" in capsys.readouterr().out
    assert found["models"]["aggregate"] == without["models"]["aggregate"]
    assert (found["split"], found["worst"]) == (without["split"], without["worst"])
    assert found["models"]["new"]["min_ade_1"] == pytest.approx(0.1)
    assert found["models"]["aggregate (shadows promoted)"]["min_ade_6"] == pytest.approx(0.1)
    assert found["problems"]["not_finite"] > 0


def test_a_state_is_learned_through_the_bags_in_order_and_loses_no_expert(evaluate):
    write_drive("one", frames=range(40))
    write_drive("two", {"good": off_by(0.25), "other": off_by(1.0)}, range(40))
    found = evaluate("one", "absent", "two", "--state", "both.json", "--no-split", status=1)
    assert [bag["start"]["source"] for bag in found["bags"]] == [None, "one"]
    assert set(load_state("both.json")["experts"]) == {"bad", "good", "other"}

    evaluate("one", "--state", "one.json", "--no-split")
    evaluate("one", "--from-state", "one.json", "--state", "again.json", "--no-split")
    evaluate("one", "one", "--state", "twice.json", "--no-split")
    assert load_state("twice.json") == load_state("again.json") != load_state("one.json")
    assert (
        "unlisted_expert" in evaluate("two", "--from-state", "one.json", "--no-split")["problems"]
    )
