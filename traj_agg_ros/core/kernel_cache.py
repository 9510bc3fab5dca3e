"""Lets numba use kernels that were compiled by another user, or at another path.

numba ignores a cache that it cannot write to, and names its folders by the install's path. So an
image that was compiled when it was built would compile again at every boot. A kernel's name has a
checksum of its code, so its files can be copied from wherever they are to where numba looks.
"""

import os
import pickle
import stat
from contextlib import suppress
from fnmatch import fnmatch
from functools import cache
from io import BytesIO
from pathlib import Path
from uuid import uuid4

#: Why each kernel that this process had to compile could not be loaded, in order.
MISSES: list[str] = []


@cache
def scratch_folder() -> str:
    """For an install where numba can write nowhere. Empty if there is none either."""
    for parent in (os.environ.get("TMPDIR") or "/tmp", "/dev/shm"):
        folder = Path(parent, f"traj_agg_ros-{os.geteuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()  # kernels are code, so nobody else may have put any there
            private = found.st_uid == os.geteuid() and found.st_mode == stat.S_IFDIR | 0o700
            if private and os.access(folder, os.W_OK):
                return str(folder)
    return ""


def adopt(source: Path, name: str, own: str | None) -> str:
    """Copy a kernel's files into numba's folder `own`. Returns what it means if it still misses."""
    if not own:
        return "numba needs a folder that it can write to, and not even /tmp is one"
    given, beside = os.environ.get("NUMBA_CACHE_DIR"), source.parent / "__pycache__"
    pattern = f"{source.stem}.{name}-*.nb[ci]"
    try:
        others = sorted(Path(given).iterdir()) if given and Path(given).is_dir() else [beside]
        for folder in filter(Path.is_dir, [Path(own), *others]):
            if files := [file for file in folder.iterdir() if fnmatch(file.name, pattern)]:
                for file in sorted(files) if folder != Path(own) else ():  # the index, .nbi, last
                    _copy(file, Path(own), source)
                return f"the kernels in {folder} are for another CPU, numba or Python"
    except OSError as error:
        return f"{error.filename}: {error.strerror}"
    return f"{given or beside} has no kernels of this version: run `traj-agg compile`"


def _copy(file: Path, folder: Path, source: Path) -> None:
    data = file.read_bytes()
    if file.suffix == ".nbi":
        # An older numba's index holds the source's time and size, and an image may round the time.
        with suppress(Exception), BytesIO(data) as stream:  # another numba's may not load at all
            version, (stamp, entries) = pickle.load(stream), pickle.load(stream)
            if isinstance(stamp, tuple):
                stamp = source.stat().st_mtime, source.stat().st_size
                data = pickle.dumps(version) + pickle.dumps((stamp, entries))
    draft = folder / f".{uuid4().hex}"
    draft.write_bytes(data)
    draft.replace(folder / file.name)
