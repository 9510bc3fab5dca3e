"""Bags that hold a node's state and output, and shadow experts."""

import json
from dataclasses import replace

import numpy as np
import pytest
from bag_drives import GOOD_AND_BAD, off_by, write_drive
from drives import MS, predict, stamp, step, tracks_at

from traj_agg_ros.cli.main import main
from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.state import load_state, save_state
from traj_agg_ros.interfaces.outputs import STATE, Outputs
from traj_agg_ros.recordings.bags import BagWriter

ERRORS = {"second": 2.5, "first": 0.25}  # not in the order of their names
SETTINGS = Settings(max_modes=2, prior=(2, 1))


def record(path, frames=range(60), events=None, edit=lambda snapshot: snapshot, extra=None):
    """A node that has learned from the frames before, and does `events[frame]` to itself."""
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
            messages = [(topic, edit(own)) for topic, own in outputs.state()]
            answers = {name: predict(seen, error) for name, error in ERRORS.items()}
            published = outputs.of(*step(node, seen, answers))
            answers |= {name: predict(seen, error) for name, error in (extra or {}).items()}
            messages += [("tracks", seen)]
            messages += [(f"experts/{name}/predictions", own) for name, own in answers.items()]
            for place, (topic, own) in enumerate([*messages, *published] * (frame in frames)):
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
    assert own["start"] == start | {"followed": 6}
    assert (list(own["experts"]), own["settings"]["aggregate"]["prior"]) == (list(ERRORS), [2, 1])
    assert [own["live"][key] for key in ("count", "differing", "metres")] == [180, 0, 0]
    said = "state on /aggregate/state, with the node's settings. It was kept in step by 6 later"
    assert said in capsys.readouterr().out

    given = evaluate("bag", "--from-state", "bag.json", "--no-split")
    assert (given["start"]["source"], given["live"]["metres"]) == ("bag.json", 0)
    cold = evaluate("bag", "--cold", "--no-split")
    assert cold["start"]["state"] == "cold"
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


def test_it_follows_a_change_of_settings_and_a_reset(evaluate):
    def disable(node, outputs):
        node.configure(replace(node.settings, disabled_experts=("first",)))
        outputs.ask_for_state()

    def reset(node, outputs):
        node.configure(SETTINGS)
        node.reset()
        outputs.ask_for_state(restarted=True)

    live = evaluate(record("bag", events={10: disable, 30: reset}))["live"]
    assert (live["count"], live["metres"]) == (180, 0)


def test_a_clip_starts_from_its_first_state_and_a_damaged_one_is_passed_over(evaluate):
    assert evaluate(record("clip", range(23, 70)), "--no-split")["start"]["offset"] == 0.7

    def damage(snapshot):
        return replace(snapshot, state="{}") if snapshot.stamp < stamp(15) else snapshot

    found = evaluate(record("bag", edit=damage), "--no-split")
    assert (found["start"]["offset"], found["problems"]["bad_state"]) == (2, 1)


def test_an_expert_that_the_node_did_not_have_is_a_shadow(evaluate):
    found = evaluate(record("bag", extra={"new": 0.1}), "--no-split", "--report", "out.html")
    assert (found["experts"]["new"]["shadow"], found["live"]["differing"]) == (True, 0)
    assert found["models"]["new"]["min_ade_1"] == pytest.approx(0.1)
    assert found["start"]["followed"] > 0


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
