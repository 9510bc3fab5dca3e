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
from traj_agg_ros.core.state import load_state, save_state
from traj_agg_ros.evaluation.metrics import METRICS, score_mixture
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.bags import BagReader, read_bag_recording

RELEASES = [Path(__file__).parent / name for name in ("9bed96d", "4c64bea", "5486f0c")]
FIRST, SECOND, THIRD = RELEASES
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def results_of(release):
    return json.loads((release / "results.json").read_text())


def aggregator_of(release, state=None):
    config = load_config(release / "config.yaml")
    aggregator = Aggregator(config.experts, Settings.from_mapping(config.values))
    if state:
        aggregator.restore(state)
    return aggregator


@pytest.mark.parametrize(("release", "horizon"), [(FIRST, 1.0), (SECOND, 3.0), (THIRD, 3.0)])
def test_the_config_keeps_its_meaning(release, horizon):
    config = load_config(release / "config.yaml")
    settings = Settings.from_mapping(config.values)
    assert config.experts == ("constant_velocity", "manoeuvres")
    assert config.hosted["manoeuvres"].options == {"horizon": horizon, "time_step": 0.5}
    assert (settings.deadline, settings.prior, settings.max_modes) == (0.08, (1, 2), 4)
    if release != FIRST:
        assert (settings.max_age, settings.correction, settings.calibration) == (0.5, True, True)


@each_release
def test_the_state_gives_the_weights_that_were_learned(release):
    aggregator = aggregator_of(release, state := load_state(release / "state.json"))
    learned = [*results_of(release)["final_weights"].values()]
    np.testing.assert_allclose(aggregator.shared_weights, learned)
    assert aggregator.state()["experts"] == state["experts"]


def replayed(release, aggregator):
    frames, topics = [], {f"/experts/{name}/predictions": name for name in aggregator.experts}
    with BagReader(release / "drive.mcap") as bag:
        for topic, now, content in bag.frames(["/tracks", *topics]):
            if topic in topics:
                frames += aggregator.add_predictions(topics[topic], content, now)
            else:
                frames += aggregator.add_tracks(content, now)
    return frames


def first_frames(release, state):
    """The first half second of the drive, before any truth has come."""
    return replayed(release, aggregator_of(release, state))[:5]


def first_scores(release, state):
    tracks = read_bag_recording(release / "drive.mcap").frames
    poses = [dict(zip(frame.ids.tolist(), frame.poses, strict=True)) for frame in tracks]
    scores = []
    for index, mixture in enumerate(frame.mixture for frame in first_frames(release, state)):
        ahead, ids = poses[index + 5 :: 5][: mixture.steps], mixture.ids.tolist()
        rows = [row for row, agent in enumerate(ids) if all(agent in step for step in ahead)]
        futures = np.array([[step[ids[row]] for step in ahead] for row in rows])
        scores.append(score_mixture(mixture, rows, futures))
    return dict(zip(METRICS, np.concatenate(scores).mean(axis=0), strict=True))


def stored_state(release, without, folder):
    """Each of these sections was optional in its release."""
    document = json.loads((release / "state.json").read_text())
    del document[without]
    (folder / "state.json").write_text(json.dumps(document))
    return load_state(folder / "state.json")


@each_release
def test_a_warm_start_beats_a_cold_one_also_after_it_is_saved_again(release, tmp_path):
    state = load_state(release / "state.json")
    warm, cold = first_scores(release, state), first_scores(release, None)
    assert warm["nll"] < cold["nll"]
    assert warm["min_ade_1"] < cold["min_ade_1"] or release == FIRST  # which kept only weights
    save_state(tmp_path / "again.json", aggregator_of(release, state).state())
    again = first_scores(release, load_state(tmp_path / "again.json"))
    assert again == pytest.approx(warm, rel=1e-4)


def first_means(frame):
    return frame.mixture.means[frame.mixture.starts[:-1]]


def first_covariances(frame):
    return frame.mixture.covariances[frame.mixture.starts[:-1]]


