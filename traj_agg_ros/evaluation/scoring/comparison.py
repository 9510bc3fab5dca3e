"""Which models are compared, and at which horizon.

Models are compared on the agent-frames that all of them predicted. One that would leave too few of
those is set apart, and is compared with the aggregate alone, on its own agent-frames.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.evaluation.scoring.ledger import Ledger
from traj_agg_ros.evaluation.scoring.manoeuvres import MANOEUVRES, NO_MANOEUVRE

_LEAST_COMMON = 0.15  # of the aggregate's agent-frames: 2 Hz beside 10 Hz is in, 1 Hz is apart
_LEAST_REACHING = 0.95  # of the common agent-frames must be predicted as far as the horizon
_SAMPLE = 20_000  # agent-frames, to decide by
EVERY_CLASS = -1


@dataclass(frozen=True)
class Comparison:
    """G tables: all classes and each class at each horizon, then each manoeuvre at the main one."""

    main: int  # the table of all classes at the main horizon
    horizons: Array  # float64 (G,)
    classes: Array  # int64 (G,), or EVERY_CLASS
    manoeuvres: Array  # int64 (G,), or NO_MANOEUVRE for all
    compared: Array  # bool (G, N + V): which experts and variants are in each

    @property
    def horizon(self) -> float:
        return float(self.horizons[self.main])


def plan_comparison(
    ledger: Ledger, horizons: tuple[float, ...], experts: int, variants: int, horizon: float
) -> Comparison:
    """`horizon` is the main one. At 0 it is the longest that the compared models all reach."""
    classes, known, reach = _sample(ledger, experts + variants)
    horizons = horizons or (0.0,)
    if not horizon:
        shortest = reach[:, _comparable(reach > 0, experts)].min(axis=1)
        for candidate in horizons:
            reaching = shortest[(shortest > 0) & (known >= candidate)] >= candidate
            if not horizon or (len(reaching) and reaching.mean() >= _LEAST_REACHING):
                horizon = candidate

    compared = [_comparable(reach >= seconds, experts) for seconds in horizons]
    main = horizons.index(horizon)
    for kind, (index, seconds) in product(AgentClass, enumerate(horizons)):
        answered = reach[classes == kind] >= seconds
        compared.append(_comparable(answered, experts) if answered.any() else compared[index])
    tables = [(seconds, EVERY_CLASS, NO_MANOEUVRE) for seconds in horizons]
    tables += [(seconds, kind, NO_MANOEUVRE) for kind, seconds in product(AgentClass, horizons)]
    tables += [(horizon, EVERY_CLASS, manoeuvre) for manoeuvre in range(len(MANOEUVRES))]
    compared += [compared[main]] * len(MANOEUVRES)
    ahead, kinds, manoeuvres = map(np.array, zip(*tables, strict=True))
    return Comparison(main, ahead.astype(float), kinds, manoeuvres, np.array(compared))


def _comparable(answered: Array, aggregate: int) -> Array:
    """The aggregate's column, and then the others by falling coverage, while enough is common."""
    chosen = np.arange(answered.shape[1]) == aggregate
    common = answered[:, aggregate]
    least = max(_LEAST_COMMON * common.sum(), 1)
    for column in np.argsort(-answered.sum(axis=0), kind="stable"):
        if (narrowed := common & answered[:, column]).sum() >= least:
            chosen[column], common = True, narrowed
    return chosen


def _sample(ledger: Ledger, models: int) -> tuple[Array, Array, Array]:
    # At random, since every nth frame would always hit or always miss a slower expert.
    random, share = np.random.default_rng(0), _SAMPLE / max(ledger.rows, 1)
    sample, size = np.empty((2 * _SAMPLE, 2 + models)), 0
    for frame in ledger.outlines():
        (kept,) = (random.random(len(frame.known)) < share).nonzero()
        new = sample[size : size + len(kept)]
        new[:, 0], new[:, 1], new[:, 2:] = frame.classes[kept], frame.known[kept], frame.reach[kept]
        size += len(kept)
    return sample[:size, 0], sample[:size, 1], sample[:size, 2:]
