"""The tree of coordinate frames that /tf and /tf_static describe, and look-ups in it, as in tf2."""

import math
from bisect import bisect_left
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
_RUN = 3  # transforms in a row, all from the past, prove that time has jumped back


class NoTransformError(Exception):
    """Says why there is none."""


def frame_name(frame_id: str) -> str:
    """ROS 1 wrote `/map` for `map`."""
    return frame_id.lstrip("/")


@dataclass(slots=True)
class _Link:
    parent: str
    static: bool
    stamps: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)  # x, y, z and a unit quaternion
    period: Period = field(default_factory=Period)
    behind: "_Link | None" = None  # the latest transforms, while they are far behind these

    @property
    def overrun(self) -> int:
        """How far it may be extrapolated."""
        return max(_OVERRUN, self.period.value * 3 // 2)

    def at(self, stamp: int) -> "_Link":
        """The transforms to use for this stamp, while a jump in time is not yet proven."""
        behind = self.behind
        return behind if behind and abs(stamp - behind.stamps[-1]) <= self.overrun else self


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}  # by child

    def __bool__(self) -> bool:
        return bool(self._links)

    def add(self, transforms: Transforms, report: Report) -> None:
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
            links = [self._links[n].at(stamp) for side in self._route(target, source) for n in side]
        except NoTransformError:
            return False
        return any(
            link.stamps[-1] < stamp <= link.stamps[-1] + _OVERRUN + max_wait
            and link.stamps[-1] + link.period.value <= stamp + max_wait
            for link in links
            if not link.static
        )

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
        if not link or link.static or fresh.static or link.parent != fresh.parent:
            link = self._links[child] = fresh
        elif stamp < link.stamps[-1] - link.overrun:
            link.behind = link.behind or fresh
            link = link.behind
            if len(link.stamps) + 1 >= _RUN:
                self._links[child] = link
        else:
            link.behind = None
        link.period.add(stamp)
        index = bisect_left(link.stamps, stamp)
        own = slice(index, index + (link.stamps[index : index + 1] == [stamp]))
        link.stamps[own], link.poses[own] = [stamp], [pose]
        expired = bisect_left(link.stamps, link.stamps[-1] - _KEPT)
        old = max(expired, len(link.stamps) - _MOST_SAMPLES)
        del link.stamps[:old], link.poses[:old]

    def _route(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from each of the two up to, and without, their common ancestor."""
        from_target, from_source = self.ancestors(target), self.ancestors(source)
        for index, name in enumerate(from_source):
            if name in from_target:
                return from_target[: from_target.index(name)], from_source[:index]
        raise NoTransformError("/tf does not connect the two")

    def _motion(self, child: str, stamp: int) -> Array:
        link = self._links[child].at(stamp)
        stamps, pose = link.stamps, link.poses[-1]
        beyond = max(stamps[0] - stamp, stamp - stamps[-1])
        if not link.static and beyond > link.overrun:
            raise NoTransformError(
                f"the nearest transform from {link.parent!r} to {child!r} is"
                f" {beyond / SECOND:.3f} s {'before' if stamp > stamps[-1] else 'after'} its stamp"
            )
        if len(stamps) > 1:
            late = min(max(bisect_left(stamps, stamp), 1), len(stamps) - 1)
            share = (stamp - stamps[late - 1]) / (stamps[late] - stamps[late - 1])
            # Two samples that are close together say little about what is far from both.
            pose = _between(link.poses[late - 1], link.poses[late], min(max(share, -20), 21))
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
