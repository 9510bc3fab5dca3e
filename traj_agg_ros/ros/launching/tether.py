"""Ties a process to its parent. As a program: `tether.py PARENT_PID COMMAND...`.

It imports nothing of ours, so that it costs a node's start next to nothing.
"""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def follow_parent(parent: int) -> None:
    """Get SIGTERM when the thread that started this process ends, even by SIGKILL."""
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != parent:
        os._exit(1)


def prefix() -> list[str]:
    """The words before a command that this process starts, for it to end when this one does."""
    return [sys.executable, "-I", "-S", __file__, str(os.getpid())]


if __name__ == "__main__":
    follow_parent(int(sys.argv[1]))
    try:
        os.execvp(sys.argv[2], sys.argv[2:])
    except OSError as error:
        sys.exit(f"{sys.argv[2]}: {error.strerror}")
