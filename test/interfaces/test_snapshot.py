from dataclasses import replace

import pytest
from drives import drive, stamp

from traj_agg_ros.config.schema import load_config
from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.state import load_state
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.outputs import Outputs
from traj_agg_ros.interfaces.snapshot import open_snapshot, snapshot_of


def test_its_two_texts_are_a_config_file_and_a_state_file(tmp_path):
    aggregator = Aggregator(["a", "b"], Settings(prior=(1e-9, 2), shadow_experts=("b",)))
    drive(aggregator, range(20), {"a": 1, "b": 0})
    snapshot = snapshot_of(aggregator, 0, False)
    assert open_snapshot(snapshot) == (("a", "b"), aggregator.settings, aggregator.state())
    (tmp_path / "config.yaml").write_text(snapshot.config)
    (tmp_path / "state.json").write_text(snapshot.state)
    assert (
        Settings.from_mapping(load_config(tmp_path / "config.yaml").values) == aggregator.settings
    )
    assert load_state(tmp_path / "state.json") == aggregator.state()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"version": 2, "experts": []}', "`version` is 2"),
        ('{"version": 1, "experts": [], "novel": 1}', "unknown parameter `novel`"),
    ],
)
def test_one_that_cannot_be_used_says_why(config, message):
    with pytest.raises(UserError, match=message):
        open_snapshot(replace(snapshot_of(Aggregator(["a"]), 0, True), config=config))


def test_it_is_due_at_the_start_when_asked_for_and_every_five_seconds():
    aggregator = Aggregator(["a"])
    outputs, sent = Outputs(aggregator), []
    for frame in range(120):
        list(outputs.of(*drive(aggregator, [frame], {"a": 0})))
        if frame in (10, 20):
            outputs.ask_for_state(restarted=frame == 20)
        sent += [(snapshot.stamp, snapshot.restarted) for _, snapshot in outputs.state()]
    assert sent == [(stamp(0), True), (stamp(10), False), (stamp(20), True), (stamp(70), False)]
