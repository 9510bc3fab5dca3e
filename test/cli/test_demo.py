import os
import re
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from traj_agg_ros.cli import demo_traffic
from traj_agg_ros.cli.demo import _new_folder
from traj_agg_ros.cli.demo_traffic import CROWD, Site
from traj_agg_ros.cli.main import main
from traj_agg_ros.recordings import dlr
from traj_agg_ros.recordings.generator import generate

MAIN = "import sys; from traj_agg_ros.cli.main import main; sys.exit(main())"
DEMO = [sys.executable, "-c", MAIN, "demo", "--generated", "--no-learned"]


def children_of(pid):
    return [
        int(path.name) for path in Path("/proc").glob("[0-9]*") if stat(path.name)[1] == str(pid)
    ]


def stat(pid):
    """A process's state and its parent. One that is gone reads as a zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return "Z", None


def test_the_demo_ends_with_the_table_and_the_report_and_keeps_earlier_runs(
    ros, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    demo = ros.run([*DEMO, "--seconds", "5", "--rate", "2"])
    assert demo.wait() == 0, demo.log
    assert re.search(r"s highway +0\.33 +0\.33 +0\.33\n(.*\n)+.*s intersection ", demo.log)
    for model in ("constant_velocity", "manoeuvres", "uniform", "aggregate"):
        assert re.search(rf"^{model} +-?\d", demo.log, re.MULTILINE)
    report = Path(demo.log.splitlines()[-1].removeprefix("The report: "))
    assert report.is_file()
    assert (report.parent / "bag/metadata.yaml").is_file()

    monkeypatch.setattr("time.strftime", lambda _: str(report.parent))
    assert _new_folder(None) == Path(f"{report.parent}-2")
    assert main(["demo", "--output", str(report.parent)]) == 1


def test_the_demo_runs_a_users_config_on_a_users_drive(ros, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = Path(__file__).parents[2] / "examples"
    assert main(["convert", "generated:intersection", "drive", "--duration", "6"]) == 0
    flags = ["--config", str(examples / "coasting.yaml"), "--recording", "drive", "--rate", "2"]
    ros.environment["PYTHONPATH"] = os.pathsep.join([str(examples), *filter(None, sys.path)])
    demo = ros.run([*DEMO[:4], *flags])
    assert demo.wait() == 0, demo.log
    assert re.search(r"weights +manoeuvres +coasting\n.*s drive ", demo.log)
    assert re.search(r"of 60 frames", demo.log)


def test_an_expert_that_the_demo_cannot_start_is_named(tmp_path, capsys):
    (config := tmp_path / "a.yaml").write_text("aggregator: {ros__parameters: {experts: [mine]}}")
    assert main(["demo", "--config", str(config)]) == 1
    assert "no `predictor` for `mine`" in capsys.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_demo(ros, tmp_path, number):
    demo = ros.run([*DEMO, "--output", str(tmp_path / "run")])
    ros.until(lambda: ("s highway" if number == signal.SIGINT else "Started") in demo.log)
    nodes = children_of(demo.popen.pid)
    assert len(nodes) == 6
    code = demo.stop(number)
    ros.until(lambda: all(stat(pid)[0] == "Z" for pid in nodes))
    if number != signal.SIGKILL:
        assert code == 130
        assert "Traceback" not in demo.log
        assert sorted(path.name for path in tmp_path.glob("run/*")) == ["config.yaml", "logs"]


def test_with_no_network_it_says_so_and_uses_generated_traffic(monkeypatch, capsys):
    def unavailable(progress):
        raise dlr.Unavailable("no network")

    monkeypatch.setattr(dlr, "fetch", unavailable)
    sites = demo_traffic.load_sites(False, Console())
    assert [(site.source, site.name) for site in sites] == [
        ("generated", "highway"),
        ("generated", "intersection"),
    ]
    assert "no network\nUsing generated traffic" in capsys.readouterr().out


def test_what_is_played_comes_after_what_is_trained_on_and_is_a_usual_crowd():
    site = Site("highway", "generated", generate("highway", seconds=40, agents=90))
    played = site.held_out(5).frames
    assert played[0].stamp - site.training().frames[-1].stamp > 5e9
    assert np.median([len(frame.ids) for frame in played]) == pytest.approx(CROWD, abs=1)


def test_an_expert_is_trained_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch, capsys):
    pytest.importorskip("torch")
    from traj_agg_ros.experts.learned import training

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(training, "train", partial(training.train, updates=2))
    site = Site("highway", "generated", generate("highway", seconds=120, agents=5))
    for damage, trains in [(False, True), (False, False), (True, True)]:
        if damage:
            site.weights.write_bytes(b"cut short")
        demo_traffic.ensure_trained(site, Console())
        assert ("Training on" in capsys.readouterr().out) == trains
