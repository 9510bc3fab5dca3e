"""Keeps the allocator and the garbage collector out of a frame's latency."""

import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def settle_memory() -> None:
    """Call it once, after warming up."""
    gc.freeze()  # or each full collection would walk all of numba's and torch's objects
    if platform.libc_ver()[0] == "glibc":
        # By default a frame's freed megabytes go back to the kernel, to be faulted in again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
