"""Checking a table's units against how its agents move. Rows are sorted by id and stamp."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import SECOND, AgentClass, Array
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.tables.columns import DEGREE, FOOT, Column, columns_flag, units_advice

log = logging.getLogger(__name__)

_MOVING = 1.0  # m/s
_FASTEST = 120.0  # m/s
# What a quarter of a file's agents do not exceed, in m/s, unless its time is misread.
_BRISK = {AgentClass.PEDESTRIAN: 7.0, AgentClass.BICYCLE: 17.0}
_BRISK_TRAFFIC = 45.0
_FRAME_COUNTS = 33  # ms: a whole step below this could as well be so many frames of a video
_LONGEST, _WIDEST, _SHORTEST_CAR = 40.0, 3.0, 2.0  # metres
_ENOUGH = 5  # moving rows to judge by
_ALONG = np.radians(20)  # the median angle between a sound heading and the motion is far less
_LEANING = 0.1  # the mean cosine of twice that angle, above which noisy headings follow the motion
_ANGLES = {
    "rad": "radians from x towards y",
    "deg": "degrees from x towards y",
    "compass": "degrees clockwise from north",
}


def check_speeds(
    path: Path, rows: pd.DataFrame, motion: Array, columns: Mapping[str, Column]
) -> None:
    time, x, y = (columns[field].name for field in ("time", "x", "y"))
    speeds = np.abs(motion[np.isfinite(motion) & (motion != 0)])
    if len(speeds) < _ENOUGH:
        return
    usual = np.quantile(speeds, 0.75)
    if usual > _FASTEST or (usual < 0.002 and columns["x"].scale is None):
        raise UserError(
            f"{path}: agents move at {usual:.3g} m/s. Are {x!r} and {y!r} metres, not degrees or "
            f"millimetres, and is {time!r} read in the right unit? State the true ones with "
            f"{units_advice(columns, 'x', 'y')}, or {units_advice(columns, 'time')}"
        )
    if "vx" not in columns:
        return
    stated = rows["vx"].to_numpy() + 1j * rows["vy"].to_numpy()
    moving = np.isfinite(motion) & (np.abs(stated) > _MOVING)
    if moving.sum() < _ENOUGH:
        return
    ratios = motion[moving] / stated[moving]
    size, angle = np.median(np.abs(ratios)), np.median(np.abs(np.angle(ratios**2))) / 2
    vx, vy = columns["vx"].name, columns["vy"].name
    finding = (
        f"{path}: by {x!r}, {y!r} and {time!r}, agents move {size:.3g} times as fast as {vx!r} and "
        f"{vy!r} say, and {np.degrees(angle):.0f}° off. Leave the velocities out with "
        "--columns vx=,vy="
    )
    # Every mix-up of units is a factor above 2. Less than that is a poor tracker.
    if not 0.5 < size < 2 or angle > _ALONG:
        raise UserError(
            f"{finding} or state the true units with {units_advice(columns, 'vx', 'vy')}, or "
            f"{units_advice(columns, 'time')}"
        )
    if not 0.8 < size < 1.25:
        log.warning("%s", finding)


def check_guessed_time(path: Path, rows: pd.DataFrame, motion: Array, time: Column) -> None:
    """Frame numbers in steps of 10 look like milliseconds, until agents are seen to fly."""
    if "vx" in rows and (np.hypot(rows["vx"], rows["vy"]) > _MOVING).sum() >= _ENOUGH:
        return  # the file's own velocities have borne the guess out
    moving = np.isfinite(motion) & (motion != 0)
    if moving.sum() < _ENOUGH:
        return
    speeds, limits = np.abs(motion[moving]), np.full(moving.sum(), _BRISK_TRAFFIC)
    for kind, limit in _BRISK.items() if "class" in rows else ():
        limits[rows["class"].to_numpy()[moving] == kind] = limit
    stamps = rows.groupby("id")["stamp"]
    step, lives = stamps.diff().median() / 1e6, (stamps.max() - stamps.min()) / SECOND
    could_count = step < _FRAME_COUNTS and not (rows["stamp"] % 10**6).any()
    finding = (
        f"{path}: column {time.name!r} has no unit. If its steps are {step:g} ms, agents move at "
        f"{np.quantile(speeds, 0.75):.3g} m/s and are seen for {lives.median():.3g} s. Give its "
        f"frame rate or its unit with {units_advice({'time': time}, 'time')}"
    )
    fleeting = could_count and len(lives) >= 20 and lives.quantile(0.75) < 1
    if fleeting or np.quantile(speeds / limits, 0.75) > 1:
        raise UserError(finding)
    if could_count:
        log.warning("%s", finding)


def check_sizes(path: Path, rows: pd.DataFrame, columns: Mapping[str, Column]) -> None:
    length, width = columns["length"].name, columns["width"].name
    if (rows["length"] > _LONGEST).mean() > 0.5:
        raise UserError(
            f"{path}: most agents are over {_LONGEST:g} m long. Leave the sizes out with "
            "--columns length=,width= or state their unit with "
            + units_advice(columns, "length", "width")
        )
    is_car = rows["class"].to_numpy() == AgentClass.CAR if "class" in rows else []
    if columns["length"].scale == FOOT and rows["length"].iloc[is_car].median() < _SHORTEST_CAR:
        metric = {field: f"{columns[field].name}:m" for field in ("x", "y", "length", "width")}
        raise UserError(
            f"{path}: read in feet, most cars are under {_SHORTEST_CAR:g} m long. If the file is "
            f"in metres, use {columns_flag(**metric)}"
        )
    if (rows["width"] > np.maximum(rows["length"], _WIDEST)).mean() > 0.5:
        raise UserError(
            f"{path}: most agents are over {_WIDEST:g} m wide, and wider than they are long. If "
            f"the columns are the other way round, use {columns_flag(length=width, width=length)}"
        )


def radians_of(path: Path, column: Column, values: Array, motion: Array) -> Array:
    """Headings from x towards y. With no unit stated, the one that fits the motion is taken.

    A stated unit stands even if the headings are noisy, unless another one clearly fits.
    """
    moving = np.isfinite(values) & np.isfinite(motion) & (np.abs(motion) > _MOVING)
    readings = {"rad": values, "deg": np.radians(values), "compass": np.radians(90 - values)}
    stated = {1.0: "rad", DEGREE: "deg", -DEGREE: "compass"}.get(column.scale or 0)
    is_large = bool((np.abs(values) > 2 * np.pi + 0.01).any())
    finding = f"{path}: the agents' motion does not bear out column {column.name!r}"
    leave_out = f"leave it out with {columns_flag(heading='')}"

    def refusal(unit: str) -> UserError:
        flag = columns_flag(heading=f"{column.name}:{unit}")
        return UserError(
            f"{finding} as it is read. If it holds {_ANGLES[unit]}, say so with {flag} or else "
            f"{leave_out}"
        )

    if moving.sum() < _ENOUGH:
        if is_large and not stated:
            raise refusal("deg")
        return readings[stated or "rad"]
    # Doubled, so that a heading which points backwards fits too.
    turns = {u: np.exp(2j * (r[moving] - np.angle(motion[moving]))) for u, r in readings.items()}
    misfit = {u: np.quantile(np.abs(np.angle(turn)), 0.6) / 2 for u, turn in turns.items()}
    unit = stated or ("deg" if misfit["deg"] < misfit["rad"] / 3 else "rad")
    if misfit[unit] < _ALONG:
        return readings[unit]
    # Radians that are read as degrees hardly vary, so on a straight road they would fit by chance.
    best = min(misfit, key=lambda u: misfit[u]) if is_large else "rad"
    if stated and misfit[best] >= _ALONG and turns[stated].real.mean() > _LEANING:
        log.warning(
            "%s: column %r is noisy, and often over %.0f° off the motion. It is read as it is. You "
            "can %s",
            *(path, column.name, np.degrees(misfit[stated]), leave_out),
        )
        return readings[stated]
    if misfit[best] < _ALONG or turns[best].real.mean() > _LEANING:
        raise refusal(best)
    raise UserError(f"{finding} as a heading in any unit, so {leave_out}")
