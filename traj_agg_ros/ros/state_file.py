"""Keeps what the aggregator has learned in a file, without ever making it wait for the disk."""

import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path

from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.state import State, load_state, save_state
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.snapshot import unlisted_experts


class StateFile:
    def __init__(self, path: str, aggregator: Aggregator) -> None:
        self.path = Path(path).expanduser().absolute()
        self.fault = ""  # why the last write failed
        self.unlisted = ""  # says which of the file's experts are no longer configured
        self.saves = 0
        self._aggregator = aggregator
        self._thread = ThreadPoolExecutor(1)
        self._last: Future[str] | None = None
        self._written: State | None = None
        self._blocked = False  # by a file that must not be overwritten
        if self.path.is_dir():
            raise UserError(f"`state_file` must name a file, and {self.path} is a folder")

    def restore(self) -> bool:
        """Whether there was a state to go on from. An unusable file is set aside, and raises."""
        try:
            self._aggregator.restore(state := load_state(self.path))
        except (FileNotFoundError, NotADirectoryError):
            return False
        except (UserError, OSError) as error:
            cause = str(error).removeprefix(f"{self.path}: ")
            raise UserError(f"{cause}; {self._set_aside()}") from None
        self.unlisted = unlisted_experts(state, self._aggregator.experts)
        return True

    def save(self) -> Future[str]:
        """Start a write. Its result is why it failed, or empty."""
        self._last = self._thread.submit(self._write, self._aggregator.state())
        return self._last

    def save_if_changed(self) -> None:
        """Spares flash memory while parked, and queues nothing behind a disk that hangs."""
        if (self._last is None or self._last.done()) and self._aggregator.state() != self._written:
            self.save()

    def close(self) -> None:
        self.save()
        self._thread.shutdown()

    def _write(self, state: State) -> str:
        try:
            if self._blocked:
                return self.fault
            save_state(self.path, state)
        except OSError as error:
            self.fault = f"not saved: {error.strerror}"
        else:
            self.fault, self._written = "", state
            self.saves += 1
        return self.fault

    def _set_aside(self) -> str:
        target = Path(os.path.realpath(self.path))  # a symbolic link stays as it is
        stem = f"{target}.unusable-{time.strftime('%Y%m%d-%H%M%S')}"
        aside = next(path for n in count() if not (path := Path(f"{stem}-{n}")).exists())
        try:
            target.rename(aside)
        except OSError as error:
            self._blocked = True
            self.fault = f"not saved: the unusable file could not be set aside ({error.strerror})"
            return "starting afresh"
        return f"starting afresh, and the file is now {aside}"
