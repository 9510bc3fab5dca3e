"""How closely the replay matches what the node published while the bag was recorded."""

from dataclasses import replace
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import SECOND, Mixture
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.core.mixing.resampling import resample

DIFFERENT = 0.5  # metres at any step, from which two first modes are not the same path
SETTLING = 10.0  # seconds in which a replay learns of each agent what a state does not hold
#: A second matches if this share of its first modes is within these metres. Timing moves a few.
_MOST, _CLOSE = 0.8, 0.1
_WAITING = 100  # frames of one side that are held for the other


class LiveMatch:
    """Pairs the two sides' frames by stamp. An agent that only one side has differs."""

    def __init__(self, topic: str) -> None:
        self.topic, self._paired = topic, 0
        self._frames = {"live": 0, "replayed": 0}
        self._waiting: dict[str, dict[int, Mixture]] = {side: {} for side in self._frames}
        self._first: int | None = None
        self._sums = np.zeros((2, 3))  # throughout and once settled: agents, differing, metres
        self._second = np.zeros(3)  # of the second so far: frames in both, agents, close ones
        self._began: int | None = None
        self.matched = False  # whether any second that had agents did
        self.astray = 0  # seconds since one last did

    def add(self, side: str, mixture: Mixture) -> None:
        if not self.topic:
            return
        self._frames[side] += 1
        self._first = mixture.stamp if self._first is None else self._first
        if side == "replayed":
            self._count_seconds(mixture.stamp)
        waiting, agents = self._waiting[side], np.arange(len(mixture.ids))
        bare = replace(mixture, covariances=None)
        waiting[mixture.stamp] = bare.take(agents, mixture.starts[:-1])
        if all(mixture.stamp in own for own in self._waiting.values()):
            settled = abs(mixture.stamp - self._first) >= SETTLING * SECOND
            live, replayed = (own.pop(mixture.stamp) for own in self._waiting.values())
            self._compare(live, replayed, settled)
        elif len(waiting) > _WAITING:
            del waiting[next(iter(waiting))]

    def summary(self) -> dict[str, Any] | None:
        """The JSON's `live`."""
        whole, settled = (
            {"count": int(n), "differing": differing / n if n else None, "metres": metres}
            for n, differing, metres in self._sums.tolist()
        )
        frames = {**self._frames, "both": self._paired}
        found = {"topic": self.topic, "frames": frames, **whole, "settled": settled}
        return found if self.topic else None

    def _count_seconds(self, stamp: int) -> None:
        if self._began is None:
            self._began = stamp
        elif abs(stamp - self._began) >= SECOND:
            frames, agents, close = self._second.tolist()
            self.astray = 0 if frames and close >= _MOST * agents else self.astray + 1
            self.matched |= bool(agents) and not self.astray
            self._began, self._second[:] = stamp, 0

    def _compare(self, live: Mixture, replayed: Mixture, settled: bool) -> None:
        self._paired += 1
        count, gaps = len(np.union1d(live.ids, replayed.ids)), np.empty(0)
        if len(live.ids) and len(replayed.ids):
            replayed = resample(replayed, live.stamp, live.time_step, live.steps)
            rows = find_unsorted(replayed.ids, live.ids)
            both, rows = rows >= 0, rows[rows >= 0]
            moves = live.means[both, :, :2] - replayed.means[rows, :, :2]
            moves = moves + (live.origins[both] - replayed.origins[rows])[:, None]
            gaps = np.linalg.norm(moves, axis=2).max(axis=1)
            gaps = gaps[np.isfinite(gaps)]
        self._second += 1, count, (gaps <= _CLOSE).sum()
        for sums in self._sums[: 1 + settled]:
            sums += count, count - (gaps <= DIFFERENT).sum(), 0
            sums[2] = gaps.max(initial=sums[2])
