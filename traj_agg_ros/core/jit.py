"""How numba compiles our loops.

Python calls a `kernel`, and a kernel calls `helper`s. Both are plain Python over arrays, so they
also run, and can be stepped through, with NUMBA_DISABLE_JIT=1.

A loop over a path's steps vectorises only if the compiler knows how wide a pose is. So a kernel
with such a loop first asserts that.
"""

import fcntl
import os
import re
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from traj_agg_ros.core.kernel_cache import MISSES, adopt, scratch_folder

Function = TypeVar("Function", bound=Callable[..., Any])

#: numba's dispatcher of each kernel that has been imported.
KERNELS: list[Any] = []

_LONGEST_TURN = 60.0  # seconds to wait for another process's compiler, in case that one is stuck
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (traj_agg_ros[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """`numba.njit` with IEEE division, cached wherever there is a folder to write to."""
    source = Path(function.__code__.co_filename)
    # numba checks only a kernel's own file, yet compiles its helpers into it. The cache goes by
    # name, so this keeps an upgrade from running old code.
    function.__qualname__ += f"_{_checksum(source):08x}"
    compiled = _cached(function)
    KERNELS.append(compiled)
    loaded = bool(numba.config.DISABLE_JIT)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal loaded
        if loaded:
            return compiled(*arguments)
        with _turn_to_compile(source):
            why = adopt(source, function.__qualname__, compiled.stats.cache_path)
            result = compiled(*arguments)
        if compiled.stats.cache_misses:
            MISSES.append(why)
        loaded = True
        return result

    return cast(Function, call)


def helper(function: Function) -> Function:
    """A function that is compiled into the kernels that call it. Python calls it uncompiled."""
    # Inlined, since a loop with a call in it does not vectorise.
    return cast(Function, register_jitable(error_model="numpy", forceinline=True)(function))


def cache_folder() -> str:
    """The folder under which the imported kernels are kept, or empty if they cannot be for long."""
    if numba.config.DISABLE_JIT or scratch_folder.cache_info().currsize:  # it was needed
        return ""
    folders = [compiled.stats.cache_path for compiled in KERNELS]
    return os.path.commonpath(folders) if all(folders) else ""


def _cached(function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError):  # a read-only install with no home folder
        return numba.njit(function, cache=True, error_model="numpy")
    numba.config.CACHE_DIR = scratch_folder()
    return numba.njit(function, cache=bool(scratch_folder()), error_model="numpy")


@contextmanager
def _turn_to_compile(source: Path) -> Iterator[None]:
    """Nodes that start together take turns: one compiles a kernel, and the others load it."""
    give_up = time.monotonic() + _LONGEST_TURN
    with source.open("rb") as file:
        while time.monotonic() < give_up:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.02)
            except OSError:  # a file system without locks
                break
        yield


@cache
def _checksum(source: Path) -> int:
    """Of the code that a kernel in `source` can call: that file, and those that it imports."""
    files, unread = {source}, [source]
    while unread:
        new = _imported(unread.pop()) - files
        files |= new
        unread += new
    return zlib.crc32(b"".join(file.read_bytes() for file in sorted(files)))


@cache
def _imported(source: Path) -> frozenset[Path]:
    """The files that `source` imports names from. Parsing each in full would slow the start."""
    files = set()
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        path = _ROOT.joinpath(*module.split("."))
        # numba cannot compile the settings in: a kernel gets their values as arguments.
        for name in set(re.findall(r"\w+", names)) - {"Settings"}:
            choices = path.with_suffix(".py"), path / f"{name}.py", path / "__init__.py"
            files.update([file for file in choices if file.is_file()][:1])
    return frozenset(files)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. numba compiles apart for writable arrays, and messages bring both kinds."""
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


# Stands for None in a kernel's arguments, so that one compiled version serves both cases.
NO_COVARIANCES = read_only(np.empty((0, 0, 4), np.float32))
