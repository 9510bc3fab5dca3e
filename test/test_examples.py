import sys
from pathlib import Path

import numpy as np
import pytest
from expert_trials import last_prediction, tracks_at

from traj_agg_ros.config.schema import load_config
from traj_agg_ros.experts.host import Host
from traj_agg_ros.interfaces.messages import read_mixture

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def test_the_example_config_hosts_the_example_predictor(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    host = Host(load_config(EXAMPLES / "coasting.yaml").hosted["coasting"])
    assert len(last_prediction(host, [tracks_at(0, [0, 0, 0])]).ids) == 0

    frames = [tracks_at(t, [0, 10 * t, 0]) for t in (0.1, 0.2)]
    mixture = last_prediction(host, [*frames, tracks_at(0.3, [[0, 3, np.nan], [9, 9, 0]])])
    assert mixture.ids.tolist() == [0]
    expected = [0, 10 * 8 * (1 - np.exp(-3 / 8)), np.pi / 2]
    assert mixture.means[0, -1] == pytest.approx(expected, abs=1e-4)
    assert not host.problems.counts


def test_the_torch_example_is_hosted_with_its_own_history(monkeypatch, tmp_path):
    torch = pytest.importorskip("torch")
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    from small_net import SmallNet

    weights = {name: 0 * values for name, values in SmallNet().state_dict().items()}
    weights["0.weight"][0, 0] = -1  # how far it came along x since its oldest pose
    weights["2.weight"][35, 0] = 1  # is its last x
    torch.save(weights, "small_net.pt")
    host = Host(load_config(EXAMPLES / "two.yaml").hosted["small_net"])
    frames = [tracks_at(k / 10, [600_000 + k, 0, np.nan]) for k in range(29)]
    assert len(last_prediction(host, frames[:28]).ids) == 0
    mixture = last_prediction(host, frames[28:])
    assert (mixture.time_step, mixture.means[0, -1, :2].tolist()) == (0.4, [28, 0])
    assert not host.problems.counts


def test_the_papers_config_hosts_an_expert_for_each_city():
    config = load_config(EXAMPLES / "paper.yaml")
    assert (list(config.hosted), config.values["preset"]) == (list(config.experts), "paper")


@pytest.mark.parametrize("name", ["coasting.py", "small_net.py"])
def test_the_manual_shows_an_example_as_it_is(name):
    code = (EXAMPLES / name).read_text().partition("\n\n")[2]
    assert code in (ROOT / "docs/experts.md").read_text()


def test_the_external_example_feeds_the_aggregator(ros):
    from traj_agg_ros.msg import MixturePredictions, TrackedAgents

    from traj_agg_ros.ros.conversion import to_message

    ros.start("aggregator_node", experts=["standing"])
    expert = ros.run([sys.executable, str(EXAMPLES / "external_expert.py")])
    heard = ros.listen(MixturePredictions, "aggregate/predictions")
    tracks = ros.publisher(TrackedAgents, "tracks")
    frames = (tracks_at(index / 10, [4, 2, 1], [7]) for index in range(10**6))
    ros.until(lambda: heard, repeat=lambda: tracks.publish(to_message(next(frames))))

    mixture = read_mixture(heard[0])
    assert (mixture.ids.tolist(), mixture.origins.tolist()) == ([7], [[4, 2]])
    assert mixture.means[0, -1].tolist() == [0, 0, 1]
    assert expert.stop() == 0
