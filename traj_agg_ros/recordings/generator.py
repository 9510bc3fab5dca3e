"""Seeded traffic, for tests and for use with no network.

Each agent follows a route, at the speed of the intelligent driver model (Treiber et al., 2000).
The highway is mostly steady. At the intersection, vehicles queue at lights, pull away and turn.
"""

from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import SECOND, AgentClass, Array, Tracks, nanoseconds
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.routes import SPACING, Site, site_named

_STEP = 0.1  # seconds
_START = 1000 * SECOND  # ROS takes a stamp of 0 for a clock that has not started
_SETTLING = 100  # steps run before the first frame, to part the agents that start together
_PHASE, _GREEN = 7.0, 4.0  # seconds that each arm has the junction, and of those on green
_NOISE = 0.01  # metres, and m/s
_SIZES = {
    AgentClass.CAR: (4.6, 1.9),
    AgentClass.TRUCK: (9.0, 2.5),
    AgentClass.BICYCLE: (1.8, 0.6),
    AgentClass.PEDESTRIAN: (0.6, 0.6),
}


def generate(
    site: str = "highway", seconds: float = 60.0, agents: int = 20, seed: int = 0
) -> Recording:
    """`seconds` of traffic at 10 Hz. Each frame has `agents` agents: one enters as one leaves."""
    traffic = _Traffic(site_named(site), agents, np.random.default_rng(seed))
    frames = []
    for step in range(-_SETTLING, round(seconds / _STEP)):
        traffic.advance(step * _STEP)
        if step >= 0:
            frames.append(traffic.observe(_START + step * nanoseconds(_STEP)))
    return Recording(f"generated:{site}", frames)


@dataclass
class _Traffic:
    site: Site
    count: int
    random: np.random.Generator

    def __post_init__(self) -> None:
        slots = np.arange(self.count)
        # A crowd is spread over copies of the site, so that its density stays the same.
        self.offsets = slots // len(self.site.classes) * self.site.spacing
        self.classes = np.resize(self.site.classes, self.count).astype(np.uint8)
        self.sizes = np.array(
            [_SIZES[AgentClass(kind)] for kind in self.classes.tolist()], np.float32
        ).reshape(-1, 2)
        self.ids = np.zeros(self.count, np.uint64)
        self.routes = np.zeros(self.count, np.int64)
        self.along, self.speeds, self.haste, self.braking = np.zeros((4, self.count))
        for slot in range(self.count):
            self._enter(slot, anywhere=True)

    def advance(self, time: float) -> None:
        """Move everyone on by one step."""
        site, speeds = self.site, self.speeds
        gaps, closing = self._leaders()
        to_line = site.stop_lines[self.routes] - self.along - self.sizes[:, 0] / 2
        red = (time - site.arms[self.routes] * _PHASE) % (4 * _PHASE) > _GREEN
        stopping = red & (to_line > speeds**2 / 8) & (to_line < gaps)  # if it still can
        gaps, closing = np.where(stopping, to_line, gaps), np.where(stopping, speeds, closing)

        # Now and then a driver slows down for a few seconds.
        self.braking = np.where(self.random.random(self.count) < 0.001, 2.5, self.braking - _STEP)
        wanted = self._at(site.speeds) * self.haste * np.where(self.braking > 0, 0.8, 1)
        room = 2 + np.maximum(speeds * 1.1 + speeds * closing / 4.5, 0)
        pull = 2.2 * (1 - (speeds / wanted) ** 4 - (room / np.maximum(gaps, 0.1)) ** 2)
        self.speeds = np.maximum(speeds + np.maximum(pull, -6) * _STEP, 0)
        self.along += (speeds + self.speeds) / 2 * _STEP
        for slot in np.flatnonzero(self.along >= site.lengths[self.routes]).tolist():
            self._enter(slot)

    def observe(self, stamp: int) -> Tracks:
        """What a good tracker would report."""
        places, directions = self._places()
        noise = self.random.normal(0, _NOISE, (2, self.count, 2))
        velocities = directions * self.speeds
        positions = np.c_[places.real, places.imag] + noise[0]
        return Tracks(
            stamp,
            self.ids.copy(),
            np.c_[positions, np.angle(directions)],
            self.classes,
            (np.c_[velocities.real, velocities.imag] + noise[1]).astype(np.float32),
            self.sizes,
        )

    def _enter(self, slot: int, anywhere: bool = False) -> None:
        """Put a new agent in a slot, at the clearest of a few places."""
        site, kind = self.site, self.classes[slot]
        kind = AgentClass.CAR if kind == AgentClass.TRUCK else kind
        routes = self.random.choice(np.flatnonzero(site.users == kind), 6)
        samples = (self.random.random(6) * site.lengths[routes] / SPACING * anywhere).astype(int)
        places = site.points[routes, samples] + self.offsets[slot]
        others = self._places()[0][self.ids > 0]
        best = np.abs(places[:, None] - others).min(axis=1, initial=60).argmax()
        self.ids[slot] = int(self.ids.max()) + 1
        self.routes[slot], self.along[slot] = routes[best], samples[best] * SPACING
        self.haste[slot] = self.random.uniform(1 - site.variety, 1 + site.variety)
        self.speeds[slot] = site.speeds[routes[best], samples[best]] * self.haste[slot]

    def _leaders(self) -> tuple[Array, Array]:
        """The gap to the nearest agent ahead in the same lane, and how fast it is closing."""
        places, directions = self._places()
        seen = (places - places[:, None]) / directions[:, None]  # in each row's own frame
        widths = (self.sizes[:, 1] + self.sizes[:, 1, None]) / 2 + 0.3
        same_way = (directions / directions[:, None]).real > 0.5
        ahead = (seen.real > 0) & (np.abs(seen.imag) < widths) & same_way
        gaps = np.where(ahead, seen.real - (self.sizes[:, 0] + self.sizes[:, 0, None]) / 2, np.inf)
        leaders = gaps.argmin(axis=1) if self.count else self.routes
        return gaps.min(axis=1, initial=np.inf), self.speeds - self.speeds[leaders]

    def _places(self) -> tuple[Array, Array]:
        """Positions and unit directions, as x + iy."""
        directions = self._at(self.site.directions)
        return self._at(self.site.points) + self.offsets, directions / np.abs(directions)

    def _at(self, table: Array) -> Array:
        share, sample = np.modf(self.along / SPACING)
        before = np.minimum(sample.astype(int), table.shape[1] - 2)
        return (1 - share) * table[self.routes, before] + share * table[self.routes, before + 1]
