"""Where the package's own files are, and how it writes users' files."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from traj_agg_ros.errors import UserError


def share_dir() -> Path:
    """The folder that holds `config` and `msg`: the checkout, or the install's share folder."""
    here = Path(__file__).absolute()
    if (here.parents[1] / "package.xml").is_file():
        return here.parents[1]
    for prefix in here.parents:
        if (prefix / "share/traj_agg_ros/package.xml").is_file():
            return prefix / "share/traj_agg_ros"
    raise FileNotFoundError(f"no share/traj_agg_ros above {here}: reinstall the package")


def cache_dir() -> Path:
    """Where downloads and the demo's trained experts are kept."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "traj_agg_ros"


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Fail early, before long work whose result could not be written."""
    if os.path.lexists(path) and not overwrite:
        raise UserError(f"{path} exists: choose another name, or pass --force to replace it")


@contextmanager
def written_whole(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, which becomes `path` only on success."""
    refuse_existing(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        draft = Path(scratch) / path.name
        yield draft
        refuse_existing(path, overwrite)
        if draft.is_dir() and path.exists():
            shutil.move(path, Path(scratch) / f"{path.name}.replaced")
        draft.replace(path)
