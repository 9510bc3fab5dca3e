import sys
from types import SimpleNamespace

import numpy as np
import pytest
from bag_drives import summary_of, write_drive
from drives import stamp, tracks_at
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)

from traj_agg_ros.cli.main import main
from traj_agg_ros.core import Mixture
from traj_agg_ros.recordings.bags import BagReader, BagWriter, read_bag_recording
from traj_agg_ros.recordings.bags.records import Message, Topic


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_csv_becomes_a_bag_that_experts_predict_and_evaluate_scores(folder):
    rows = [f"{n / 10},{car},{600_000 + n},{4 * car},0" for n in range(80) for car in (1, 2)]
    (folder / "drive.csv").write_text("\n".join(["time,id,x,y,heading", *rows]))
    assert main(["convert", "drive.csv", "tracks", "--start", "1", "--duration", "6"]) == 0
    frames = read_bag_recording("tracks").frames
    assert len(frames) == 60
    np.testing.assert_array_equal(frames[0].poses, [[600_010, 4, 0], [600_010, 8, 0]])

    words = "predict tracks both.mcap --expert straight=constant_velocity --expert manoeuvres"
    assert main(words.split()) == 0
    models = summary_of(folder / "both.mcap")["models"]
    assert models["straight"]["count"] == models["manoeuvres"]["count"] == 60
    assert models["straight"]["min_ade_1"] < 1


def test_predict_runs_a_configs_experts_and_keeps_other_topics_as_they_were(folder):
    never = QosTime(0, 0)
    latched = Qos(
        QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
        never, never, QosLiveliness.AUTOMATIC, never, False,
    )  # fmt: skip
    other = Message(Topic("/map", "their_msgs/msg/Map", "", (latched,)), stamp(0), b"\0\1\0\0map")
    with BagWriter("in") as bag:
        bag.copy(other)
        for frame in range(5):
            bag.write("/car/tracks", tracks_at(frame), stamp(frame))
    (folder / "car.yaml").write_text(
        "/**/aggregator: {ros__parameters: {experts: [far, external]}}\n"
        "/**/far: {ros__parameters: {predictor: constant_velocity, options: {horizon: 5.0}}}\n"
    )
    assert main(["predict", "in", "out", "--config", "car.yaml"]) == 0
    with BagReader("out") as bag:
        assert list(bag.messages(["/map"])) == [other]
        assert set(bag.topics) == {"/map", "/car/tracks", "/car/experts/far/predictions"}
        assert [f.steps for _, _, f in bag.frames(["/car/experts/far/predictions"])] == [50] * 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("convert absent.csv out", "does not exist"),
        ("convert generated:highway bag", "bag exists"),
        ("convert bag out --start 99", "no tracks there"),
        ("convert bag bag --force", "would replace the source"),
        ("predict bag bag --force", "would replace the input"),
        ("predict bag out --expert good=constant_velocity", "already"),
        ("predict bag out --expert constant_velocty", "did you mean `constant_velocity`"),
        ("predict bag out --expert a/b=constant_velocity", "cannot be part of a topic"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(folder, capsys, words, message):
    write_drive(folder / "bag", frames=range(3))
    assert main(words.split()) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["bag"]


def test_the_advice_to_rename_an_expert_works(folder, capsys):
    write_drive(folder / "bag", frames=range(3))
    assert main(["predict", "bag", "out", "--expert", "good=constant_velocity"]) == 1
    advice = capsys.readouterr().err.rpartition("as in ")[2].split()
    assert main(["predict", "bag", "out", *advice]) == 0
    assert "by good_2" in capsys.readouterr().out


def test_predict_fails_if_one_expert_gives_nothing_usable(folder, capsys, monkeypatch):
    def for_nobody(scene):
        return Mixture.from_paths(scene.tracks.select([]), 0.1, np.zeros((0, 1, 1, 3)))

    module = SimpleNamespace(Idle=lambda: SimpleNamespace(predict=for_nobody))
    monkeypatch.setitem(sys.modules, "idling", module)
    write_drive(folder / "bag", frames=range(3))
    assert main(["predict", "bag", "out", "--expert=idling:Idle", "--expert=manoeuvres"]) == 1
    assert "nothing usable was predicted from /tracks by `Idle`," in capsys.readouterr().err
    assert not (folder / "out").exists()
