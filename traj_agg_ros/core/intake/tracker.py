"""The tracker's messages alone through the first steps of intake, for all but the aggregator."""

from collections.abc import Callable, Iterator

from traj_agg_ros.core.frames import Tracks, Transforms
from traj_agg_ros.core.intake.fixed_frame import FixedFrame
from traj_agg_ros.core.intake.timeline import Timeline
from traj_agg_ros.core.problems import TRACKS, Problems


class TrackerIntake:
    """Gives tracks that are checked, in the fixed frame, and in order of their stamps.

    `restart` is called before a frame that does not continue those before it.
    """

    def __init__(self, frame_id: str, problems: Problems, restart: Callable[[], object]) -> None:
        self.fixed_frame = FixedFrame(frame_id, problems)
        self._timeline: Timeline[Tracks] = Timeline(problems)
        self._problems, self._restart = problems, restart

    def add(self, message: Tracks | Transforms, now: int) -> Iterator[Tracks]:
        self.fixed_frame.add(TRACKS, message, now)
        return self.ready(now)

    def ready(self, now: int, flush: bool = False) -> Iterator[Tracks]:
        for _, tracks, moved in self.fixed_frame.ready(now, flush):
            if moved:
                self._timeline = Timeline(self._problems)
            jumped, admitted = self._timeline.admit(TRACKS, tracks.stamp, tracks, now)
            if moved or jumped:
                self._restart()
            yield from admitted
