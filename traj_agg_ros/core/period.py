"""The time between a source's frames, as measured from their stamps."""

from collections import deque
from statistics import median_low

_STEPS = 9  # periods: a median of this many ignores jitter, lost frames and pauses


class Period:
    def __init__(self) -> None:
        self.value = 0  # nanoseconds; 0 until two stamps have come
        self._newest: int | None = None
        self._steps: deque[int] = deque(maxlen=_STEPS)

    def add(self, stamp: int) -> None:
        if self._newest is not None and stamp > self._newest:
            self._steps.append(stamp - self._newest)
            self.value = median_low(self._steps)
        self._newest = stamp

    @property
    def shortest(self) -> int:
        """Of the last few steps, which is the source's own period even if most frames are lost."""
        return min(self._steps, default=0)

    def tolerance(self, most: int) -> int:
        """By how much two stamps of one frame may differ, so that two frames never pass for one."""
        return min(most, self.value * 4 // 10) if self.value else most
