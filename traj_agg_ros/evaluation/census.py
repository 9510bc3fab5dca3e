"""What a drive held, whatever is scored of it: its events, and how long experts were silent."""

from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.frames import SECOND, AgentClass, Aggregate, Array, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.evaluation.planning.events import SPAN, Spotter
from traj_agg_ros.evaluation.planning.situation import are_vehicles
from traj_agg_ros.evaluation.scoring.truth import Truth

MOST_SILENT = 0.1  # of a drive: an expert that is silent for more counts as dead
_LULL = 5.0  # seconds without an answer that a slow expert, or one that needs a history, may take
_STEP = 0.1  # seconds between the positions that events are told from
_LONGEST_FRAME = 1.0  # seconds: a longer time between two tracks is a pause


class Census:
    """An expert is judged by the class that it answered most, since it may serve no other."""

    def __init__(self, truth: Truth, experts: Sequence[str]) -> None:
        self._truth, self._experts = truth, list(experts)
        self._spotter, self._spotted = Spotter(), 0
        self._tracks: Tracks | None = None
        self.events = {"brakings": 0, "starts": 0}
        self._present = np.zeros(len(AgentClass))  # seconds in which each class was tracked
        # By expert and class: agent-frames, and those seconds since an answer and in long silences.
        self._answered, self._waited, self._silent = np.zeros((3, len(experts), len(AgentClass)))

    def add_tracks(self, tracks: Tracks) -> None:
        """Once the truth has them."""
        gap = (tracks.stamp - self._tracks.stamp) / SECOND if self._tracks else 0.0
        if gap < 0:
            self._spotter = Spotter()
        self._tracks = tracks
        seconds = min(max(gap, 0), _LONGEST_FRAME) * _counts(tracks.labels).clip(max=1)
        self._present += seconds
        self._waited += seconds
        if abs(tracks.stamp - self._spotted) >= nanoseconds(0.9 * _STEP):
            self._spotted = tracks.stamp
            self._spot(tracks.stamp - self._truth.settling)

    def add_aggregate(self, aggregate: Aggregate) -> None:
        if (tracks := aggregate.tracks or self._tracks) is None:
            return
        for name, answer in aggregate.answers.items():
            expert = self._experts.index(name)
            counts = _counts(tracks.labels[find_unsorted(answer.ids, tracks.ids) >= 0])
            waited = self._waited[expert] * (counts > 0)
            self._answered[expert] += counts
            self._silent[expert] += waited * (waited > _LULL)
            self._waited[expert] -= waited

    def silent(self) -> dict[str, float]:
        """Each expert's share of the drive in long silences, or in one that is most of it."""
        long = self._waited > np.minimum(_LULL, self._present / 2)
        shares = (self._silent + self._waited * long) / np.maximum(self._present, 1e-9)
        return {
            name: round(float(own[answered.argmax()]), 4) if answered.any() else 1.0
            for name, own, answered in zip(self._experts, shares, self._answered, strict=True)
        }

    def _spot(self, until: int) -> None:
        steps = round(SPAN / _STEP)
        past = self._truth.futures(until - nanoseconds(SPAN), _STEP, steps).complete(steps)
        found = self._spotter.add(past.ids, past.paths, are_vehicles(past), until / SECOND, _STEP)
        for event in found:
            self.events["brakings" if event.braking else "starts"] += 1


def _counts(labels: Array) -> Array:
    return np.bincount(labels, minlength=len(AgentClass))
