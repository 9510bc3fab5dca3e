"""What has been learned, as data and as a file."""

import fcntl
import glob
import json
import os
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from traj_agg_ros.core.learning.migration import migrated
from traj_agg_ros.core.learning.stage import Setup, Stage, State
from traj_agg_ros.core.learning.stages import STAGES
from traj_agg_ros.core.learning.weights.saving import KEYS
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.core.tuning import Tuning
from traj_agg_ros.errors import UserError

FORMAT, VERSION = "traj_agg_ros state", 1
_OWN = {"format", "version", "checksums", *(kind.name for kind in STAGES), *KEYS}
_OF_A_SNAPSHOT = {"start", "snapshot_version", "recent"}


def state_of(stages: Sequence[Stage], unused: State) -> State:
    state: State = {"format": FORMAT, "version": VERSION}
    for stage in stages:
        state |= stage.state()
    state |= deepcopy(unused)
    if checksums := sorted(set(_checksums(state))):
        state["checksums"] = checksums
    return state


def unused_in(state: State) -> State:
    """The keys that another release wrote. They are written back, in case it is used again."""
    return deepcopy({key: own for key, own in state.items() if key not in _OWN | _OF_A_SNAPSHOT})


def check_state(state: State, experts: Sequence[str], settings: Settings) -> None:
    """Raises UserError if an aggregator with these experts and settings could not use it."""
    restored_stages(state, Setup(experts, settings, Tuning(), Problems()))


def restored_stages(state: State | None, setup: Setup) -> list[Stage]:
    """New stages that go on from `state`, if any. Raises UserError if it is unusable."""
    stages = [kind(setup) for kind in STAGES]
    if state is None:
        return stages
    _check_format(state)
    try:
        if "checksums" in state and not set(_checksums(state)) <= set(state["checksums"]):
            raise UserError("the state is damaged: an array does not match `checksums`")
        state = migrated(state, setup.experts)
        for stage in stages:
            stage.restore(state)
    except UserError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        cause = "a field is missing, or a number is out of range"
        raise UserError(f"the state is damaged: {cause}") from None
    return stages


def save_state(path: Path | str, state: State) -> None:
    """Replace the file in one step: after a crash or a full disk, the old one is still whole."""
    path = Path(os.path.realpath(path))  # a symbolic link is written through
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # a file system without locks
            fcntl.flock(folder, fcntl.LOCK_EX)
        # Writers take turns, so any draft here was left by a crash. mkstemp adds 8 characters.
        for left in path.parent.glob(f".{glob.escape(path.name)}.{'[a-z0-9_]' * 8}"):
            left.unlink(missing_ok=True)
        _replace(path, json.dumps(state, indent=1, allow_nan=False))
        os.fsync(folder)
    finally:
        os.close(folder)


def _replace(path: Path, text: str) -> None:
    handle, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        Path(draft).chmod(0o644)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def load_state(path: Path | str) -> State:
    """Raises UserError if the file is damaged or from a newer release, OSError if unreadable."""
    try:
        state = json.loads(Path(path).read_bytes())
        _check_format(state)
        settings = Settings(algorithm="eg" if state.get("algorithm") == "eg" else "squint")
        check_state(state, ["any"], settings)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: not a state file, or a damaged one ({error})") from None
    return state


def _checksums(state: State, depth: int = 0) -> Iterator[int]:
    """Of each text within a section, which is a packed array.

    Each has its own, so that an expert or a section can still be renamed or removed by hand.
    """
    for value in state.values():
        if isinstance(value, dict):
            yield from _checksums(value, depth + 1)
        elif isinstance(value, str) and depth:
            yield zlib.crc32(value.encode())


def _check_format(state: Any) -> None:
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise UserError("not a state file of traj_agg_ros")
    if state.get("version") != VERSION:
        raise UserError(f"its `version` is {state.get('version')!r}; this release reads {VERSION}")
