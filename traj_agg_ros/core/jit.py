"""How numba compiles our kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """`numba.njit` with IEEE division, cached wherever there is a folder to write to."""
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy", **options))
    except RuntimeError:  # a read-only install with no home folder
        return cast(Function, numba.njit(function, error_model="numpy", **options))


def finite_kernel(function: Function) -> Function:
    """A kernel that meets only finite numbers, and whose sums may be reordered to vectorise."""
    return kernel(function, fastmath=True)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. numba compiles apart for writable arrays, and messages bring both kinds."""
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array
