"""When to start a node again that has ended, and when to give up on it."""

from traj_agg_ros import libraries

_FIRST_DELAY, _LONGEST_DELAY = 1.0, 30.0  # seconds
_HEALTHY = 60.0  # seconds: a node that ran this long starts with a clean record
_STARTING = 10.0  # seconds: one that ended sooner never got going
_REFUSED = 1  # the exit code of a node that says why it cannot start, however long that took
BROKE_DOWN = 70  # EX_SOFTWARE: that of one which did start, and asks to be started again
TRIES = 5


class Backoff:
    def __init__(self) -> None:
        self._delay, self._failed_starts = _FIRST_DELAY, 0

    def delay_after(self, lifetime: float, exit_code: int) -> float | None:
        """Seconds until the next start, or None after TRIES failed starts in a row."""
        if exit_code == libraries.EXIT_CODE:
            return None
        if lifetime >= _HEALTHY:
            self._delay = _FIRST_DELAY
        failed = lifetime < {_REFUSED: _HEALTHY, BROKE_DOWN: 0.0}.get(exit_code, _STARTING)
        self._failed_starts = self._failed_starts + 1 if failed else 0
        delay, self._delay = self._delay, min(2 * self._delay, _LONGEST_DELAY)
        return delay if self._failed_starts < TRIES else None


def why_given_up(exit_code: int) -> str:
    if exit_code == libraries.EXIT_CODE:
        return "gave up for want of a library; see above how to install it"
    return f"gave up after {TRIES} failed starts; see above why"
