"""`traj-agg demo`: the launch file's graph, live on a highway and then an intersection."""

import argparse
import signal
import tempfile
import time
from importlib import import_module
from itertools import count
from pathlib import Path

import yaml
from rich.console import Console

from traj_agg_ros.cli.demo_traffic import Site, learned_experts, load_sites
from traj_agg_ros.cli.weights_display import WeightsDisplay
from traj_agg_ros.config.parameter_file import AGGREGATOR
from traj_agg_ros.config.schema import Config, default_config_path, load_config
from traj_agg_ros.core import Settings
from traj_agg_ros.core.options import Option
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.summary import summarise_bag
from traj_agg_ros.recordings.bags import BagWriter
from traj_agg_ros.recordings.recording import concatenate
from traj_agg_ros.ros.launching.graph import describe_graph, describe_player, listeners

_SECONDS = Option(25.0, "seconds to play of each site", float, low=5.0, high=70.0)
_RATE = Option(1.0, "how many times faster than real time to play", float, low=0.1, high=10.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", type=Path, metavar="FOLDER", help="a new folder (default: out/demo-<time>)"
    )
    for flag, row in (("--seconds", _SECONDS), ("--rate", _RATE)):
        parser.add_argument(flag, default=row.default, help=f"{row.help} (default: %(default)g)")
    parser.add_argument(
        "--generated", action="store_true", help="use generated traffic, and download nothing"
    )
    parser.add_argument("--no-learned", action="store_true", help="train and run no torch expert")


def run(arguments: argparse.Namespace) -> None:
    seconds = _SECONDS.parse("--seconds", arguments.seconds)
    rate = _RATE.parse("--rate", arguments.rate)
    _require_ros()
    if arguments.output and arguments.output.exists() and any(arguments.output.iterdir()):
        raise UserError(f"{arguments.output} is not empty: choose a new folder")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # clean up as on Ctrl-C
        signal.signal(number, signal.default_int_handler)

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    sites = load_sites(arguments.generated, console)
    models = {} if arguments.no_learned else learned_experts(sites, console)
    folder = _new_folder(arguments.output)
    config = _write_config(folder / "config.yaml", models)
    bag, report = folder / "bag", folder / "report.html"
    _play(sites, seconds, rate, config, bag, console)
    summarise_bag(bag, report, Settings.from_mapping(config.values), config.experts)
    console.print(f"The run's bag: {bag}\nThe report: {report}")


def _play(
    sites: list[Site], seconds: float, rate: float, config: Config, bag: Path, console: Console
) -> None:
    from traj_agg_ros.ros.launching.session import RECORDER, run_session

    parts = [site.held_out(seconds) for site in sites]
    frames = concatenate(parts).frames
    names = [site.name for site, part in zip(sites, parts, strict=True) for _ in part.frames]
    schedule = {frame.stamp: name for frame, name in zip(frames, names, strict=True)}
    with tempfile.TemporaryDirectory(dir=bag.parent) as scratch:
        tracks = Path(scratch) / "tracks"
        with BagWriter(tracks) as writer:
            for frame in frames:
                writer.write("tracks", frame, frame.stamp)
        player = describe_player(str(tracks), rate, [*listeners(config), RECORDER])
        graph = describe_graph(config, use_sim_time=True, extra=[player])
        with WeightsDisplay(schedule, console) as display:
            logs = bag.with_name("logs")
            run_session(graph, config.experts, bag, logs, console.print, display.show)
    console.print(f"The aggregator published {display.frames} of {len(frames)} frames.")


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
    for attempt in count(1):
        folder = stem if attempt == 1 else Path(f"{stem}-{attempt}")
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


def _write_config(path: Path, models: dict[str, Path]) -> Config:
    """The default config and the learned experts, as a file that launch and `evaluate` take."""
    default = load_config(default_config_path())
    sections = {name: default.parameters(name) for name in (AGGREGATOR, *default.hosted)}
    sections[AGGREGATOR]["experts"] = [*default.experts, *models]
    for name, weights in models.items():
        sections[name] = {"predictor": "learned", "options": {"weights": str(weights)}}
    document = {f"/**/{name}": {"ros__parameters": values} for name, values in sections.items()}
    path.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    return load_config(path)
