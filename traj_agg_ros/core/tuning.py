"""The tuned constants of the five steps, each with its unit and its reason.

None is a setting, since none depends on the site: a threshold is a multiple of a usual miss. They
are one table so that the study can take a mechanism out, and measure what it is worth.
"""

from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import Array


class Tuning(NamedTuple):
    # Each track's motion
    quick: float = 0.15  # s: a velocity over this shows the onset of braking
    steady: float = 0.5  # s: one over this averages a tracker's noise out
    slow: float = 2.0  # s: one over this spans a whole manoeuvre
    lags: float = 5.0  # under a steady acceleration, slow − steady is 4.3 times steady − quick
    hardest: float = 8.0  # m/s²: tyres allow no more, so a harder change is a step of the box
    noise_gate: float = 3.5  # times a track's mean noise, which noise alone next to never exceeds
    settling: float = 1.0  # s for which a new track tells too little of its motion
    creeping: float = 0.5  # m/s: a slower agent stands, as far as a tracker can tell
    half_lane: float = 1.8  # m to each side, within which another agent is in the way
    gap: float = 8.0  # m: at this plus the next, a leader has half of its influence
    headway: float = 1.5  # s, as drivers keep

    # Each expert's misses
    memory: float = 60.0  # s: about one cycle of a traffic light. Most learners share it
    first_guess: float = 0.3  # m/s: the miss of a fair predictor, until one has been measured
    growth: float = 1.5  # a miss grows with time to this power, as under random acceleration
    floor: float = 0.05  # m/s: smaller misses all count alike, so that nothing divides by 0
    outlier: float = 5.0  # usual misses: a larger one counts as this, so a fault sets no record

    # Correct
    ridge: float = 2.0  # m/s: less than a second of one agent's evidence
    leverage: float = 0.6  # s/m: a sample with large features counts for less
    bound: float = 3.0  # usual misses, by which a path may be shifted
    unusual: float = 5.0  # usual departures from constant velocity, from which a path is a warning
    trial: float = 0.8  # s over which a shift must have helped, so that a wrong one soon fades

    # Weigh
    kind_unit: float = 40.0  # usual misses: a kind's regret sums over many agents, so moves slowly
    agent_unit: float = 16.0  # usual misses: one such miss gives an agent's learner its full step
    repeats: float = 4.0  # of each of an agent's rounds, so that a large miss tells within a second
    loyalty: float = 1.5  # times the weight of an agent's leading expert, so that no tie flickers
    merit: float = 4.0  # a power: an expert with twice the least miss keeps 1/16 of its `openness`

    # Reduce
    near: float = 3.0  # usual misses of the best expert: nearer paths are one manoeuvre
    shifts: float = 2.0  # rounds of mean shift, after which the first mode hardly moves
    weighty: float = 0.2  # the weight from which an expert's top path is kept, so at most five are
    kept: float = 0.5  # of that path's probability, so that its corrected twin can still lead
    likely: float = 0.1  # or this probability, at which planners commonly take a mode seriously
    cover: float = 0.5  # of its usual miss: a pick that near stands for that path
    leeway: float = 0.75  # of its usual miss: steadying may take the pick that far, and no further
    distinct: float = 0.3  # radii²: a mode that would add more variance to a pick stays apart

    # Steady
    price: float = 0.15  # m of error that a metre less of jitter is worth to a planner
    most_lean: float = 0.8  # of the way to the last path, which forgets it in half a second

    # Calibrate
    scale_memory: float = 20.0  # s, which holds some of the rare large errors
    scale_prior: float = 10.0  # samples that hold a scale at that of the lead time before
    narrowest: float = 1e-3  # times a variance: an agent that stands still would shrink it to 0
    wild: float = 100.0  # times its variance: a larger squared error counts as this
    steering: float = 3.0  # the most factor either way. A larger error is the likelihood's to mend
    changed: float = 2.5  # in the mean log of squared errors, which traffic alone does not reach


_ROW = np.dtype((np.record, [(name, float) for name in Tuning._fields]))


def as_table(tuning: Tuning) -> Array:
    """An array whose one row reads like `tuning`. A kernel takes it ten times faster."""
    return np.array([tuning], _ROW)
