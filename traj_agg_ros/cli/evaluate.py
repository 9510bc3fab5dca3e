"""`traj-agg evaluate`: replay bags through the aggregator, and score every model."""

import argparse
import os
import shlex
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import yaml

from traj_agg_ros.config.bridge_section import BridgeConfig, bridge_of, has_bridge
from traj_agg_ros.config.schema import Config, load_config
from traj_agg_ros.core.settings import PRESETS, Settings
from traj_agg_ros.core.state import load_state, save_state
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.batch import evaluate_all
from traj_agg_ros.evaluation.document import document_of, write_csv, write_json
from traj_agg_ros.evaluation.gate import UNMET, Gate
from traj_agg_ros.evaluation.job import JUDGE, REPRODUCE, Failure, Job, Result
from traj_agg_ros.evaluation.report import SCENES, write_report
from traj_agg_ros.evaluation.safeguards import ALLOWANCES
from traj_agg_ros.evaluation.scoring.scorer import MAX_HORIZON
from traj_agg_ros.evaluation.terminal import print_requirements, print_summary, progress_bar, warn
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.files import refuse_existing, written_whole

_FILES = ("json", "csv", "report", "state")
_FEWEST_SCENES = 8  # of each bag, in a report on many
_LONGEST_HEADWAY = 5.0  # seconds: far more than drivers keep

