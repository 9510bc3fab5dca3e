"""`traj-agg predict`: copy a bag of tracks, adding what experts predict from them."""

import argparse
import heapq
from pathlib import Path

from traj_agg_ros.cli.pacing import Pace, read_paces
from traj_agg_ros.config.schema import NodeOptions, default_config_path, load_config
from traj_agg_ros.core.frames import Mixture, Signals, Tracks, Transforms
from traj_agg_ros.errors import MessageError, UserError, quoted
from traj_agg_ros.evaluation.terminal import progress_bar, warn
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import SHIPPED, ExpertSpec
from traj_agg_ros.recordings.bags import BagReader, BagWriter
from traj_agg_ros.recordings.bags.topics import (
    namespace_of,
    signals_topics,
    tracks_topic,
    transform_topics,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # fmt: off
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a bag with tracks")
    add("output", type=Path, metavar="OUTPUT", help="the folder to write, or one .mcap file")
    add("--config", type=Path, metavar="YAML",
        help="run the experts that this config hosts (default: the launch file's)")
    add("--expert", action="append", default=[], metavar="[NAME=]PREDICTOR",
        help=f"run this instead: an expert of the config, {', '.join(SHIPPED)} or module:Class;"
        " repeat it")
    add("--latency", action="append", default=[], metavar="[NAME=]SECONDS",
        help="store this expert's predictions, or all, as arriving this late; repeat it")
    add("--rate", action="append", default=[], metavar="[NAME=]HZ",
        help="run this expert, or all, only this often; repeat it")
    add("--tracks", default="", metavar="TOPIC", help="the tracks, where the bag has several")
    add("--force", action="store_true", help="replace OUTPUT if it exists")
    # fmt: on


def run(arguments: argparse.Namespace) -> None:
    specs = _specs(arguments.config or default_config_path(), arguments.expert)
    predictors = dict(map(_named, arguments.expert))
    paces = read_paces(specs, arguments.latency, arguments.rate)
    if arguments.bag.resolve().is_relative_to(arguments.output.resolve()):
        raise UserError(f"writing {arguments.output} would replace the input")
    writer = BagWriter(arguments.output, arguments.force)
    with BagReader(arguments.bag) as bag:
        tracks = tracks_topic(bag, arguments.tracks)
        topics = {name: f"{namespace_of(tracks)}/experts/{name}/predictions" for name in specs}
        for name, topic in topics.items():
            if bag.counts[topic]:
                renamed = quoted(f"{name}_2={predictors.get(name, name)}")
                raise UserError(
                    f"{bag.path} has {topic} already: choose the experts to add with --expert,"
                    f" or rename this one, as in --expert {renamed}"
                )
        hosts = {topics[name]: (_host(name, spec), paces[name]) for name, spec in specs.items()}
        with writer:
            written, useful = _copy_and_predict(bag, tracks, hosts, writer)
            for sentence in bag.warnings:
                warn(sentence)
            for topic, (host, _) in hosts.items():
                for key, count in host.problems.counts.items():
                    warn(f"{topic}: {key[0]}: {host.problems.details[key]} ({count:,} in all)")
            if idle := [name for name, topic in topics.items() if topic not in useful]:
                raise UserError(
                    f"nothing usable was predicted from {tracks} by `{'`, `'.join(idle)}`, so no "
                    "bag was written. Mend that, or choose the other experts with --expert"
                )
    print(f"Wrote {written:,} predictions by {', '.join(specs)} to {arguments.output}")


def _copy_and_predict(
    bag: BagReader, tracks: str, hosts: dict[str, tuple[Host, Pace]], writer: BagWriter
) -> tuple[int, set[str]]:
    """Each prediction arrives with its tracks, or its expert's latency after them.

    Returns their number, and the topics on which any of them has an agent.
    """
    inputs = {tracks, *signals_topics(bag, tracks), *transform_topics(bag, tracks)}
    underway: list[tuple[int, int, str, Mixture]] = []  # a heap, by arrival and then by number
    written, useful, total = 0, set(), bag.counts.total()

    def deliver(until: float) -> None:
        while underway and underway[0][0] < until:
            arrival, _, topic, mixture = heapq.heappop(underway)
            writer.write(topic, mixture, arrival)

    with progress_bar("Predicting") as progress:
        for done, message in enumerate(bag.messages(bag.topics), 1):
            deliver(message.now)
            writer.copy(message)
            progress(done / total)
            frame = bag.frames_of(message)[0] if message.topic.name in inputs else None
            if isinstance(frame, MessageError):
                cause = f": {frame.detail}" if frame.reason == "no_id" else ""
                bag.warn(
                    frame.reason, f"{message.topic.name} has messages that cannot be read{cause}"
                )
            for topic, (host, pace) in hosts.items():
                if isinstance(frame, Signals):
                    host.add_signals(frame)
                elif isinstance(frame, Tracks):
                    host.add_tracks(frame, message.now)
                elif isinstance(frame, Transforms):
                    host.add_transforms(frame, message.now)
                if host.waiting is not None and not pace.takes(host.waiting.stamp):
                    host.waiting = None
                if (mixture := host.predict()) is not None:
                    written += 1
                    if len(mixture.ids):
                        useful.add(topic)
                    heapq.heappush(underway, (message.now + pace.latency, written, topic, mixture))
            deliver(message.now + 1)
    deliver(float("inf"))
    return written, useful


def _specs(config: Path, chosen: list[str]) -> dict[str, ExpertSpec]:
    loaded = load_config(config)
    hosted, frame_id = loaded.hosted, loaded.values.get("frame_id", "")
    names, specs = [], []
    for text in chosen or hosted:
        name, predictor = _named(text)
        names.append(name)
        specs.append(hosted.get(predictor) or ExpertSpec(predictor, frame_id=frame_id))
    if not names:
        raise UserError(f"{config} hosts no expert: give one a section, or use --expert")
    NodeOptions(experts=tuple(names))  # refuses names that a node could not have
    return dict(zip(names, specs, strict=True))


def _named(text: str) -> tuple[str, str]:
    """The name and the predictor in a value of `--expert`."""
    name, _, predictor = text.rpartition("=")
    return name or predictor.rpartition(":")[2], predictor


def _host(name: str, spec: ExpertSpec) -> Host:
    try:
        return Host(spec, lambda text: print(f"{name}: {text}"))
    except UserError as error:
        raise UserError(f"expert `{name}`: {error}") from error
