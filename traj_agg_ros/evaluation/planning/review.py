"""Takes a bag's frames from the ledger to its planner metrics and its worst moments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.evaluation.planning.judging import PlannerTally
from traj_agg_ros.evaluation.planning.situation import Situation
from traj_agg_ros.evaluation.planning.worst import Incident, Worst
from traj_agg_ros.evaluation.scoring.comparison import Comparison
from traj_agg_ros.evaluation.scoring.ledger import Snapshot
from traj_agg_ros.evaluation.scoring.manoeuvres import NO_MANOEUVRE, manoeuvres_of
from traj_agg_ros.evaluation.scoring.truth import steps_of


class Review:
    """The models are those of `Tally`, and are judged on the agent-frames of its main table."""

    def __init__(
        self, comparison: Comparison, hindsight: Array, headway: float, mixed: Sequence[bool]
    ) -> None:
        """`mixed` says which experts are the aggregate's own, and no shadows."""
        self._mixed = np.flatnonzero(mixed)
        self._compared = np.append(comparison.compared[comparison.main], [True, True])
        self._mixtures = np.array([np.ones(len(hindsight)), hindsight])
        self._experts, self._horizon, self._headway = len(hindsight), comparison.horizon, headway
        self._stamp: int | None = None
        self.tally = PlannerTally(len(self._compared))
        kinds = "furthest_off", "behind_experts", "new_tracks"
        self.worst = {kind: Worst(comparison.horizon) for kind in kinds}

    def add(self, snapshot: Snapshot) -> Array:
        """Returns the manoeuvre of each agent of its futures."""
        if self._stamp is not None and snapshot.stamp <= self._stamp:
            self.tally.restart()
        self._stamp, time_step = snapshot.stamp, snapshot.time_step
        steps = int(steps_of(self._horizon, time_step))
        manoeuvres = np.full(len(snapshot.futures.ids), NO_MANOEUVRE)
        if not (whole := snapshot.futures.known >= steps).any():
            return manoeuvres
        futures = snapshot.futures.complete(steps)
        situation = Situation(snapshot.elapsed, time_step, futures, self._headway)
        manoeuvres[whole] = manoeuvres_of(situation.paths, time_step)

        forecasts = [
            situation.forecast(mixture, ranked=model >= self._experts)
            for model, mixture in enumerate(snapshot.mixtures)
        ]
        forecasts += situation.blends(forecasts[: self._experts], self._mixtures)
        errors = np.abs([own.paths[:, -1] - situation.paths[:, -1] for own in forecasts])
        predicted, ours = ~np.isnan(errors), errors[self._experts]
        common, apart = predicted[self._compared].all(axis=0), predicted & predicted[self._experts]
        self.tally.add(situation, forecasts, np.where(self._compared[:, None], common, apart))

        behind = ours - np.fmin.reduce(errors[self._mixed], initial=np.nan)
        self.worst["furthest_off"].add(snapshot, futures.ids, np.where(futures.new, np.nan, ours))
        self.worst["new_tracks"].add(snapshot, futures.ids, np.where(futures.new, ours, np.nan))
        self.worst["behind_experts"].add(snapshot, futures.ids, behind)
        return manoeuvres

    def moments(self) -> dict[str, list[dict[str, Any]]]:
        """The JSON's `worst`."""
        return {kind: list(map(_moment, own.incidents)) for kind, own in self.worst.items()}


def _moment(incident: Incident) -> dict[str, Any]:
    snapshot, futures = incident.snapshot, incident.snapshot.futures
    (kind,) = futures.classes[futures.ids == np.uint64(incident.agent)]
    return {
        "time": round(snapshot.elapsed, 3),
        "stamp": snapshot.stamp,
        "agent": incident.agent,
        "class": AgentClass(kind).name.lower(),
        "metres": incident.metres,
    }