Choice = tuple[str, dict[str, Any]]  # a label, and the values that it stands for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bags", nargs="+", type=Path, metavar="BAG", help="a bag's folder or file")
    # fmt: off
    add = parser.add_argument_group(
        "settings", "Repeat any of these to compare in one pass. The first is `aggregate`."
    ).add_argument
    add("--config", action="append", default=[], type=Path, metavar="YAML",
        help="the node's config file")
    add("--preset", action="append", default=[], metavar="NAME", help=", ".join(PRESETS))
    add("--set", action="append", default=[], metavar="KEY=VALUE",
        help="one setting, over the config and the preset; repeat a key to compare its values")

    add = parser.add_argument_group(
        "the start", "By default, the node's state if the bag has it, and its settings unless a"
        " config or a preset is given."
    ).add_mutually_exclusive_group().add_argument
    add("--from-state", type=Path, metavar="FILE", help="start from this state file")
    add("--cold", action="store_true", help="start with nothing learned")

    add = parser.add_argument_group(
        "the job", "By default, a replay that has the recorded node's settings reproduces that"
        " node. Runs that are compared are always judged."
    ).add_mutually_exclusive_group().add_argument
    add("--judge", dest="purpose", action="store_const", const=JUDGE, default="",
        help="learn alone from the start, as a baseline must")
    add("--reproduce", dest="purpose", action="store_const", const=REPRODUCE, default="",
        help="follow the node's later states even if there are shadow experts, and score no shadow")

    add = parser.add_argument_group("what is scored").add_argument
    add("--tracks", default="", metavar="TOPIC", help="the tracks, where a bag has several")
    add("--expert", action="append", default=[], metavar="[NAME=]TOPIC",
        help="an expert to use, by its name or topic; repeat it (default: all)")
    add("--horizon", type=float, metavar="SECONDS",
        help="how far ahead to score (default: as far as all compared experts predict)")
    add("--headway", type=float, default=0.0, metavar="SECONDS",
        help="also count it a conflict when an agent is this much travel ahead of a vehicle")
    add("--no-split", action="store_true",
        help="faster: give the tables, but not the verdict or where the gain comes from")

    add = parser.add_argument_group(
        "a gate for CI", f"The exit status is {UNMET} if the aggregate does not meet a line."
    ).add_argument
    add("--require", action="append", default=[], metavar="'KEY<=LIMIT'",
        help="such as 'undrivable<=0.01', 'jitter<=1.1*best' or 'nll<=baseline+0.05'; repeat it")
    add("--baseline", type=Path, metavar="JSON", help="the earlier --json that `baseline` means")
    add("--allow", action="append", default=[], choices=ALLOWANCES, metavar="CAUSE",
        help=f"pass in spite of this; repeat it: {', '.join(ALLOWANCES)}")

    add = parser.add_argument_group("what is written").add_argument
    add("--report", type=Path, metavar="FILE", help="a self-contained HTML report")
    add("--json", type=Path, metavar="FILE", help="every result, for scripts")
    add("--csv", type=Path, metavar="FILE", help="every table, for spreadsheets")
    add("--output", type=Path, metavar="BAG",
        help="the tracks and the node's output, as a bag; with an Autoware config, the planner's")
    add("--state", type=Path, metavar="FILE",
        help="what was learned, as a node's `state_file`; from several bags, in their order")
    add("--force", action="store_true", help="replace what exists")

    add = parser.add_argument_group("many bags").add_mutually_exclusive_group().add_argument
    add("--jobs", type=int, default=1, metavar="N", help="evaluate this many bags at a time")
    add("--scheduler", default="", metavar="ADDRESS", help="evaluate on this Dask cluster")
    # fmt: on


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    gate = Gate(arguments.require, arguments.baseline, arguments.allow)
    configs = {path: load_config(path) for path in arguments.config}
    listed = {config.experts for config in configs.values() if config.experts}
    if len(listed) > 1:
        raise UserError("the configs list different `experts`: compare with `disabled_experts`")
    values = _variants(arguments, configs)
    variants = {label: Settings.from_mapping(given) for label, given in values.items()}
    if arguments.purpose == REPRODUCE and (arguments.require or len(variants) > 1):
        raise UserError("--reproduce compares nothing, so not with --require or several settings")
    bridge, hosted = _autoware(configs, next(iter(values.values())))
    scenes = max(SCENES // len(arguments.bags), _FEWEST_SCENES) if arguments.report else 0
    own_settings = configs or any("preset" in given for given in values.values())
    first = Job(
        bag=arguments.bags[0],
        variants=variants,
        tracks=arguments.tracks,
        chosen=tuple(arguments.expert),
        listed=next(iter(listed), ()),
        horizon=arguments.horizon or 0.0,
        scenes=scenes,
        output=arguments.output,
        overwrite=arguments.force,
        split=not arguments.no_split,
        bridge=bridge,
        hosted=hosted,
        headway=arguments.headway,
        changes=None if own_settings else values,
        state=arguments.from_state and load_state(arguments.from_state),
        state_source=str(arguments.from_state or ""),
        cold=arguments.cold,
        purpose=JUDGE if arguments.require else arguments.purpose,
    )
    jobs, in_order = [replace(first, bag=bag) for bag in arguments.bags], bool(arguments.state)
    with progress_bar("Evaluating") as progress:
        outcomes = evaluate_all(jobs, progress, arguments.jobs, arguments.scheduler, in_order)
    results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    errors = [f.error if str(f.bag) in f.error else f"{f.bag}: {f.error}" for f in failures]
    if not results:
        raise UserError("\n".join(errors))

    document = document_of(results, failures)
    document["requirements"] = gate.check(document)
    print_summary(document)
    for error in errors:
        warn(f"left out: {error}")
    if arguments.json:
        write_json(document, arguments.json, arguments.force)
    if arguments.csv:
        write_csv(document, arguments.csv, arguments.force)
    if arguments.state:
        with written_whole(arguments.state, arguments.force) as draft:
            save_state(draft, results[-1].state)
    if arguments.report:
        write_report(document, results, arguments.report, arguments.force)
        print(f"Report: {arguments.report.absolute()}")
    print_requirements(document)
    if not all(line["met"] for line in document["requirements"]):
        return UNMET
    return 1 if failures else 0


def _check(arguments: argparse.Namespace) -> None:
    """Refuse now what could not be done after the long work."""
    if arguments.jobs < 1:
        raise UserError(f"--jobs must be at least 1, not {arguments.jobs}")
    if arguments.horizon is not None and not 0 < arguments.horizon <= MAX_HORIZON:
        raise UserError(f"--horizon must be above 0 and at most {MAX_HORIZON:g} seconds")
    if not 0 <= arguments.headway <= _LONGEST_HEADWAY:
        raise UserError(f"--headway must be from 0 to {_LONGEST_HEADWAY:g} seconds")
    if len(arguments.bags) > 1 and arguments.output:
        raise UserError("--output takes one bag")
    if len(arguments.bags) > 1 and arguments.state and (arguments.jobs > 1 or arguments.scheduler):
        raise UserError("--state learns through the bags in order, so not with --jobs or a cluster")
    inputs = [*arguments.bags, *arguments.config]
    inputs += filter(None, [arguments.baseline, arguments.from_state])
    for pattern in ("metadata.yaml", "*.mcap*", "*.db3*"):
        inputs += [file for bag in arguments.bags for file in bag.glob(pattern)]
    taken = {path.resolve(): "an input" for path in inputs}
    for flag in (*_FILES, "output"):
        if (path := getattr(arguments, flag)) is None:
            continue
        for other, role in taken.items():
            if other.is_relative_to(path.resolve()):
                raise UserError(f"--{flag} {path} would replace {role}")
        taken[path.resolve()] = f"--{flag}"
        if flag in _FILES and path.is_dir():
            raise UserError(f"--{flag} {path} is a folder: give a file's name")
        refuse_existing(path, arguments.force)
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise UserError(f"--{flag} {path}: {folder} is not a folder that you can write to")


def _autoware(
    configs: dict[Path, Config], values: dict[str, Any]
) -> tuple[BridgeConfig | None, dict[str, ExpertSpec]]:
    """If the first config has a bridge: that, beside an aggregator of `values`, and its experts."""
    path, config = next(iter(configs.items()), (None, None))
    if config is None or not has_bridge(config):
        return None, {}
    try:
        return bridge_of(replace(config, values=values)), config.hosted
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _variants(
    arguments: argparse.Namespace, configs: dict[Path, Config]
) -> dict[str, dict[str, Any]]:
    """Every combination of the settings given, by label."""
    distinct = len({path.stem for path in configs}) == len(configs)
    axes: dict[str, list[Choice]] = {
        "--config": [(p.stem if distinct else str(p), c.values) for p, c in configs.items()],
        "--preset": [(name, {"preset": name}) for name in arguments.preset],
    }
    for text in arguments.set:
        key, equals, value = (part.strip() for part in text.partition("="))
        try:
            if not equals:
                raise UserError(f"--set takes KEY=VALUE, not {text!r}")
            axes.setdefault(key, []).append((f"{key}={value}", {key: yaml.safe_load(value)}))
        except yaml.YAMLError:
            raise UserError(f"--set {shlex.quote(text)}: the value is not valid YAML") from None

    given = [axis for axis in axes.values() if axis]
    varied = any(len(axis) > 1 for axis in given)
    variants = {}
    for choices in product(*given):
        labels = [
            c[0] for c, axis in zip(choices, given, strict=True) if len(axis) > 1 or not varied
        ]
        values = {key: value for _, part in choices for key, value in part.items()}
        variants[", ".join(labels) or "default"] = values
    return variants
