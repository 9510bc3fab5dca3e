from dataclasses import replace

import numpy as np
import pytest
from drives import drive, predict, stamp, step, tracks_at

from traj_agg_ros.config.schema import load_config
from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.state import load_state
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.outputs import Outputs
from traj_agg_ros.interfaces.snapshot import follow, open_snapshot, snapshot_of


def test_its_two_texts_are_a_config_file_and_a_state_file(tmp_path):
    aggregator = Aggregator(["a", "b"], Settings(prior=(1e-9, 2), shadow_experts=("b",)))
    drive(aggregator, range(20), {"a": 1, "b": 0})
    snapshot = snapshot_of(aggregator, 0, False)
    assert open_snapshot(snapshot)[:2] == (("a", "b"), aggregator.settings)
    (tmp_path / "config.yaml").write_text(snapshot.config)
    (tmp_path / "state.json").write_text(snapshot.state)
    assert (
        Settings.from_mapping(load_config(tmp_path / "config.yaml").values) == aggregator.settings
    )
    assert load_state(tmp_path / "state.json").items() >= aggregator.state().items()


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


@pytest.mark.parametrize("agents", [3, 40])
def test_a_replay_that_follows_the_snapshots_of_a_clip_falls_in_with_the_live_run(agents):
    live, following, restored = (Aggregator(["a", "b"], Settings(deadline=0.05)) for _ in range(3))
    random, apart = np.random.default_rng(0), []
    for frame in range(260):
        tracks, phases = tracks_at(frame, range(agents)), np.arange(2 * agents).reshape(2, -1)
        errors = np.sin(frame / 20 + phases) + random.normal(0.5, 0.2, phases.shape)
        answers = {name: predict(tracks, e) for name, e in zip("ab", errors, strict=True)}
        if frame % 4:
            del answers["b"]  # which is then carried
        runs = [live, following, restored][: 3 if frame > 100 else 1]
        found = [step(aggregator, tracks, answers)[0].mixture for aggregator in runs]
        ends = [mixture.means[mixture.starts[:-1], -1, :2] for mixture in found]
        apart += [[abs(end - ends[0]).max() for end in ends[1:]]] * (frame > 200)
        if frame >= 100 and frame % 10 == 0:
            state = open_snapshot(snapshot_of(live, 0, False)).state
            follow(following, state)
            if frame == 100:
                restored.restore(state)
    closest, alone = np.max(apart, axis=0)
    assert closest < 0.001 < alone
    np.testing.assert_allclose(found[1].covariances, found[0].covariances, rtol=0.02, atol=1e-4)

    with pytest.raises(UserError, match="`recent` is damaged"):
        follow(following, {**state, "recent": [["Weighing", "x"]]})


def test_it_is_due_at_the_start_when_asked_for_and_every_second():
    aggregator = Aggregator(["a"])
    outputs, sent = Outputs(aggregator), []
    for frame in range(25):
        list(outputs.of(*drive(aggregator, [frame], {"a": 0})))
        if frame in (3, 5):
            outputs.ask_for_state(restarted=frame == 5)
        sent += [(snapshot.stamp, snapshot.restarted) for _, snapshot in outputs.state()]
    assert sent == [(stamp(0), True), (stamp(3), False), (stamp(5), True), (stamp(15), False)]


def test_each_start_and_each_reset_has_an_id_that_all_its_states_carry():
    def start_of(outputs, restarted=False):
        outputs.ask_for_state(restarted)
        ((_, snapshot),) = outputs.state()
        return open_snapshot(snapshot).start

    outputs, other = Outputs(Aggregator(["a"])), Outputs(Aggregator(["a"]))
    first, same, reset, after = (start_of(outputs, restarted=k == 2) for k in range(4))
    assert (first, reset) == (same, after)
    assert len({first, reset, start_of(other), ""}) == 4
