"""Turning round the headings that point backwards.

A tracker sees a box, and can take its back for its front, for one frame or for a whole track.
A row is mended from itself and earlier rows alone, because it becomes an expert's input: anything
taken from a later row would be a glimpse of the future.

Rows here are sorted by id and then by stamp.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, AgentClass, Array

_SPAN = 10  # rows over which motion is measured, to see through noise
_LONGEST_GAP = 0.55  # seconds: in longer, an agent may really have turned round
_HALF_TURN = np.radians(135)  # nothing turns this far between two frames
_REVERSING = 3.0  # m/s: a slower vehicle may really be going backwards
_WALKING = 0.5  # m/s: pedestrians and riders do not reverse
_NEVER_REVERSE = (AgentClass.PEDESTRIAN, AgentClass.BICYCLE, AgentClass.MOTORCYCLE)


def _travel(rows: pd.DataFrame) -> Array:
    """Each row's velocity since the row before, as x + iy. NaN at a start or after a gap."""
    seconds = np.diff(rows["stamp"].to_numpy()) / SECOND
    ids = rows["id"].to_numpy()
    seconds[(ids[1:] != ids[:-1]) | (seconds <= 0) | (seconds > _LONGEST_GAP)] = np.inf
    moves = np.diff(rows["x"].to_numpy() + 1j * rows["y"].to_numpy()) / seconds
    return np.r_[np.nan, np.where(np.isinf(seconds), np.nan, moves)]


def velocities_of(rows: pd.DataFrame, back: int, ahead: int = 0) -> Array:
    """x + iy, from so many rows `back` to so many `ahead`. NaN where a track has no other row."""
    ids, index = rows["id"].to_numpy(), np.arange(len(rows))
    before = np.maximum(index - back, np.searchsorted(ids, ids, "left"))
    after = np.minimum(index + ahead, np.searchsorted(ids, ids, "right") - 1)
    places, stamps = rows["x"].to_numpy() + 1j * rows["y"].to_numpy(), rows["stamp"].to_numpy()
    seconds = (stamps[after] - stamps[before]) / SECOND
    with np.errstate(invalid="ignore", divide="ignore"):
        return (places[after] - places[before]) / seconds


def moving_forwards(rows: pd.DataFrame) -> pd.DataFrame:
    """`rows`, with the velocities turned round that came from a backwards heading."""
    stated, motion = rows["vx"].to_numpy() + 1j * rows["vy"].to_numpy(), velocities_of(rows, _SPAN)
    moving = np.minimum(np.abs(stated), np.abs(motion)) > 2 * _WALKING
    opposed = np.abs(np.angle(stated * motion.conj())) > _HALF_TURN
    # The last step must be opposed too, or the agent has really just turned back.
    opposed &= (stated * velocities_of(rows, 1).conj()).real <= 0
    signs = np.where(moving & opposed, -1, 1)
    return rows.assign(vx=rows["vx"] * signs, vy=rows["vy"] * signs)


def facing_forwards(rows: pd.DataFrame) -> Array:
    """The mended headings. A track that starts backwards is turned once its motion shows that."""
    headings = rows["heading"].to_numpy(float, copy=True)
    known = np.isfinite(headings)
    headings[~known] = np.nan
    if not known.any():
        return headings
    rows, given = rows[known], headings[known]
    velocity = _travel(rows)
    least = np.full(len(rows), _REVERSING)
    if "class" in rows:
        least[rows["class"].isin(_NEVER_REVERSE).to_numpy()] = _WALKING

    half_turns = np.abs(wrap(np.diff(given, prepend=given[0]))) > _HALF_TURN
    forwards = np.nan_to_num((velocity * np.exp(-1j * given)).real)
    turned = np.zeros(len(rows), bool)
    for start, end in pairwise([*np.flatnonzero(np.isnan(velocity)), len(rows)]):
        part = slice(start, end)
        # Undo the sudden half turns, which leaves an unbroken stretch wholly right or wholly wrong.
        undone = np.cumsum(np.r_[False, half_turns[start + 1 : end]]) % 2 == 1
        speeds = np.where(undone, -forwards[part], forwards[part])
        turned[part] = undone ^ _is_backwards(speeds, least[start], undone)
    headings[known] = wrap(given + np.pi * turned)
    return headings


def _is_backwards(speeds: Array, least: float, undone: Array) -> Array:
    """For each row of a stretch, whether the rows so far show that the stretch faces backwards."""
    # Means over several frames, since one frame's noise can look like speed.
    means = np.convolve(speeds, np.ones(_SPAN) / _SPAN)[: len(speeds)]
    evidence, index = np.where(np.abs(means) > least, means, 0), np.arange(len(speeds))
    # Each half turn starts a new count, since it may have been real: a walker who goes back.
    starts = np.maximum.accumulate(index * np.diff(undone, prepend=False))
    totals = np.cumsum(evidence)
    votes = totals - np.r_[0, totals][starts]
    votes = votes[np.maximum.accumulate(index * (votes != 0))]  # the last verdict stands
    # Until the motion tells, side with most of the rows, or with the first.
    return np.where(votes != 0, votes < 0, 2 * np.cumsum(undone) > index + 1)
