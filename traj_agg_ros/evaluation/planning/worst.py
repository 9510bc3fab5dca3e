"""The few incidents in which an error was largest."""

from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.evaluation.scoring.ledger import Snapshot

LISTED = 10
_LEAST = 0.1  # metres: less is no incident


@dataclass(slots=True)
class Incident:
    agent: int
    metres: float
    snapshot: Snapshot  # at its peak
    lasted: float  # the last time at which it was at least half as bad


class Worst:
    """One agent's bad frames are one incident, until it has had none for `apart` seconds."""

    def __init__(self, apart: float) -> None:
        self.incidents: list[Incident] = []  # the worst first
        self._apart = apart

    def add(self, snapshot: Snapshot, ids: Array, metres: Array) -> None:
        """`metres` has one for each agent, or NaN."""
        time, incidents = snapshot.elapsed, self.incidents
        going_on = {i.agent: i for i in incidents if time - i.lasted <= self._apart}
        bar = incidents[-1].metres if len(incidents) == LISTED else _LEAST
        for row in np.flatnonzero(metres > bar / 2):
            agent, error = int(ids[row]), float(metres[row])
            if (incident := going_on.get(agent)) is None:
                if error > bar:
                    incidents.append(Incident(agent, error, snapshot, time))
            elif error >= incident.metres / 2:
                incident.lasted = time
                if error > incident.metres:
                    incident.metres, incident.snapshot = error, snapshot
        self.incidents = sorted(incidents, key=lambda incident: -incident.metres)[:LISTED]
