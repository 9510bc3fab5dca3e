"""Chooses the frame that is fixed to the world, and moves all input into it."""

import re
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from traj_agg_ros.core.frames import SECOND, Mixture, SpatialTracks, Tracks, Transforms
from traj_agg_ros.core.intake.checks import check_mixture, check_tracks
from traj_agg_ros.core.intake.transforms import NoTransformError, TransformTree, frame_name
from traj_agg_ros.core.problems import TRACKS, TRANSFORMS, Problems, reported
from traj_agg_ros.core.rigid import moved_mixture, moved_tracks
from traj_agg_ros.errors import MessageError

_MAX_WAIT = SECOND // 10  # ns that a message waits for its transform: a period of a slow /tf
_RUN = 3  # messages in a row show that the tracker has moved to another frame, or time
_MOST_WAITING = 256  # messages, which bounds the memory when the clock stands still
_FIXED = ("map", "world", "odom")  # the usual names, the best first
_MOVING = re.compile(
    r"\b(base|body|chassis|ego|vehicle|imu|gnss|gps|sensor|camera|cam|radar|laser|lidar|velodyne"
    r"|rslidar|livox|hesai|pandar|ouster)\d*\b"
)


class Arrival(NamedTuple):
    source: str
    frame: Any  # Tracks or Mixture, checked and in the fixed frame
    restart: bool  # the fixed frame has just changed


class _Waiting(NamedTuple):
    source: str
    frame: Tracks | Mixture
    since: int


class FixedFrame:
    """The configured frame, or else the one that the tracker's is, or moves in.

    Until the tracker is heard, the first message decides. Faults are counted in `problems`.
    """

    def __init__(self, configured: str, problems: Problems) -> None:
        self.name = frame_name(configured) if configured else None
        self._needed = True  # what `needs_transforms` last said
        self._needs: bool | None = None  # of the messages since then; None if there were none
        self._configured, self._problems = bool(configured), problems
        self._tree = TransformTree()
        self._waiting: list[_Waiting] = []
        self._tracked = False
        self._stamps: deque[int] = deque(maxlen=_RUN)  # the tracker's last, since /tf may lag it
        self._others = 0  # the tracker's messages in a row that call for another frame

    @property
    def next_deadline(self) -> int | None:
        return self._waiting[0].since + _MAX_WAIT if self._waiting else None

    def needs_transforms(self) -> bool:
        """Whether the messages since the last call, or else those before, had a use for /tf."""
        self._needed = self._needed if self._needs is None else self._needs
        self._needs = None
        return self._needed

    def add(self, source: str, frame: Tracks | Mixture | Transforms, now: int) -> None:
        if isinstance(frame, Transforms):
            self._tree.add(frame, now, self._problems.reporter(TRANSFORMS))
            return
        self._tree.follow_clock(now)
        with reported(self._problems.reporter(source)):
            checked = self._checked(source, frame)
            if source == TRACKS:
                self._stamps.append(checked.stamp)
                self._tree.follow_tracker(max(self._stamps) - checked.stamp)
            if len(checked.ids) or not len(frame.ids):  # or it would pass for an empty road
                self._waiting.append(_Waiting(source, checked, now))

    def ready(self, now: int, flush: bool = False) -> Iterator[Arrival]:
        """The messages that need wait no longer for a transform, each source's in order."""
        waiting, self._waiting = self._waiting, []
        for index, (source, frame, since) in enumerate(waiting):
            may_wait = not flush and since <= now < since + _MAX_WAIT
            has_room = len(waiting) - index <= _MOST_WAITING
            if may_wait and has_room and self._must_wait(source, frame):
                self._waiting.append(_Waiting(source, frame, since))
                continue
            with reported(self._problems.reporter(source)):
                restart = self._choose(source, frame.frame_id)
                yield Arrival(source, self._moved(source, frame), restart)

    def _checked(self, source: str, frame: Tracks | Mixture) -> Tracks | Mixture:
        check: Any = check_tracks if isinstance(frame, Tracks) else check_mixture
        checked: Tracks | Mixture = check(frame, self._problems.reporter(source))
        checked.frame_id = frame_name(checked.frame_id)
        return checked

    def _must_wait(self, source: str, frame: Tracks | Mixture) -> bool:
        if not self._tree:
            return False
        target = self.name if self.name is not None else self._fixed_frame_of(frame.frame_id)
        is_queued = any(source == other.source for other in self._waiting)
        return is_queued or self._tree.is_due(target, frame.frame_id, frame.stamp, _MAX_WAIT)

    def _fixed_frame_of(self, name: str) -> str:
        line = self._tree.ancestors(name)
        if _bare_name(name) in _FIXED or not self._tree.moves(name):
            return name
        return next((a for usual in _FIXED for a in line if _bare_name(a) == usual), line[-1])

    def _choose(self, source: str, name: str) -> bool:
        """Whether a message in the frame `name` changes the fixed frame."""
        if self._configured or (source != TRACKS and self.name is not None):
            return False
        before, wanted = self.name, self._fixed_frame_of(name)
        self._others = self._others + 1 if wanted != before else 0
        # A frame that was used for want of a transform gives way as soon as there is one.
        if not self._tracked or self._others >= _RUN or name == before:
            self.name = wanted
        self._tracked |= source == TRACKS
        if before is None or self.name == before:
            return False
        if name != before:
            self._problems.add(source, "frame_id", f"the output follows it into {self.name!r}")
        return True

    def _moved(self, source: str, frame: Tracks | Mixture) -> Tracks | Mixture:
        name = frame.frame_id
        assert self.name is not None
        if name == self.name:
            self._needs = bool(self._needs)
            if not self._configured and _bare_name(name) not in _FIXED:
                self._warn_if_moving(source, name)
            return frame
        self._needs = True
        try:
            motion = self._tree.lookup(self.name, name, frame.stamp)
            flat = abs(np.linalg.det(motion[:2, :2])) < 0.5
            if flat and not isinstance(frame, SpatialTracks):
                raise NoTransformError("its x and y are not along the ground")
        except NoTransformError as error:
            detail = f"`frame_id` is {name!r}, not {self.name!r}, and {error}"
            raise MessageError("frame_id", detail) from None
        with np.errstate(all="ignore"):  # what follows a mode's end may be anything
            if isinstance(frame, Tracks):
                return self._checked(source, moved_tracks(frame, motion, self.name))
            return self._checked(source, moved_mixture(frame, motion, self.name))

    def _warn_if_moving(self, source: str, name: str) -> None:
        """A frame that is used as it is, though its name does not say that it is fixed."""
        self._needs = True
        names = " ".join(map(_bare_name, self._tree.ancestors(name))).replace("_", " ")
        decides = source == TRACKS or not self._tracked
        if decides and _MOVING.search(names) and "map" not in names.split():
            self._problems.add(
                source,
                "moving_frame",
                f"{name!r} is not fixed to the world, so parked cars will seem to move. Publish its"
                " pose on /tf, or set `frame_id` to it if it does stand still",
            )


def _bare_name(name: str) -> str:
    """Without a vehicle's prefix, as in `car_1/odom`."""
    return name.rpartition("/")[2].lower()
