"""Ties each predicted agent to a tracked one: by its id, or else by where its paths start."""

import math
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.intake.path_states import mean_states_at, states_at
from traj_agg_ros.core.intake.recent import RecentTracks
from traj_agg_ros.core.jit import kernel, read_only
from traj_agg_ros.core.problems import Report, report_agents

_FAR = 5.0  # m: more than a tracker's box and a model's first step can be off together
_FAR_PER_SECOND = 10.0  # m for each second of the time step, which a poor model can be off by
_GATE = 2.0  # m from a path's start to the agent that it is matched to: about half a lane
_DROPOUT = SECOND  # ns: an id that was tracked this lately is still the tracker's
_COLUMN = 2.0**27  # cells in a column of the grid, which is more than coordinates allow


def furthest_start(time_step: float) -> float:
    """Metres that no first step can cover, even at 100 m/s and with 20 m of error."""
    return 20 + 100 * time_step


def match(answer: Mixture, tracks: Tracks, recent: RecentTracks, report: Report) -> Mixture:
    """`answer` under the tracker's ids, without what belongs to no agent of `tracks`."""
    same_ids = answer.ids.tobytes() == tracks.ids.tobytes()
    rows = None if same_ids else find_unsorted(tracks.ids, answer.ids)
    positions = tracks.poses if rows is None else take_rows(tracks.poses, rows, math.nan)
    offsets, limit = answer.origins - positions[:, :2], _FAR + _FAR_PER_SECOND * answer.time_step
    near = np.empty(len(answer.means), bool)
    if _first_points_near(read_only(answer.means), answer.mode_counts, offsets, limit, near):
        return answer

    # A first point may be a long step away. What counts is where the path comes from.
    owners = answer.owners
    starts = answer.origins[owners] + states_at(answer, tracks.stamp)[:, :2]
    near |= np.hypot(*(starts - positions[owners, :2]).T) <= limit
    # An agent with the right id and origin is only predicted badly, if it can get there at all.
    poor = (np.hypot(*offsets.T) <= _GATE) & (answer.sums(near * answer.probabilities) == 0)
    near |= poor[owners] & (np.hypot(*answer.means[:, 0, :2].T) <= furthest_start(answer.time_step))
    unknown = np.isnan(positions[:, 0])
    if unknown.any():
        near |= (unknown & np.isin(answer.ids, recent.ids_since(tracks.stamp - _DROPOUT)))[owners]

    ids, tied = answer.ids, answer.sums(near * answer.probabilities) > 0
    if not tied.all():
        centres = answer.origins + mean_states_at(answer, tracks.stamp)[:, :2]
        found = _match_the_rest(answer.ids, tied, centres, tracks)
        ids = np.where(found >= 0, take_rows(tracks.ids, found, 0), ids)
        displaced = np.isin(answer.ids, ids[found >= 0])
        around = np.hypot(*(starts - centres[owners]).T) <= limit
        near = np.where(found[owners] >= 0, around, near & ~displaced[owners])

    counts = answer.sums(near)
    unknown &= counts == 0
    cause = "no tracked agent has its id or its position"
    report_agents(report, "unknown_id", cause, answer.ids[unknown])
    far = (counts < answer.mode_counts) & ~unknown
    report_agents(report, "far_start", f"a mode starts over {limit:g} m from it", answer.ids[far])
    return _keep_modes(replace(answer, ids=ids), near)


def _match_the_rest(ids: Array, tied: Array, centres: Array, tracks: Tracks) -> Array:
    """For each agent that is to be matched by position, its row in `tracks`. Otherwise −1."""
    found = by_position(centres, tracks.poses[:, :2])
    # If most need it, the expert numbers agents itself, and the ids that fit do so by chance.
    if (found[~tied] >= 0).sum() * 2 < len(ids):
        found[tied | np.isin(take_rows(tracks.ids, found, 0), ids[tied])] = -1
    return found


def _keep_modes(answer: Mixture, kept: Array) -> Mixture:
    """With only these modes, which share the probability. An agent that has none left goes."""
    masses = answer.sums(kept * answer.probabilities)[answer.owners]
    kept = kept & (masses > 0)
    shared = (kept * answer.probabilities / np.where(kept, masses, 1)).astype(np.float32)
    return replace(answer, probabilities=shared).with_modes(kept)


def by_position(starts: Array, tracked: Array) -> Array:
    """For each start, the agent within the gate if each is the other's nearest, or −1."""
    forth, back = _nearest(starts, tracked), _nearest(tracked, starts)
    return np.where(take_rows(back, forth, -1) == np.arange(len(starts)), forth, -1)


def _nearest(points: Array, others: Array) -> Array:
    """Through a grid of cells as wide as the gate, so that the cost stays near linear."""
    cells, other_cells = (np.floor(xy / _GATE) @ [_COLUMN, 1] for xy in (points, others))
    order = other_cells.argsort(kind="stable")
    middles = cells[:, None] + [-_COLUMN, 0, _COLUMN]  # of the three columns round each point
    spans = other_cells[order].searchsorted(middles[..., None] + [-1, 2])
    nearest = np.full(len(points), -1)
    _find_nearest(points.copy(), others.take(order, axis=0), spans, nearest)
    return take_rows(order, nearest, -1)


@kernel
def _first_points_near(
    means: Array, counts: Array, offsets: Array, limit: float, near: Array
) -> bool:
    """Fill `near` for each mode, and tell whether all are. An offset of NaN is not near."""
    mode, everywhere = 0, True
    for agent in range(len(counts)):
        for _ in range(counts[agent]):
            dx, dy = offsets[agent, 0] + means[mode, 0, 0], offsets[agent, 1] + means[mode, 0, 1]
            near[mode] = dx * dx + dy * dy <= limit * limit
            everywhere &= near[mode]
            mode += 1
    return everywhere


@kernel
def _find_nearest(points: Array, others: Array, spans: Array, nearest: Array) -> None:
    for row in range(len(points)):
        least = _GATE * _GATE
        for span in spans[row]:
            for other in range(span[0], span[1]):
                dx, dy = points[row, 0] - others[other, 0], points[row, 1] - others[other, 1]
                if dx * dx + dy * dy < least:
                    nearest[row], least = other, dx * dx + dy * dy
