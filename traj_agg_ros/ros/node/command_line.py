"""Takes the parameters off a node's command line, so that our own reader gets them."""

from collections.abc import Sequence
from pathlib import Path

from traj_agg_ros.config.parameter_file import (
    EVERY_NODE,
    Section,
    flatten,
    parse_yaml,
    read_sections,
)
from traj_agg_ros.errors import UserError


def split_arguments(words: Sequence[str]) -> tuple[list[str], list[Section]]:
    """The words that are left for ROS, and the sections that `-p` and `--params-file` give."""
    rest, sections = list(words[:1]), []
    for_ros = False
    remaining = iter(words[1:])
    for word in remaining:
        if word in ("--ros-args", "--"):
            for_ros = word != "--"
        elif not for_ros and ":=" not in word:
            raise UserError(f"unexpected `{word}`; the usage is --ros-args -p NAME:=VALUE ...")
        if for_ros and word == "--params-file":
            sections += read_sections(Path(next(remaining, "")))
        elif for_ros and word in ("-p", "--param"):
            sections.append(_rule(next(remaining, "")))
        else:
            rest.append(word)
    return rest, sections


def _rule(rule: str) -> Section:
    target, separator, text = rule.partition(":=")
    if not separator:
        raise UserError(f"`-p {rule}` must have the form NAME:=VALUE")
    node, _, name = target.rpartition(":")
    value = parse_yaml(text, f"-p {target}") if text else ""
    return f"{EVERY_NODE}/{node}" if node else EVERY_NODE, flatten({name: value})
