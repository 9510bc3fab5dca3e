"""From a table with one row for each agent and instant to a Recording. Every reader ends here."""

import logging
import re
from collections.abc import Sequence
from itertools import count, pairwise
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import SECOND, Array, Signals, Tracks
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.classes import LEFT_OUT
from traj_agg_ros.recordings.grid import on_shared_stamps
from traj_agg_ros.recordings.headings import facing_forwards, moving_forwards
from traj_agg_ros.recordings.recording import Recording

log = logging.getLogger(__name__)

_WHOLE = re.compile(r"(\d{1,20})([.,]0{1,2})?")
_SAME_PLACE = 1e-3  # metres
_FEW_ROWS, _FEW_SHARE = 2, 0.05  # of rows that put an agent in a second place


class NoTracks(UserError):
    """A scene has no agent at all."""


def ids_of(labels: pd.Series) -> Array:
    """Whole numbers stay as they are. Other labels, such as P12, get numbers that are unused."""
    codes, words = pd.factorize(labels.astype(object).fillna("").astype(str), sort=True)
    matches = [_WHOLE.fullmatch(normalize("NFKC", word)) for word in words]
    numbers = [int(match[1]) if match and int(match[1]) < 2**64 else None for match in matches]
    taken = set(numbers)
    unused = (number for number in count(1) if number not in taken)
    return np.array([next(unused) if n is None else n for n in numbers], np.uint64)[codes]


def from_rows(name: str, rows: pd.DataFrame, signals: Sequence[Signals] = ()) -> Recording:
    """Sort the rows, drop the repeats, mend the headings and cut them into frames.

    The columns are `stamp` (ns), `id`, `x` and `y`, and any of `heading`, `class`, `vx` with `vy`,
    and `length` with `width`, in SI units. `name` is the file's path, for messages.
    """
    if "class" in rows:
        rows = rows[rows["class"] != LEFT_OUT]
    placed = np.isfinite(rows[["x", "y"]].to_numpy(float)).all(axis=1)
    if not placed.all():
        log.warning("%s: %d rows have no position, and are left out", name, (~placed).sum())
        rows = rows[placed]
    if rows.empty:
        raise NoTracks(f"{name} holds no tracks")
    rows = _without_repeats(name, rows.sort_values(["id", "stamp"], kind="stable"))
    rows = rows.assign(heading=facing_forwards(rows) if "heading" in rows else np.nan)
    if "vx" in rows:
        rows = moving_forwards(rows)
    rows = on_shared_stamps(name, rows).sort_values("stamp", kind="stable")

    def array(columns: list[str], dtype: type) -> Array:
        return np.ascontiguousarray(rows[columns].to_numpy(dtype))

    fields = {"ids": rows["id"].to_numpy(np.uint64), "poses": array(["x", "y", "heading"], float)}
    if "class" in rows:
        fields["classes"] = rows["class"].to_numpy(np.uint8)
    if "vx" in rows:
        fields["velocities"] = array(["vx", "vy"], np.float32)
    if "length" in rows:
        fields["sizes"] = array(["length", "width"], np.float32)
    stamps, starts = np.unique(rows["stamp"].to_numpy(), return_index=True)
    frames = [
        Tracks(int(stamp), frame_id="map", **{key: v[start:end] for key, v in fields.items()})
        for stamp, (start, end) in zip(stamps, pairwise([*starts, len(rows)]), strict=True)
    ]
    return Recording(Path(name).name, frames, signals)


def _without_repeats(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each agent and time. Of rows that differ, the one nearest the track is kept."""
    repeated = rows.duplicated(["id", "stamp"]).to_numpy()
    places = rows["x"].to_numpy() + 1j * rows["y"].to_numpy()
    clash = repeated & (np.abs(np.diff(places, prepend=places[0])) > _SAME_PLACE)
    if not clash.any():
        return rows[~repeated]
    ids, stamps = rows["id"].to_numpy(), rows["stamp"].to_numpy()
    finding = (
        f"{name}: agent {ids[clash][0]} is in two places at time {stamps[clash][0] / SECOND:.3f} s "
        f"(such rows: {clash.sum()} of {len(rows)})"
    )
    if clash.sum() > max(_FEW_ROWS, _FEW_SHARE * len(rows)):
        raise UserError(f"{finding}. Are times or ids rounded, or do several recordings share ids?")
    log.warning(
        "%s. Of each pair, the row nearest its track so far is kept. Where a track has only just "
        "begun, later rows decide, so the future is used",
        finding,
    )

    instants = np.cumsum(~repeated)
    doubtful, misses = np.isin(instants, instants[clash]), np.zeros(len(rows))
    for agent in np.unique(ids[clash]):
        track = np.arange(ids.searchsorted(agent, "left"), ids.searchsorted(agent, "right"))
        unsure, sure = track[doubtful[track]], track[~doubtful[track]]
        if len(sure) > 1:  # from the line through the two rows before it, or else the first two
            last = (stamps[sure].searchsorted(stamps[unsure]) - 1).clip(1)
            early, late = sure[last - 1], sure[last]
            share = (stamps[unsure] - stamps[early]) / (stamps[late] - stamps[early])
            expected = places[early] + share * (places[late] - places[early])
            misses[unsure] = np.abs(places[unsure] - expected)
    return rows.iloc[np.lexsort((misses, instants))[~repeated]]
