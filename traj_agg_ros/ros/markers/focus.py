"""Where to look: a point that stays with the traffic, and moves as little as it can."""

import math

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array

_REACH = 45.0  # metres; an agent this far away counts for 0.6 of one at the focus
_SLACK = 15.0  # metres that the traffic's middle may wander before the focus follows
_EASE = 0.5  # seconds
_DESERTED = 0.2  # the focus jumps once it has less than this share of the busiest place's traffic
_CANDIDATES = 100


class Focus:
    def __init__(self) -> None:
        self.position = np.zeros(2)
        self._stamp: int | None = None

    def follow(self, stamp: int, positions: Array) -> None:
        if not len(positions):
            return
        places = np.vstack([self.position, positions[:: 1 + len(positions) // _CANDIDATES]])
        nearness = np.exp(-(((places[:, None] - positions) / _REACH) ** 2).sum(axis=2) / 2)
        traffic = nearness.sum(axis=1)
        if self._stamp is None or traffic[0] < _DESERTED * traffic.max():
            self.position = np.average(positions, axis=0, weights=nearness[traffic.argmax()])
        else:
            pull = np.average(positions, axis=0, weights=nearness[0]) - self.position
            excess = 1 - _SLACK / max(math.hypot(*pull), _SLACK)
            elapsed = abs(stamp - self._stamp) / SECOND
            self.position = self.position + pull * excess * min(elapsed / _EASE, 1.0)
        self._stamp = stamp
