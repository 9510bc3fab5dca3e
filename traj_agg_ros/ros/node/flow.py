"""Notices an output that someone is waiting for, and that has stopped although its input flows."""

import time
from typing import Any

STALLED = 2.5  # wall seconds without a message


class Flow:
    def __init__(self, publisher: Any) -> None:
        self._publisher, self._since = publisher, time.monotonic()

    def note_message(self) -> None:
        self._since = time.monotonic()

    def fault(self, input_flows: bool) -> str:
        """A sentence if it has stopped, or an empty one. Call it about once a second."""
        if not (input_flows and self._publisher.get_subscription_count()):
            self._since = time.monotonic()
        if time.monotonic() - self._since <= STALLED:
            return ""
        return f"no output on {self._publisher.topic_name}, although its input flows"
