import json
import os
import re

import numpy as np
import pytest
from drives import drive

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.state import load_state, save_state
from traj_agg_ros.errors import UserError

VERSION_1 = {
    "format": "traj_agg_ros state",
    "version": 1,
    "algorithm": "squint",
    "loss": "log",
    "largest_gradient": 1.5,
    "experts": {"a": {"shared": [9.0, 2.0], "car": [4.0, 1.0]}, "b": {"shared": [-30.0, 8.0]}},
}


def test_what_was_learned_survives_a_file_and_a_changed_line_up(tmp_path):
    first = Aggregator(["good", "bad", "gone"])
    drive(first, range(40), {"good": 0.0, "bad": 2.0, "gone": 1.0})
    save_state(tmp_path / "state.json", first.state())
    second = Aggregator(["bad", "new", "good"])
    second.restore(load_state(tmp_path / "state.json"))
    (good, bad, _), (bad_again, new, good_again) = first.shared_weights, second.shared_weights
    assert good_again / bad_again == pytest.approx(good / bad)
    assert good_again > new > bad_again
    assert (
        drive(second, [0], {"good": 0.0, "bad": 0.0, "new": 0.0})[0].weights.weights.argmax() == 2
    )


def test_version_1_opens_whole():
    aggregator = Aggregator(["a", "b"], Settings(loss="log"))
    aggregator.restore(VERSION_1)
    state = aggregator.state()
    by_motion = state.pop("by_motion")
    assert state == VERSION_1
    assert by_motion["a"] == {"moving": VERSION_1["experts"]["a"]["shared"]}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "\udcff",
        json.dumps(VERSION_1)[:-20],
        json.dumps({**VERSION_1, "version": 2}),
        json.dumps({**VERSION_1, "experts": None}),
        json.dumps({**VERSION_1, "experts": {"a": {"shared": [np.nan, 1]}}}),
        json.dumps({**VERSION_1, "experts": {"a": {"shared": [1, -1]}}}),
        json.dumps({**VERSION_1, "experts": {"a": {"shared": [1]}}}),
        json.dumps({**VERSION_1, "experts": {"a": {"boat": [1, 1]}}}),
    ],
)
def test_a_damaged_or_newer_file_is_refused_by_name(tmp_path, text):
    (tmp_path / "state.json").write_text(text, errors="surrogateescape")
    with pytest.raises(UserError, match=r"state\.json"):
        load_state(tmp_path / "state.json")


def test_another_algorithms_state_is_refused():
    with pytest.raises(UserError, match="`algorithm: squint`"):
        Aggregator(["a"], Settings(algorithm="eg")).restore(VERSION_1)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    save_state(tmp_path / "state.json", VERSION_1)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        save_state(tmp_path / "state.json", Aggregator(["c"]).state())
    assert load_state(tmp_path / "state.json") == VERSION_1
    assert len(list(tmp_path.iterdir())) == 1


@pytest.fixture(scope="module")
def learned():
    aggregator = Aggregator(["a", "b"])
    drive(aggregator, range(40), {"a": 0.3, "b": 1.0})
    return json.dumps(aggregator.state(), indent=1)


def test_one_wrong_character_in_any_packed_array_is_noticed(learned):
    arrays = list(re.finditer(r'": "([\w+/]{40,})=*"', learned))
    assert len(arrays) > 3
    for array in arrays:
        at = array.start(1) + 1  # a low digit, so the number stays in range
        text = learned[:at] + ("B" if learned[at] == "A" else "A") + learned[at + 1 :]
        with pytest.raises(UserError, match="`checksums`"):
            Aggregator(["a", "b"]).restore(json.loads(text))


def test_experts_can_be_renamed_or_emptied_by_hand_and_the_checksums_left_out(learned):
    state = json.loads(learned.replace('"a"', '"renamed"'))
    state["experts"]["b"] = state["by_motion"]["b"] = []
    for _ in range(2):
        aggregator = Aggregator(["renamed", "b"])
        aggregator.restore(state)
        assert aggregator.shared_weights[0] > 0.5
        assert aggregator.state()["experts"]["b"] == {}
        state.pop("checksums", None)


@pytest.mark.parametrize("value", [[], [[]], {}, None, 3, "text", True, {"a": [1]}])
def test_no_edit_of_any_entry_raises_anything_but_a_user_error(learned, value):
    def places(data):
        for key, inner in list(data.items()):
            yield data, key
            yield from places(inner) if isinstance(inner, dict) else ()

    state, refused = json.loads(learned), 0
    del state["checksums"]
    for parent, key in places(state):
        parent[key], before = value, parent[key]
        try:
            Aggregator(["a", "b"]).restore(state)
        except UserError:
            refused += 1
        parent[key] = before
    assert refused > 5


def test_a_symbolic_link_is_written_through_and_old_drafts_are_removed(tmp_path):
    link, target = tmp_path / "link.json", tmp_path / "persistent" / "state[1].json"
    save_state(target, Aggregator(["old"]).state())
    link.symlink_to(target)
    for name in ("k3x_9qpa", "backup"):
        target.with_name(f".{target.name}.{name}").write_text("{")
    save_state(link, VERSION_1)
    assert link.is_symlink()
    assert load_state(target) == VERSION_1
    assert {path.name for path in target.parent.iterdir()} == {
        target.name,
        f".{target.name}.backup",
    }
