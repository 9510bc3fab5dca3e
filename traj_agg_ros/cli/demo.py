"""`traj-agg demo`: the launch file's graph, live and without `ros2`, on our sites or a user's."""

import argparse
import math
import signal
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import count
from pathlib import Path

import yaml
from rich.console import Console

from traj_agg_ros.cli.demo_traffic import learned_experts, load_sites
from traj_agg_ros.cli.weights_display import WeightsDisplay
from traj_agg_ros.config.parameter_file import AGGREGATOR
from traj_agg_ros.config.schema import Config, default_config_path, load_config
from traj_agg_ros.core import Settings
from traj_agg_ros.core.frames import Signals, Tracks
from traj_agg_ros.core.options import Option
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.summary import summarise_bag
from traj_agg_ros.recordings.bags import BagWriter
from traj_agg_ros.recordings.catalogue import StoredScene, stream
from traj_agg_ros.recordings.recording import Recording, concatenate
from traj_agg_ros.recordings.sources import advising_convert, list_scenes
from traj_agg_ros.ros.launching.graph import describe_graph, describe_player, listeners

_SECONDS = Option(25.0, "seconds to play of each site", float, low=5.0, high=70.0)
_OWN_SECONDS = replace(_SECONDS, high=math.inf)  # of `--recording`
_RATE = Option(1.0, "how many times faster than real time to play", float, low=0.1, high=10.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # fmt: off
    add = parser.add_argument
    add("--output", type=Path, metavar="FOLDER", help="a new folder (default: out/demo-<time>)")
    add("--config", type=Path, metavar="YAML", help="run this config's experts instead of ours")
    traffic = parser.add_mutually_exclusive_group().add_argument
    traffic("--recording", metavar="SOURCE", help="play this bag or recording instead of our sites")
    traffic("--generated", action="store_true", help="use generated traffic, and download nothing")
    add("--seconds", help=f"{_SECONDS.help} (default: {_SECONDS.default:g}, or all of a recording)")
    add("--rate", default=_RATE.default, help=f"{_RATE.help} (default: %(default)g)")
    add("--no-learned", action="store_true", help="train and run no torch expert of ours")
    # fmt: on


def run(arguments: argparse.Namespace) -> None:
    seconds = math.inf if arguments.recording else _SECONDS.default
    if arguments.seconds is not None:
        row = _OWN_SECONDS if arguments.recording else _SECONDS
        seconds = row.parse("--seconds", arguments.seconds)
    rate = _RATE.parse("--rate", arguments.rate)
    given = _hosting_all(arguments.config or default_config_path())
    _require_ros()
    if arguments.output and arguments.output.exists() and any(arguments.output.iterdir()):
        raise UserError(f"{arguments.output} is not empty: choose a new folder")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # clean up as on Ctrl-C
        signal.signal(number, signal.default_int_handler)

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    models: dict[str, Path] = {}
    if arguments.recording:
        parts = [_start_of(arguments.recording, seconds)]
    else:
        sites = load_sites(arguments.generated, console)
        parts = [replace(site.held_out(seconds), name=site.name) for site in sites]
        if not (arguments.no_learned or arguments.config):
            models = learned_experts(sites, console)
    folder = _new_folder(arguments.output)
    config = _write_config(folder / "config.yaml", given, models)
    bag, report = folder / "bag", folder / "report.html"
    _play(parts, rate, config, bag, console)
    summarise_bag(bag, report, Settings.from_mapping(config.values), config.experts)
    console.print(f"The run's bag: {bag}\nThe report: {report}")


def _hosting_all(path: Path) -> Config:
    config = load_config(path)
    if not config.experts:
        raise UserError(f"{path} lists no `experts`")
    if others := [name for name in config.experts if name not in config.hosted]:
        raise UserError(
            f"{path} has no `predictor` for `{others[0]}`. The demo keeps to a private DDS domain, "
            "so it must host every expert itself"
        )
    return config


def _start_of(source: str, seconds: float) -> Recording:
    with advising_convert(source):
        frames = list(stream(list_scenes(source), duration=seconds))
    return Recording(
        Path(source).name,
        [frame for frame in frames if isinstance(frame, Tracks)],
        [frame for frame in frames if isinstance(frame, Signals)],
    )


def _play(parts: list[Recording], rate: float, config: Config, bag: Path, console: Console) -> None:
    from traj_agg_ros.ros.launching.session import RECORDER, run_session

    whole = concatenate(parts)
    names = [part.name for part in parts for _ in part.frames]
    schedule = {frame.stamp: name for frame, name in zip(whole.frames, names, strict=True)}
    with tempfile.TemporaryDirectory(dir=bag.parent) as scratch:
        tracks = Path(scratch) / "tracks"
        with BagWriter(tracks) as writer:
            for frame in stream([StoredScene(whole.name, lambda: whole)]):
                topic = "tracks" if isinstance(frame, Tracks) else "signals"
                writer.write(topic, frame, frame.stamp)
        player = describe_player(str(tracks), rate, [*listeners(config), RECORDER])
        graph = describe_graph(config, use_sim_time=True, extra=[player])
        with WeightsDisplay(schedule, console) as display:
            logs = bag.with_name("logs")
            run_session(graph, config.experts, bag, logs, console.print, display.show)
    console.print(f"The aggregator published {display.frames} of {len(schedule)} frames.")


def _require_ros() -> None:
    try:
        import_module("traj_agg_ros.ros.launching.session")
    except ImportError as error:
        raise UserError(
            f"the demo needs ROS 2 ({error}). Source your ROS workspace or, on Linux x86-64, "
            'install the extra `ros`: pip install ".[ros]"'
        ) from None


def _new_folder(wanted: Path | None) -> Path:
    if wanted:
        wanted.mkdir(parents=True, exist_ok=True)
        return wanted.absolute()
    stem = Path(time.strftime("out/demo-%Y%m%d-%H%M%S")).absolute()
    stem.parent.mkdir(exist_ok=True)
    folder, attempts = stem, count(2)
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        folder = Path(f"{stem}-{next(attempts)}")


def _write_config(path: Path, given: Config, models: dict[str, Path]) -> Config:
    """The given config and the learned experts, as a file that launch and `evaluate` take."""
    sections = {name: given.parameters(name) for name in (AGGREGATOR, *given.hosted)}
    sections[AGGREGATOR]["experts"] = [*given.experts, *models]
    for name, weights in models.items():
        sections[name] = {"predictor": "learned", "options": {"weights": str(weights)}}
    document = {f"/**/{name}": {"ros__parameters": values} for name, values in sections.items()}
    path.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    return load_config(path)
