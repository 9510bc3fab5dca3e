"""Hands the planner every path of its own predictor, with ours behind them.

The aggregate has those paths too, but on another grid, with probabilities that sum to 1, and only
if they came before its deadline. So they are taken from the predictor's own message.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core import limits
from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks
from traj_agg_ros.core.intake.transforms import frame_name
from traj_agg_ros.core.mixing.interpolation import SLACK, Interpolator
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.added import LEAST_PROBABILITY, added_paths
from traj_agg_ros.interfaces.autoware.incoming import from_now, poses_of
from traj_agg_ros.interfaces.autoware.outgoing import best_on_top, to_predicted


class Lateness(NamedTuple):
    """Of a message that goes out with a later frame than its own."""

    age: int  # nanoseconds
    tracked: Sequence[cdr.Object]  # the tracker's objects that it was made from, if we have them


class Guarded:
    """One message of the guarded predictor, without what no planner could use.

    `source` is the predictor's number in an aggregate's `sources`. Only objects with the `labels`
    get paths of ours beside the predictor's.
    """

    def __init__(self, message: cdr.PredictedObjects, source: int, labels: Collection[int]) -> None:
        self.message, self._source, self._labels = _sound(from_now(message)), source, labels
        self.is_delivered = False

    def with_ours(
        self,
        tracked: cdr.TrackedObjects,
        tracks: Tracks,
        ours: Sequence[Mixture],
        horizon: float,
        late: Lateness | None,
    ) -> cdr.PredictedObjects:
        """As `to_predicted`, but with this message's objects and paths ahead of any of ours."""
        if frame_name(self.message.frame_id) != frame_name(tracked.frame_id):
            return self.message
        theirs = self.message.objects
        own = _advanced(self.message.paths, late.age) if late else self.message.paths
        rows = {item.uuid: row for row, item in enumerate(theirs)}
        pairs = [rows.pop(item.uuid, -1) for item in tracked.objects]
        objects = self._objects(tracked.objects, pairs, late)
        kept = [own[row] if row >= 0 else [] for row in pairs]

        # Our paths, for the objects that the predictor has none for, or that may have more.
        is_guarded = np.array([bool(paths) for paths in kept], bool)
        is_open = np.array([self._takes_more(item) for item in objects], bool)
        guarded, open_ids = tracks.ids[is_guarded], tracks.ids[is_open]
        others = [self._candidates(mixture, guarded, open_ids) for mixture in ours]
        found = to_predicted(replace(tracked, objects=objects), tracks, others, horizon, is_guarded)
        added = added_paths(kept, found.paths)
        paths = [a + b if a else c for a, b, c in zip(kept, added, found.paths, strict=True)]

        # A predictor may remember objects that the tracker has lost.
        untracked = sorted(set(range(len(own))) - set(pairs))
        return replace(
            found,
            objects=objects + [theirs[row] for row in untracked],
            paths=paths + [own[row] for row in untracked],
        )

    def _objects(
        self, tracked: list[cdr.Object], pairs: list[int], late: Lateness | None
    ) -> list[cdr.Object]:
        """The predictor's own objects, since it may turn one or give it a speed.

        The planner needs that: it takes a low forward speed for standing. Of a late message, only
        such changes are kept, since the tracker's objects are newer.
        """
        earlier = {item.uuid: item for item in late.tracked} if late else {}
        objects = []
        for item, row in zip(tracked, pairs, strict=True):
            theirs = self.message.objects[row] if row >= 0 else item
            if not late:
                objects.append(theirs)
            elif item.uuid in earlier and cdr.is_same_motion(theirs, earlier[item.uuid]):
                objects.append(item)
            else:
                objects.append(cdr.placed_as(theirs, item))
        return objects

    def _takes_more(self, item: cdr.Object) -> bool:
        return item.label in self._labels and item.first_label in self._labels

    def _candidates(self, mixture: Mixture, guarded: Array, open_ids: Array) -> Mixture:
        """For the guarded agents, only an aggregate has any: the other experts' likely modes."""
        kept = ~np.isin(mixture.ids, guarded)[mixture.owners]
        if mixture.sources is not None:
            likely = mixture.probabilities >= LEAST_PROBABILITY
            likely &= mixture.sources != self._source
            kept |= likely & np.isin(mixture.ids, open_ids)[mixture.owners]
            mixture = best_on_top(mixture)
        return replace(mixture, sources=None).with_modes(kept)


def _sound(message: cdr.PredictedObjects) -> cdr.PredictedObjects:
    """Each bad path goes alone, where the aggregator would leave out its whole object."""
    paths = [path for paths in message.paths for path in paths]
    ends = np.cumsum([path.length for path in paths])
    wild_poses = np.flatnonzero(~(abs(poses_of(paths)) <= limits.MAX_COORDINATE)) // 7
    wild = {id(paths[index]) for index in np.unique(ends.searchsorted(wild_poses, "right"))}

    def is_sound(path: cdr.Path) -> bool:
        timed = limits.MIN_TIME_STEP <= path.time_step / SECOND <= limits.MAX_TIME_STEP
        placed = path.length > 0 and id(path) not in wild
        return placed and timed and 0 <= path.confidence < math.inf

    sound = [[*filter(is_sound, paths)] for paths in message.paths]
    placed = (abs(cdr.poses_and_twists(message.objects)[0]) <= limits.MAX_COORDINATE).all(axis=1)
    rows = np.flatnonzero(placed).tolist()
    return replace(
        message, objects=[message.objects[row] for row in rows], paths=[sound[row] for row in rows]
    )


def _advanced(paths: list[list[cdr.Path]], age: int) -> list[list[cdr.Path]]:
    """Each path without its first `age` nanoseconds, heights included.

    It ends where and when it did, at the speeds that it had. For that, its time step shrinks until
    whole steps fit what is left. A path that is all past stays at its end for one step.
    """
    flat = [path for own in paths for path in own]
    if not flat:
        return paths
    lengths = np.array([path.length for path in flat])
    time_steps = np.array([path.time_step for path in flat])
    starts = np.minimum(age / time_steps, lengths - 1)  # this and `left` are in a path's own steps
    left = lengths - 1 - starts
    steps = np.maximum(np.ceil(left - SLACK), 1).astype(np.int64)
    strides = np.where(left > SLACK, left / steps, 1)
    time_steps = np.rint(time_steps * strides).astype(np.int64)
    counts = np.minimum(steps + 1, lengths)

    # A quaternion and its negative are one orientation, so neighbours must agree in sign.
    poses = poses_of(flat).copy()
    flips = (poses[1:, 3:] * poses[:-1, 3:]).sum(axis=1) < 0
    poses[1:, 3:] *= np.where(flips, -1, 1).cumprod()[:, None]

    # Each new pose is interpolated as a row of its own, since the paths differ in length.
    owners, ends = np.arange(len(flat)).repeat(counts), counts.cumsum()
    places = starts[owners] + (np.arange(ends[-1]) - (ends - counts)[owners]) * strides[owners]
    firsts = lengths.cumsum() - lengths
    new = Interpolator(firsts[owners], lengths[owners], places[:, None]).values(poses)[:, 0]
    new[:, 3:] /= np.maximum(np.linalg.norm(new[:, 3:], axis=1, keepdims=True), 1e-9)
    parts = zip(flat, np.split(new, ends[:-1]), time_steps.tolist(), strict=True)
    advanced = (cdr.Path(part.tobytes(), step, path.confidence) for path, part, step in parts)
    return [[next(advanced) for _ in own] for own in paths]
