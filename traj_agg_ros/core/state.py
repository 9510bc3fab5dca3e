"""What has been learned, as data and as a file."""

import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from traj_agg_ros.core.learning.stage import Stage, State
from traj_agg_ros.core.learning.stages import new_stages
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.errors import UserError

FORMAT, VERSION = "traj_agg_ros state", 1


def state_of(stages: Sequence[Stage]) -> State:
    state = {"format": FORMAT, "version": VERSION}
    for stage in stages:
        state |= stage.state()
    return state


def restored_stages(
    state: State, experts: Sequence[str], settings: Settings, problems: Problems
) -> list[Stage]:
    """New stages that go on from `state`. Raises UserError if it is unusable."""
    _check_format(state)
    stages = new_stages(experts, settings, problems)
    try:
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
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            json.dump(state, file, indent=1, allow_nan=False)
            file.flush()
            os.fsync(file.fileno())
        Path(draft).chmod(0o644)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def load_state(path: Path | str) -> State:
    """Raises UserError if the file is damaged or from a newer release, OSError if unreadable."""
    try:
        state = json.loads(Path(path).read_bytes())
        _check_format(state)
        settings = Settings(algorithm="eg" if state.get("algorithm") == "eg" else "squint")
        restored_stages(state, ["any"], settings, Problems())
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: not a state file, or a damaged one ({error})") from None
    return state


def _check_format(state: Any) -> None:
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise UserError("not a state file of traj_agg_ros")
    if state.get("version") != VERSION:
        raise UserError(f"its `version` is {state.get('version')!r}; this release reads {VERSION}")
