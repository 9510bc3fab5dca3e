"""The tree of coordinate frames that /tf and /tf_static describe, and look-ups in it, as in tf2."""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Transforms
from traj_agg_ros.core.limits import MAX_COORDINATE
from traj_agg_ros.core.period import Period
from traj_agg_ros.core.problems import Report
from traj_agg_ros.core.rigid import rotation_matrices

_KEPT = 10 * SECOND  # ns of each transform, as tf2 keeps
_MOST_SAMPLES = _MOST_FRAMES = 10_000  # far above real use; they bound the memory
_OVERRUN = SECOND // 5  # ns of extrapolation, in which hard braking adds under 0.2 m
_MOST_RUNS = 4  # of a link: the present one, and room for stray stamps that must not push it out


class NoTransformError(Exception):
    """Says why there is none."""


def frame_name(frame_id: str) -> str:
    """ROS 1 wrote `/map` for `map`."""
    return frame_id.lstrip("/")


@dataclass(slots=True)
class _Run:
    """The last `_KEPT` of a link's transforms, in order of their stamps however they came."""

    stamps: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)  # x, y, z and a unit quaternion
    period: Period = field(default_factory=Period)
    #: The last to come, as long as each was far behind the newest.
    late: deque[tuple[int, Array]] = field(default_factory=lambda: deque(maxlen=_MOST_SAMPLES))

    @property
    def overrun(self) -> int:
        """How far it may be extrapolated."""
        return max(_OVERRUN, self.period.value * 3 // 2)

    def beyond(self, stamp: int) -> int:
        return max(self.stamps[0] - stamp, stamp - self.stamps[-1])

    def takes(self, stamp: int) -> bool:
        return abs(stamp - self.stamps[-1]) <= _KEPT

    def insert(self, stamp: int, pose: Array) -> None:
        index = bisect_left(self.stamps, stamp)
        own = slice(index, index + (self.stamps[index : index + 1] == [stamp]))
        self.stamps[own], self.poses[own] = [stamp], [pose]
        self.period.add(self.stamps[-1])
        if stamp < self.stamps[-1] - _OVERRUN:
            self.late.append((stamp, pose))
        else:
            self.late.clear()
        expired = bisect_left(self.stamps, self.stamps[-1] - _KEPT)
        old = max(expired, len(self.stamps) - _MOST_SAMPLES)
        del self.stamps[:old], self.poses[:old]


@dataclass(slots=True)
class _Link:
    """tf2 drops a transform that is over `_KEPT` old. Here it starts a run of its own, so that a
    bag can loop without a clock, and a stray stamp costs none of the others."""

    parent: str
    static: bool
    runs: list[_Run] = field(default_factory=list)  # the one that last grew is first

    def insert(self, stamp: int, pose: Array) -> None:
        run = next((run for run in self.runs if run.takes(stamp)), None) or _Run()
        run.insert(stamp, pose)
        self.runs = [run, *(other for other in self.runs if other is not run)][:_MOST_RUNS]

    def at(self, stamp: int) -> _Run:
        """The first run that reaches this stamp, or else the nearest."""
        return min(self.runs, key=lambda run: max(run.beyond(stamp) - run.overrun, 0))

    def is_due(self, stamp: int, max_wait: int) -> bool:
        if self.static or not self.runs:
            return not self.static
        run = self.at(stamp)
        last = run.stamps[-1]
        return (
            last < stamp <= last + _OVERRUN + max_wait
            and last + run.period.value <= stamp + max_wait
        )


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}  # by child
        self._added_at: int | None = None  # the clock at the last transforms

    def __bool__(self) -> bool:
        return bool(self._links)

    def follow_clock(self, now: int) -> None:
        """Drop the moving transforms if the clock has jumped back. The tree keeps its shape."""
        if self._added_at is not None and now < self._added_at - _OVERRUN:
            self._added_at = None
            for link in self._links.values():
                link.runs = link.runs if link.static else []

    def follow_tracker(self, back: int) -> None:
        """Keep only the late transforms if the tracker's stamps have gone `back` ns with them.

        Either alone is a late message. Both are a short bag that loops without a clock.
        """
        if back <= _OVERRUN:
            return
        moving = [link for link in self._links.values() if link.runs and not link.static]
        if not any(link.runs[0].late for link in moving):
            return
        for link in moving:
            late, link.runs = link.runs[0].late, []
            for stamp, pose in late:
                link.insert(stamp, pose)

    def add(self, transforms: Transforms, now: int, report: Report) -> None:
        self.follow_clock(now)
        self._added_at = now
        for parent, child, stamp, pose in transforms.links:
            parent, child = frame_name(parent), frame_name(child)
            sound = len(pose) == 7 and all(abs(value) <= MAX_COORDINATE for value in pose)
            length = math.hypot(*pose[3:]) if sound else 0.0
            if abs(length - 1) > 0.1 or not parent or not child or parent == child:
                detail = f"{parent!r} to {child!r} is not a rigid motion of two frames"
                report("bad_transform", detail)
            elif child not in self._links and len(self._links) >= _MOST_FRAMES:
                report("over_limit", f"there are over {_MOST_FRAMES} coordinate frames")
            else:
                unit = np.array([*pose[:3], *(value / length for value in pose[3:])])
                self._insert(child, _Link(parent, transforms.static), stamp, unit)

    def ancestors(self, frame: str) -> list[str]:
        """`frame`, its parent, and so on to the root."""
        line = [frame]
        while (link := self._links.get(line[-1])) and link.parent not in line:
            line.append(link.parent)
        return line

    def moves(self, frame: str) -> bool:
        """Whether it is not fixed to its root."""
        return not all(self._links[name].static for name in self.ancestors(frame)[:-1])

    def is_due(self, target: str, source: str, stamp: int, max_wait: int) -> bool:
        """Whether a transform that `lookup` would have to guess should come within `max_wait`."""
        try:
            links = [self._links[name] for side in self._route(target, source) for name in side]
        except NoTransformError:
            return False
        return any(link.is_due(stamp, max_wait) for link in links)

    def lookup(self, target: str, source: str, stamp: int) -> Array:
        """The 4 × 4 matrix that takes coordinates in `source` to those in `target`."""
        up, down = np.eye(4), np.eye(4)
        from_target, from_source = self._route(target, source)
        for name in from_source:
            up = self._motion(name, stamp) @ up
        for name in from_target:
            down = self._motion(name, stamp) @ down
        return np.linalg.inv(down) @ up

    def _insert(self, child: str, fresh: _Link, stamp: int, pose: Array) -> None:
        link = self._links.get(child)
        if not link or link.static or fresh.static:
            link = self._links[child] = fresh
        elif link.parent != fresh.parent:
            if link.runs and link.runs[0].takes(stamp) and stamp < link.runs[0].stamps[-1]:
                return  # a late one, from before the frame got its present parent
            link = self._links[child] = fresh
        link.insert(stamp, pose)

    def _route(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from each of the two up to, and without, their common ancestor."""
        from_target, from_source = self.ancestors(target), self.ancestors(source)
        for index, name in enumerate(from_source):
            if name in from_target:
                return from_target[: from_target.index(name)], from_source[:index]
        raise NoTransformError("/tf does not connect the two")

    def _motion(self, child: str, stamp: int) -> Array:
        link = self._links[child]
        if not link.runs:
            raise NoTransformError(
                f"no transform from {link.parent!r} to {child!r} has come since time jumped back"
            )
        run = link.at(stamp)
        stamps, pose, beyond = run.stamps, run.poses[-1], run.beyond(stamp)
        if not link.static and beyond > run.overrun:
            raise NoTransformError(
                f"the nearest transform from {link.parent!r} to {child!r} is"
                f" {beyond / SECOND:.3f} s {'before' if stamp > stamps[-1] else 'after'} its stamp"
            )
        if len(stamps) > 1:
            late = min(max(bisect_left(stamps, stamp), 1), len(stamps) - 1)
            share = (stamp - stamps[late - 1]) / (stamps[late] - stamps[late - 1])
            # Two samples that are close together say little about what is far from both.
            pose = _between(run.poses[late - 1], run.poses[late], min(max(share, -20), 21))
        motion = np.eye(4)
        motion[:3, :3], motion[:3, 3] = rotation_matrices(pose[3:]), pose[:3]
        return motion


def _between(early: Array, late: Array, share: float) -> Array:
    """Linear in position, and spherical in rotation."""
    cosine = float(early[3:] @ late[3:])
    angle = max(math.acos(min(abs(cosine), 1.0)), 1e-9)
    rotation = math.sin((1 - share) * angle) * early[3:]
    rotation += math.copysign(1, cosine) * math.sin(share * angle) * late[3:]
    position = early[:3] + share * (late[:3] - early[:3])
    return np.concatenate([position, rotation / np.linalg.norm(rotation)])
