"""Notices when frames go out and nothing is learned from them, and finds out why."""

from traj_agg_ros.core.frames import SECOND

_PATIENCE = 5 * SECOND  # ns of frames with agents, past the longest lead time: more than a lull
_MAX_STEP = SECOND  # ns: a longer time between such frames is an empty road, or a pause


class Progress:
    def __init__(self) -> None:
        self._published: int | None = None
        self._waited = 0
        self._tracked = self._known = self._scored = False

    def note_tracks(self) -> None:
        self._tracked = True

    def note_scores(self, known: bool, scored: bool, compared: bool) -> None:
        """Whether any agent was still tracked; had a truth; and had two experts to compare."""
        self._known |= known
        self._scored |= scored
        if compared:
            self._start_over()

    def fault(self, stamp: int, lead: int) -> str:
        """Count a frame that had agents. Why nothing has been learned lately, or empty."""
        if self._published is not None:
            self._waited += min(max(stamp - self._published, 0), _MAX_STEP)
        self._published = stamp
        if self._waited <= _PATIENCE + lead:
            return ""
        if self._scored:
            cause = "no agent is predicted by two experts as far as `lead_times`"
        elif self._known:
            cause = "tracks break, or their ids change, before `lead_times` have passed"
        elif self._tracked:
            cause = "no predicted id is tracked later"
        else:
            cause = "no usable tracks arrive"
        self._start_over(self._waited - SECOND)  # to say so again in a second, with fresh evidence
        return f"nothing is being learned: {cause}"

    def _start_over(self, waited: int = 0) -> None:
        self._waited = waited
        self._tracked = self._known = self._scored = False
