"""What users stored with a release opens whole."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

from traj_agg_ros.cli.main import main
from traj_agg_ros.config import load_config
from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.state import load_state
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.bags import read_bag_recording

FILES = Path(__file__).parent / "9bed96d"
RESULTS = json.loads((FILES / "results.json").read_text())


def test_the_config_keeps_its_meaning():
    config = load_config(FILES / "config.yaml")
    settings = Settings.from_mapping(config.values)
    assert config.experts == ("constant_velocity", "manoeuvres")
    assert config.hosted["manoeuvres"].options == {"horizon": 1.0, "time_step": 0.5}
    assert (settings.deadline, settings.prior, settings.max_modes) == (0.08, (1, 2), 4)


def test_the_state_gives_the_weights_that_were_learned():
    config, state = load_config(FILES / "config.yaml"), load_state(FILES / "state.json")
    aggregator = Aggregator(config.experts, Settings.from_mapping(config.values))
    aggregator.restore(state)
    np.testing.assert_allclose(aggregator.shared_weights, [*RESULTS["final_weights"].values()])
    assert aggregator.state()["experts"] == state["experts"]


def test_the_expert_weights_predict_the_same():
    pytest.importorskip("torch")
    options = {"weights": str(FILES / "expert.safetensors")}
    host = Host(ExpertSpec("learned", "cpu", options=options))
    for tracks in read_bag_recording(FILES / "drive.mcap").frames:
        host.add_tracks(tracks, tracks.stamp)
    last_poses = host.predict().means[:, -1]
    np.testing.assert_allclose(last_poses, RESULTS["learned_last_poses"], atol=1e-3)


def test_the_bag_is_scored_the_same_and_the_results_keep_their_keys(tmp_path):
    inputs = [str(FILES / "drive.mcap"), "--config", str(FILES / "config.yaml")]
    outputs = ["--json", str(tmp_path / "out.json"), "--csv", str(tmp_path / "out.csv")]
    assert main(["evaluate", *inputs, *outputs]) == 0
    document = json.loads((tmp_path / "out.json").read_text())
    for key in RESULTS["json_keys"].split():
        *parents, leaf = key.split("/")
        assert leaf in reduce(getitem, parents, document), key
    for expert, row in RESULTS["models"].items():
        found = {metric: document["models"][expert][metric] for metric in row}
        assert found == pytest.approx(row, abs=1e-4)
    assert (tmp_path / "out.csv").read_text().startswith(RESULTS["csv_header"])
