"""The offline commands on bags as vehicles record them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from foreign_messages import detection_bytes, write_events
from roundabout import at, changed, in_base_link, messages, seen_from_the_vehicle, tracks_at
from scipy.spatial.transform import Rotation

from traj_agg_ros.cli.main import main
from traj_agg_ros.core import SECOND, AgentClass, Transform, Transforms
from traj_agg_ros.recordings.bags import BagReader, read_bag_recording

QUICK = ["--expert", "constant_velocity", "--expert", "manoeuvres"]


def tracks_alone(frames=60, period=0.1):
    return [event for event in messages(frames, period) if event[1] == "tracks"]


def run(*words):
    assert main([*map(str, words)]) == 0


def evaluated(bag, *words):
    run("evaluate", bag, "--json", f"{bag}.json", *words)
    return json.loads(bag.with_name(f"{bag.name}.json").read_text())


def predicted(bag, *words):
    run("predict", bag, output := bag.with_name(f"{bag.name}_predicted"), *QUICK, *words)
    return output


def errors(summary):
    return {name: row["min_ade_1"] for name, row in summary["models"].items()}


@pytest.mark.parametrize("rate", [1, 2, 50, 100])
def test_a_tracker_at_any_rate_is_converted_predicted_and_scored_whole(rate, tmp_path):
    rows = ["time_s,id,x,y"]
    for seconds, _, tracks in tracks_alone(max(20, 5 * rate), 1 / rate):
        rows += [f"{seconds:.2f},{id_},{x},{y}" for id_, (x, y, _) in enumerate(tracks.poses)]
    (tmp_path / "cars.csv").write_text("\n".join(rows))
    run("convert", tmp_path / "cars.csv", tmp_path / "bag")
    summary = evaluated(bag := predicted(tmp_path / "bag"))
    assert (summary["frames"], summary["problems"]) == (max(20, 5 * rate), {})
    assert {row["coverage"] for row in summary["models"].values()} == {1}
    # Once both are corrected, they are about as good.
    summary = evaluated(bag, "--set", "correction=false", "--no-split", "--force")
    assert summary["final_weights"]["manoeuvres"] > 0.5


def test_a_bag_in_a_moving_frame_gives_the_same_as_in_the_map(tmp_path):
    fixed = write_events(tmp_path / "fixed", tracks_alone(), at)
    events = seen_from_the_vehicle(tracks_alone(), "tracks", delay=0.03)
    moving = write_events(tmp_path / "moving", events, at)
    summary = evaluated(predicted(moving), "--output", tmp_path / "out")
    assert summary["problems"] == {}
    assert errors(summary) == pytest.approx(errors(evaluated(predicted(fixed))), abs=1e-3)
    for bag in (moving, tmp_path / "out"):
        frames = read_bag_recording(bag).frames
        assert (len(frames), frames[-1].frame_id) == (60, "map")
        np.testing.assert_allclose(frames[-1].poses[:, :2], tracks_at(5.9).poses[:, :2], atol=1e-6)


def test_without_its_transforms_every_command_and_the_report_warn(tmp_path, capsys, caplog):
    bag = write_events(tmp_path / "bag", changed(tracks_alone(), "tracks", in_base_link), at)
    warning = "is not fixed to the world"
    run("convert", bag, tmp_path / "converted")
    assert warning in caplog.text
    output = predicted(bag)
    assert warning in capsys.readouterr().err
    evaluated(output, "--report", tmp_path / "report.html")
    assert warning in capsys.readouterr().err
    assert (tmp_path / "report.html").read_text().count(warning) == 2  # by the verdict too


def test_detections_serve_as_tracks_even_in_a_cameras_frame(tmp_path):
    optical = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
    mounted = Transforms([Transform("base_link", "camera", 0, (0, 0, 0, *optical.as_quat()))], True)
    events = [(-1, "/tf_static", mounted), *seen_from_the_vehicle(tracks_alone(), "tracks")]

    def seen(tracks):
        return detection_bytes(replace(tracks, frame_id="camera"), label="Cyclist", turn=optical)

    bag = write_events(tmp_path / "bag", events, at, seen)
    last, true = read_bag_recording(bag).frames[-1], tracks_at(5.9)
    np.testing.assert_allclose(last.poses[:, :2], true.poses[:, :2], atol=1e-6)
    np.testing.assert_allclose(np.cos(last.poses[:, 2] - true.poses[:, 2]), 1)
    assert (last.ids.tolist(), last.sizes[0].tolist()) == ([0, 1, 2, 3, 4], [4.5, 2])
    assert set(last.classes) == {AgentClass.BICYCLE}
    assert evaluated(predicted(bag))["models"]["aggregate"]["count"] == 150


def test_ids_that_are_text_stay_with_their_agents_and_experts_are_matched_to_them(tmp_path):
    names = ["a", "007", "7", "car-3", "é"]
    bag = write_events(tmp_path / "bag", messages(60), at, lambda t: detection_bytes(t, names))
    summary = evaluated(bag)
    assert summary["problems"] == {}
    assert errors(summary)["curved"] < 0.5


def test_detections_without_ids_are_refused_by_name(tmp_path, capsys):
    bag = write_events(tmp_path / "bag", tracks_alone(), at, lambda t: detection_bytes(t, [""] * 5))
    assert main(["predict", str(bag), str(tmp_path / "out")]) == 1
    assert "no detection has an `id`" in capsys.readouterr().err


def test_predict_gives_an_expert_a_latency_and_a_rate(tmp_path):
    bag = write_events(tmp_path / "bag", tracks_alone(), at)
    output = predicted(
        bag, "--latency", "manoeuvres=0.25", "--latency", 0.01, "--rate", "manoeuvres=4"
    )
    with BagReader(output) as reader:
        heard = list(reader.frames(reader.kinds))
    assert [now for _, now, _ in heard] == sorted(now for _, now, _ in heard)
    for name, latency, count in (("manoeuvres", 0.25, 24), ("constant_velocity", 0.01, 60)):
        delays = [(now - frame.stamp) / SECOND for topic, now, frame in heard if name in topic]
        assert set(delays) == {latency}
        assert len(delays) == pytest.approx(count, abs=1)
    assert evaluated(output)["models"]["manoeuvres"]["coverage"] > 0.85


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--latency", "manouvres=0.2"], "did you mean `manoeuvres`"),
        (["--latency", "200ms"], "`--latency` must be a number"),
        (["--rate", "0"], "`--rate` must be at least"),
    ],
)
def test_a_bad_latency_or_rate_is_named(words, message, tmp_path, capsys):
    assert main(["predict", "bag", str(tmp_path / "out"), *words]) == 1
    assert message in capsys.readouterr().err
