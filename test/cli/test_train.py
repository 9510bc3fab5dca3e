import pytest
import yaml
from expert_trials import last_prediction

from traj_agg_ros.cli.main import main
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.generator import generate

pytest.importorskip("torch")


def test_it_trains_on_a_csv_and_prints_a_config_that_hosts_the_result(tmp_path, capsys):
    frames = generate("intersection", 40, 8).frames
    rows = [
        f"{frame.stamp / 1e9},{agent},{x},{y}"
        for frame in frames
        for agent, (x, y, _) in zip(frame.ids, frame.poses, strict=True)
    ]
    (source := tmp_path / "tracks.csv").write_text("\n".join(["time,who,x,y", *rows]))
    flags = ["--columns", "id=who", "--updates", "2", "--modes", "3", "--horizon", "2"]
    assert main(["train", str(source), "-o", str(tmp_path / "new/[b]my: expert"), *flags]) == 0

    printed = capsys.readouterr().out
    assert "`auto` chose" in printed
    assert "minADE3" in printed
    section = yaml.safe_load("\n".join(printed.splitlines()[-2:]))
    mixture = last_prediction(Host(ExpertSpec.from_mapping(section)), frames[:5])
    assert mixture.means.shape == (8 * 3, 20, 3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "taken"], "--force"),
        (["-o", ".", "--force"], "is a folder"),
        (["-o", "taken/below"], "cannot be written"),
        (["--updates", "many"], "`updates` must be a whole number"),
        (["--device", "cuda:99"], "`device` is cuda:99"),
        ([], "absent.csv"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("precious")
    assert main(["train", "absent.csv", *flags]) == 1
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
