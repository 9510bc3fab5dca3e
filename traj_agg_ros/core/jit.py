"""How numba compiles our kernels."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """`numba.njit` with IEEE division, cached wherever there is a folder to write to."""
    # numba checks only a kernel's own file, yet compiles its callees into it. The cache goes by
    # name, so this keeps an upgrade from running old code.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename).parent):08x}"
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy", **options))
    except RuntimeError:  # a read-only install with no home folder
        return cast(Function, numba.njit(function, error_model="numpy", **options))


def finite_kernel(function: Function) -> Function:
    """A kernel that meets only finite numbers, and whose sums may be reordered to vectorise."""
    return kernel(function, fastmath=True)


def inlined_kernel(function: Function) -> Function:
    """A kernel for an inner loop. A call passes each array as ten or so values, which adds up."""
    return kernel(function, forceinline=True)


@cache
def _checksum(folder: Path) -> int:
    """Of the code that a kernel in `folder` can call: its neighbours', and the core's."""
    files = {*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}
    return zlib.crc32(b"".join(file.read_bytes() for file in sorted(files)))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. numba compiles apart for writable arrays, and messages bring both kinds."""
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


# Stands for None in a kernel's arguments, so that one compiled version serves both cases.
NO_COVARIANCES = read_only(np.empty((0, 0, 4), np.float32))