@pytest.mark.parametrize(
    ("release", "section", "output"),
    [
        (SECOND, "by_motion", lambda frame: frame.weights.weights),
        (SECOND, "correction", first_means),
        (SECOND, "calibration", first_covariances),
        (THIRD, "corrections", first_means),
        (THIRD, "calibration", first_covariances),
        (THIRD, "output_calibration", first_covariances),
    ],
)
def test_each_section_of_the_state_reaches_the_first_frames(release, section, output, tmp_path):
    whole = output(first_frames(release, load_state(release / "state.json"))[-1])
    partial = output(first_frames(release, stored_state(release, section, tmp_path))[-1])
    assert not np.allclose(whole, partial, rtol=0.01, atol=1e-4)


@pytest.mark.parametrize(
    ("release", "keys"),
    [
        (SECOND, ("correction", "calibration")),
        (THIRD, ("corrections", "calibration", "output_calibration")),
    ],
)
def test_a_key_that_is_no_longer_learned_is_written_back_untouched(release, keys, tmp_path):
    aggregator = aggregator_of(release, state := load_state(release / "state.json"))
    replayed(release, aggregator)
    save_state(tmp_path / "again.json", aggregator.state())
    again = load_state(tmp_path / "again.json")
    assert [again[key] for key in keys] == [state[key] for key in keys]


@pytest.mark.parametrize("preset", ["paper", "paper_min_frde", "paper_nonstationary"])
def test_the_papers_output_stays(preset):
    settings = Settings.from_mapping({"preset": preset})
    frames = replayed(THIRD, Aggregator(["constant_velocity", "manoeuvres"], settings))
    then, last = results_of(THIRD)["papers"][preset], frames[-1].mixture
    np.testing.assert_allclose([frame.weights.shared[0] for frame in frames], then["shared"], 1e-5)
    np.testing.assert_allclose(last.probabilities, then["probabilities"], 1e-5)
    assert last.sources.tolist() == then["sources"]
    sums = [own.sum(dtype=float) for own in (last.means, last.covariances)]
    np.testing.assert_allclose(sums, then["sums"], 1e-6)


def test_a_bag_replays_from_the_state_of_another_version_and_says_so(tmp_path, capsys):
    def evaluate(*flags):
        out = tmp_path / "out.json"
        assert (
            main(["evaluate", str(THIRD / "drive.mcap"), "--force", "--json", str(out), *flags])
            == 0
        )
        return json.loads(out.read_text())

    warm = evaluate()
    assert warm["start"]["other_version"]
    assert "Another version wrote" in " ".join(capsys.readouterr().out.split())
    assert warm["models"]["aggregate"]["nll"] < evaluate("--cold")["models"]["aggregate"]["nll"]


def test_the_expert_weights_predict_the_same():
    pytest.importorskip("torch")
    options = {"weights": str(FIRST / "expert.safetensors")}
    host = Host(ExpertSpec("learned", "cpu", options=options))
    for tracks in read_bag_recording(FIRST / "drive.mcap").frames:
        host.add_tracks(tracks, tracks.stamp)
    last_poses = host.predict().means[:, -1]
    np.testing.assert_allclose(last_poses, results_of(FIRST)["learned_last_poses"], atol=1e-3)


@each_release
def test_the_bag_is_scored_the_same_and_the_results_keep_their_keys(release, tmp_path):
    inputs = [str(release / "drive.mcap"), "--config", str(release / "config.yaml")]
    outputs = ["--json", str(tmp_path / "out.json"), "--csv", str(tmp_path / "out.csv")]
    assert main(["evaluate", *inputs, *outputs]) == 0
    document, results = json.loads((tmp_path / "out.json").read_text()), results_of(release)
    for key in results["json_keys"].split():
        *parents, leaf = key.split("/")
        assert leaf in reduce(getitem, parents, document), key
    for expert, row in results["models"].items():
        found = {metric: document["models"][expert][metric] for metric in row}
        assert found == pytest.approx(row, abs=1e-4)
    assert (tmp_path / "out.csv").read_text().startswith(results["csv_header"])
