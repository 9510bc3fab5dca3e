"""`traj-agg compile`: fill the cache, as a step of an image's build or a vehicle's install."""

import argparse
import os
import time
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from traj_agg_ros.core import Aggregator, Mixture, Tracks
from traj_agg_ros.core.jit import cache_folder
from traj_agg_ros.core.squint import log_evidence
from traj_agg_ros.core.warmup import warm_up
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.planner import agents


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Run it as a user who can write to the install, or with the nodes' NUMBA_CACHE_DIR."
    )


def run(arguments: argparse.Namespace) -> None:
    if not cache_folder():
        raise UserError("numba has no folder to keep kernels in: set NUMBA_CACHE_DIR to one")
    usual = os.umask(0o022)  # the nodes may run as another user
    try:
        _compile_parts()
    finally:
        os.umask(usual)
    print(f"The kernels are under {cache_folder()}")


def _compile_parts() -> None:
    parts = (
        ("the aggregator", _aggregator, ()),
        ("the planner's risk", _risk, ()),
        ("the kinematic experts", lambda: _host("manoeuvres"), ()),
        ("the rule-based expert", lambda: _host("rule_hierarchy"), ("scipy",)),
        ("the learned expert", _learned, ("torch", "safetensors", "pandas", "scipy")),
        ("the evaluation", _evaluation, ("rosbags", "pandas", "scipy")),
    )
    for name, compile_part, needs in parts:
        if missing := [package for package in needs if not find_spec(package)]:
            print(f"Skipped {name}: {missing[0]} is not installed")
            continue
        started = time.monotonic()
        compile_part()
        print(f"Compiled {name} in {time.monotonic() - started:.1f} s", flush=True)


def _aggregator() -> None:
    warm_up()
    log_evidence(0, 0)


def _risk() -> None:
    aggregator, tracks = Aggregator(["a"]), Tracks(0, np.zeros(1, np.uint64), np.zeros((1, 3)))
    aggregator.add_tracks(tracks, 0)
    out = aggregator.add_predictions("a", Mixture.from_paths(tracks, 0.1, [[[[0, 0, 0]]]]), 0)
    agents(out[0])[0].overlap(0, 0, 0, 0, 1, 1)


def _host(predictor: str, **options: str) -> Host:
    """A host runs its predictor once when it is made."""
    return Host(ExpertSpec(predictor, options=options), lambda _: None)


def _learned() -> None:
    from traj_agg_ros.experts.learned.training import train
    from traj_agg_ros.recordings.generator import generate

    model = train([generate("intersection", 40, 5)], log=lambda _: None, updates=1, device="cpu")
    with TemporaryDirectory() as folder:
        model.save(path := Path(folder, "expert.safetensors"))
        _host("learned", weights=str(path))


def _evaluation() -> None:
    from traj_agg_ros.evaluation.job import Job
    from traj_agg_ros.evaluation.pipeline import evaluate_bag
    from traj_agg_ros.recordings.bags import BagWriter
    from traj_agg_ros.recordings.generator import generate

    host = _host("manoeuvres")
    with TemporaryDirectory() as folder:
        with BagWriter(path := Path(folder, "bag")) as bag:
            for tracks in generate("intersection", 5, 5).frames:
                host.add_tracks(tracks, tracks.stamp)
                bag.write("tracks", tracks, tracks.stamp)
                if answer := host.predict():
                    bag.write("experts/one/predictions", answer, tracks.stamp)
        evaluate_bag(Job(path))
