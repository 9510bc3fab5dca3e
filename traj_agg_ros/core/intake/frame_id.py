"""Decides which coordinate frame the input must be in. We transform nothing."""

from traj_agg_ros.core.problems import TRACKS
from traj_agg_ros.errors import MessageError

_RUN = 3  # the tracker has moved to another frame after this many messages in a row


class FrameId:
    """The configured frame; or else the tracker's; or, until it is heard, the first one seen."""

    def __init__(self, configured: str) -> None:
        self.name = configured or None
        self._fixed = bool(configured)
        self._tracked = False
        self._others = 0

    def admit(self, source: str, name: str) -> bool:
        """Whether the frame has just changed. Raises MessageError for a message in another one."""
        changed = self.name is not None and name != self.name
        if changed:
            self._others += source == TRACKS
            if self._fixed or source != TRACKS or (self._tracked and self._others < _RUN):
                raise MessageError("frame_id", f"`frame_id` is {name!r}, not {self.name!r}")
        if source == TRACKS:
            self._tracked, self._others = True, 0
        self.name = name
        return changed
