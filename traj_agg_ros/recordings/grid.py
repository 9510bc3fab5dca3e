"""Putting agents that were each sampled at their own times into shared frames."""

import logging

import numpy as np
import pandas as pd

from traj_agg_ros.core.agents import longest_gap
from traj_agg_ros.core.density import wrap
from traj_agg_ros.core.frames import SECOND, Array
from traj_agg_ros.errors import UserError

log = logging.getLogger(__name__)

_MOST_APART = 0.25  # of the steps between stamps. Drop-outs seldom take all of a frame's agents
_FEWEST_STEPS = 5  # to judge by
_MEASURES = ("x", "y", "heading", "vx", "vy")


def on_shared_stamps(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` are sorted by id and stamp. They stay as they are if their frames are whole."""
    stamps, ids = rows["stamp"].to_numpy(), rows["id"].to_numpy()
    (early,) = (ids[1:] == ids[:-1]).nonzero()  # each row that has a next one in its track
    if not _are_apart(stamps, early):
        return rows
    gaps = stamps[early + 1] - stamps[early]
    step = int(float(f"{np.median(gaps):.2g}"))
    joined = np.zeros(len(rows), bool)
    joined[early[gaps <= longest_gap(step)]] = True

    # Each row serves the grid's times from its own up to the next row's, or else only its own.
    since = stamps - stamps.min()
    until = np.where(joined, np.roll(since, -1), since + 1)
    first = -(-since // step)
    counts = -(-until // step) - first
    own = np.arange(len(rows)).repeat(counts)
    times = step * (first[own] + np.arange(len(own)) - (counts.cumsum() - counts)[own])
    share, later = (times - since[own]) / (until - since)[own], own + joined[own]

    placed = rows.iloc[own].assign(stamp=stamps.min() + times)
    for field in rows.columns.intersection(_MEASURES):
        values = rows[field].to_numpy(float)
        change = np.nan_to_num(values[later] - values[own])
        is_angle = field == "heading"
        moved = values[own] + share * (wrap(change) if is_angle else change)
        placed[field] = wrap(moved) if is_angle else moved
    lost = len(np.unique(ids)) - placed["id"].nunique()
    finding = f"{name}: its agents share no time stamps"
    if 2 * lost > len(np.unique(ids)):
        raise UserError(f"{finding}, and most tracks are too short to interpolate to shared ones")
    log.warning(
        "%s, so they are interpolated to frames %g s apart, from up to a step of the future%s",
        *(
            finding,
            step / SECOND,
            f". {lost} tracks lie between two frames, and are left out" * bool(lost),
        ),
    )
    return placed


def _are_apart(stamps: Array, early: Array) -> bool:
    """Whether two successive stamps often share no agent, though a track passes over both."""
    distinct, frames = np.unique(stamps, return_inverse=True)
    starts, ends = frames[early], frames[early + 1]
    passing = np.bincount(starts, minlength=len(distinct)) - np.bincount(
        ends, minlength=len(distinct)
    )
    spanned = int(np.count_nonzero(passing.cumsum()))
    apart = spanned - len(np.unique(starts[ends == starts + 1]))
    return apart >= _FEWEST_STEPS and apart > _MOST_APART * spanned
