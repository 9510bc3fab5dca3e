"""One line, with a safe remedy, for a library that is missing, too old or broken.

pip holds our libraries to their versions, but colcon takes what the system has. This module
imports none of them.
"""

import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from traceback import walk_tb
from typing import NamedTuple

from traj_agg_ros.errors import UserError, quoted

EXIT_CODE = 78  # EX_CONFIG: starting the node again would not help


class Library(NamedTuple):
    name: str  # for pip
    oldest: str = ""  # as in setup.cfg
    below: str = ""

    @property
    def requirement(self) -> str:
        bounds = ((">=", self.oldest), ("<", self.below))
        return self.name + ",".join(sign + version for sign, version in bounds if version)


#: By the name that is imported.
LIBRARIES = {
    "numpy": Library("numpy", "1.21.5"),
    "numba": Library("numba", "0.55.1"),
    "yaml": Library("pyyaml", "5.3.1"),
    "jinja2": Library("jinja2", "3.0.3"),
    "pandas": Library("pandas", "1.3.5"),
    "rich": Library("rich", "11.2"),
    "scipy": Library("scipy", "1.8"),
    "rosbags": Library("rosbags", "0.11.9"),
    "backports": Library("backports.zstd"),
    "lz4": Library("lz4"),
    "pyarrow": Library("pyarrow"),
    "zarr": Library("zarr", "2.11", "3"),
    "safetensors": Library("safetensors"),
    "torch": Library("torch"),  # a user's own model may run on any
}


class LibraryError(UserError):
    """Nothing will run until the user installs something."""


@contextmanager
def explained() -> Iterator[None]:
    """Turn an error into a LibraryError if a library is too old, or failed to import."""
    try:
        yield
    except Exception as error:
        if fault := _old_library() or _failed_import(error):
            raise LibraryError(fault) from None
        raise


@contextmanager
def checked() -> Iterator[None]:
    """For a block of imports: `explained`, and an old library is refused before it can fail."""
    with explained():
        yield
    if fault := _old_library():
        raise LibraryError(fault)


def install_command(library: Library) -> str:
    """A pip command that changes no file of the system's, and keeps the NumPy that is there.

    A plain `pip install -U numba` brings NumPy 2, which breaks the system's SciPy, pandas and ROS.
    """
    words = [quoted(sys.executable), "-m", "pip", "install"]
    if sys.prefix == sys.base_prefix:
        words.append("--user")
        if Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
            words.append("--break-system-packages")  # which Ubuntu 24.04 wants even with --user
    words.append(f"'{library.requirement}'")
    if library.name != "numpy" and (numpy := _version("numpy")):
        words.append(f"numpy=={numpy}")
    return " ".join(words)


def _old_library() -> str:
    for module, library in LIBRARIES.items():
        found = _version(library.name) if library.oldest and sys.modules.get(module) else ""
        if found and _numbers(found) < _numbers(library.oldest):
            return f"{library.name} {found} is too old. Run: {install_command(library)}"
    return ""


def _failed_import(error: BaseException | None) -> str:
    if error is None:
        return ""
    # The outermost library that was being imported is the one to mend, whatever it stumbled on.
    for frame, _ in walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "").partition(".")[0]
        if frame.f_code.co_name == "<module>" and module in LIBRARIES:
            return _broken(LIBRARIES[module], error)
    missing = (error.name or "") if isinstance(error, ImportError) else ""
    library = LIBRARIES.get(missing.partition(".")[0])
    if library and not (sys.modules.get(missing.partition(".")[0]) and _version(library.name)):
        return f"{library.name} is not installed. Run: {install_command(library)}"
    return _failed_import(error.__cause__)


def _broken(library: Library, error: BaseException) -> str:
    cause = str(error).strip().partition("\n")[0]
    fault = f"{library.name} {_version(library.name)} does not import ({cause})."
    if isinstance(error, ModuleNotFoundError) or library.name == "numpy":
        return f"{fault} Run: {install_command(library)}"
    return (
        f"{fault} If pip replaced the system's NumPy, which is now {_version('numpy')}, "
        f"`pip uninstall numpy` brings that back. Otherwise run: {install_command(library)} -U"
    )


def _version(name: str) -> str:
    try:
        return metadata.version(name) or ""
    except metadata.PackageNotFoundError:
        return ""


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
