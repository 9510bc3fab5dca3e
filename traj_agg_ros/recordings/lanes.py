"""A lane map, whichever format it came from. Points are complex numbers, x + iy."""

from dataclasses import dataclass, replace

import numpy as np

from traj_agg_ros.core.frames import Array


@dataclass(frozen=True, eq=False)
class Lane:
    """A piece of one lane. Its bounds run in the direction of travel."""

    left: Array
    right: Array
    successors: tuple[int, ...] = ()
    neighbours: tuple[int, ...] = ()  # beside it
    speed_limit: float = np.inf  # m/s
    signals: tuple[int, ...] = ()  # the ids under which its light's state may arrive
    stop: complex | None = None  # where to wait for that light; None is the lane's end

    def shifted(self, offset: complex) -> "Lane":
        stop = None if self.stop is None else self.stop + offset
        return replace(self, left=self.left + offset, right=self.right + offset, stop=stop)


LaneMap = dict[int, Lane]  # by id. A link to an id that is not in the map leads nowhere.


def distances_along(points: Array) -> Array:
    return np.r_[0, np.cumsum(np.abs(np.diff(points)))]


def joined(maps: list[LaneMap]) -> LaneMap:
    """One map of several whose ids may clash."""
    if len(maps) == 1:
        return maps[0]
    lanes: LaneMap = {}
    for part in maps:
        ids = {old: new for new, old in enumerate(part, len(lanes))}
        for old, lane in part.items():
            lanes[ids[old]] = replace(
                lane,
                successors=tuple(ids[key] for key in lane.successors if key in ids),
                neighbours=tuple(ids[key] for key in lane.neighbours if key in ids),
            )
    return lanes
