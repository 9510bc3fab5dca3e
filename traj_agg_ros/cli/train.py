"""`traj-agg train`: from recordings to a learned expert's weights."""

import argparse
import json
import os
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress, TaskID

from traj_agg_ros.cli.arguments import add_reading, scenes_of
from traj_agg_ros.core.options import options_of
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.devices import choose_device
from traj_agg_ros.experts.learned.training import Recipe, train
from traj_agg_ros.files import refuse_existing
from traj_agg_ros.recordings.catalogue import read_each


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "a bag, a file or folder of tracks, or a name such as dlr:highway"
    add("recordings", nargs="+", metavar="RECORDING", help=kinds)
    where = "where to save the weights (default: %(default)s)"
    add("-o", "--output", type=Path, default=Path("expert.safetensors"), metavar="FILE", help=where)
    add("--force", action="store_true", help="replace the output if it exists")
    add_reading(parser)
    for name, row in options_of(Recipe).items():
        add(f"--{name}", default=row.default, help=f"{row.help} Default: %(default)s")


def run(arguments: argparse.Namespace) -> None:
    # Whatever can be refused is refused before the long work.
    settings = {name: getattr(arguments, name) for name in options_of(Recipe)}
    settings["device"] = choose_device(Recipe(**settings).device, print)
    _check_output(arguments.output, arguments.force)

    sources = [scenes_of(source, arguments) for source in arguments.recordings]
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    with Progress(console=console) as bar:
        reading = [bar.add_task("Reading", total=1.0) for _ in sources]
        recordings = chain.from_iterable(
            read_each(scenes, partial(_show, bar, task))
            for scenes, task in zip(sources, reading, strict=True)
        )
        task = bar.add_task("Training", total=None)
        model = train(
            recordings,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
            log=console.print,
            **settings,
        )
    model.save(arguments.output, arguments.force)
    _summarise(model.training["validation"], model.network.shape.modes)
    print(f"Saved {arguments.output}. To host it, give an expert in the config:")
    weights = json.dumps(str(arguments.output.absolute()), ensure_ascii=False)
    print(f"  predictor: learned\n  options: {{weights: {weights}}}")


def _show(bar: Progress, task: TaskID, share: float) -> None:
    bar.update(task, completed=share)


def _check_output(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise UserError(f"--output {path} is a folder: name a file")
    refuse_existing(path, overwrite)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise UserError(f"--output {path} cannot be written: {folder} is not a writable folder")


def _summarise(scores: dict[str, Any], modes: int) -> None:
    baseline = scores["constant_velocity_ade"]
    print(
        f"On {scores['samples']} validation samples: NLL {scores['nll']:.2f}, "
        f"top-mode ADE {scores['top_ade']:.2f} m, minADE{modes} {scores['min_ade']:.2f} m. "
        f"Constant velocity's ADE is {baseline:.2f} m."
    )
    if scores["top_ade"] >= baseline:
        print("Its top mode is no better than constant velocity: add recordings or --updates.")
