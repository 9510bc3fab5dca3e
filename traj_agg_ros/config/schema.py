"""The config file: the aggregator's parameters, and a section for each expert that we host."""

import difflib
import logging
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from traj_agg_ros.config.parameter_file import AGGREGATOR, Section, node_of, read_sections
from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.options import Option, Table, option, options_of, refuse_unknown
from traj_agg_ros.core.settings import PRESETS, Settings
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.files import share_dir

VERSION = 1
_TAKEN_NAMES = (AGGREGATOR, "aggregate", "markers", "player", "recorder", "tracks", "uniform")
_ROS_KEYS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


@dataclass(frozen=True)
class NodeOptions(Table):
    """What the aggregator's node takes besides `Settings`."""

    version: int = option(VERSION, "The version of the config file's format.", low=1)
    experts: tuple[str, ...] = option(
        (), "The experts' names. Each publishes on `experts/<name>/predictions`.", str
    )
    preset: str = option(
        "default", "Values for the settings that are not given.", choices=tuple(PRESETS)
    )
    state_file: str = option("", "Where learned weights are kept across restarts. Empty: nowhere.")
    state_period: float = option(
        30.0, "Seconds between writes of `state_file`.", low=0.1, high=86400.0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for index, name in enumerate(self.experts):
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name):
                raise UserError(
                    f"`experts`: {name!r} cannot be part of a topic. Give a list such as [a, b], "
                    "of names made of a letter and then letters, digits and underscores"
                )
            if name in _TAKEN_NAMES or name in self.experts[:index]:
                raise UserError(f"`experts`: the name `{name}` is already in use")


AGGREGATOR_OPTIONS: dict[str, Option] = {**options_of(NodeOptions), **options_of(Settings)}
EXPERT_KEYS = (*options_of(ExpertSpec), "options", "options.")


@dataclass(frozen=True)
class Config:
    experts: tuple[str, ...]
    values: dict[str, Any]  # for `Settings.from_mapping`
    hosted: dict[str, ExpertSpec]  # a listed expert that is not here is external
    sections: tuple[Section, ...]

    def parameters(self, node: str) -> dict[str, Any]:
        """All that the file says to the node of this name, in whatever namespace."""
        return {k: v for _, values in sections_for(node, self.sections) for k, v in values.items()}


def default_config_path() -> Path:
    return share_dir() / "config" / "aggregate.yaml"


def load_config(path: str | Path) -> Config:
    """Read and check a config file. Every mistake in it is a `UserError` that names it."""
    sections = read_sections(Path(path).expanduser())
    try:
        return _config_of(sections, lambda text: logging.warning("%s: %s", path, text))
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _config_of(sections: Collection[Section], warn: Callable[[str], object]) -> Config:
    named = [name for selector, _ in sections if (name := node_of(selector))]
    if not sections_for(AGGREGATOR, sections):
        raise UserError(f"no section is for the node `{AGGREGATOR}`: name one `/**/{AGGREGATOR}`")
    node, values = read_aggregator(sections_for(AGGREGATOR, sections), warn)

    # A misspelt section would otherwise pass for another program's, and go unread.
    wanted = [AGGREGATOR, *node.experts]
    for name in named:
        if name not in wanted and (meant := _near(name, set(wanted) - set(named))):
            raise UserError(f"no node is named `{name}`; did you mean `{meant}`?")

    hosted = {}
    for name in node.experts:
        if name in named:
            try:
                own = merge_known(sections_for(name, sections), EXPERT_KEYS, lambda _: None)
                hosted[name] = ExpertSpec.from_mapping(
                    {"frame_id": values.get("frame_id", ""), **without_ros_keys(own)}
                )
            except UserError as error:
                raise UserError(f"expert `{name}`: {error}") from None
    return Config(node.experts, values, hosted, tuple(sections))


def read_aggregator(
    sections: Collection[Section], warn: Callable[[str], object]
) -> tuple[NodeOptions, dict[str, Any]]:
    """From the aggregator's sections: its node's options, and the mapping for `Settings`."""
    for _, values in sections:  # first, since a newer file may have keys that we do not know
        if (version := NodeOptions(version=values.get("version", VERSION)).version) > VERSION:
            raise UserError(f"`version` is {version}; this release reads up to {VERSION}")
    given = merge_known(sections, AGGREGATOR_OPTIONS, warn)
    node = NodeOptions(**{k: v for k, v in given.items() if k in options_of(NodeOptions)})
    values = {k: v for k, v in given.items() if k in (*options_of(Settings), "preset")}
    settings = Settings.from_mapping(values)
    if node.experts:
        Aggregator(node.experts, settings)  # checks the settings that name or count experts
    return node, values


def merge_known(
    sections: Iterable[Section], known: Collection[str], warn: Callable[[str], object]
) -> dict[str, Any]:
    """One node's values, the later over the earlier. A known name that ends in `.` is a prefix.

    An unknown key is an error in the node's own section. Among values for every node it may be
    meant for another, so there it is an error only if it looks like a misspelling.
    """
    names = [*known, *_ROS_KEYS]
    prefixes = tuple(name for name in names if name.endswith("."))
    merged, ignored = {}, []
    for selector, values in sections:
        for key, value in values.items():
            if key in names or key.startswith(prefixes):
                merged[key] = value
            elif node_of(selector) or _near(key, names):
                refuse_unknown([key], names)
            else:
                ignored.append(f"`{key}`")
    if ignored:
        warn(f"ignoring unknown parameters: {', '.join(ignored)}")
    return merged


def without_ros_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if not key.startswith(_ROS_KEYS)}


def sections_for(node: str, sections: Iterable[Section]) -> list[Section]:
    return [section for section in sections if node_of(section[0]) in (node, None)]


def _near(word: str, known: Collection[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), list(known), 1, 0.78)), None)
