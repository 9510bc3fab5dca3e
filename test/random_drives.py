"""Random traffic, trackers and experts. Points in the plane are complex."""

from functools import cache
from typing import NamedTuple

import numpy as np
from drives import stamp, step

from traj_agg_ros.core import AgentClass, Aggregator, Mixture, Settings, Tracks

FRAMES, LONGEST = 90, 80
LEADS = np.arange(1, LONGEST + 1) / 10


class Watched(Aggregator):
    def new_chain(self, setup, state):
        self.chain = super().new_chain(setup, state)
        return self.chain

    def draft_before(self, name):
        return self.chain.drafts[[stage.name for stage in self.stages].index(name)]


class Traffic:
    """Agents that hold their speed or stand, and now and then brake, start or turn."""

    def __init__(self, rng):
        self.rng, count = rng, rng.integers(2, 8)
        self.classes = rng.choice([AgentClass.CAR, AgentClass.PEDESTRIAN], count).astype(np.uint8)
        top = np.where(self.classes == AgentClass.CAR, 15, 2)[:, None]

        def manoeuvres(size):
            pieces = rng.normal(0, size, (count, 20)) * (rng.random((count, 20)) < 0.3)
            return pieces.repeat(15, axis=1).cumsum(axis=1) / 10

        speeds = top * np.clip(rng.uniform(-0.3, 1, (count, 1)) + manoeuvres(0.25), 0, 1.5)
        self.headings = rng.uniform(-3, 3, (count, 1)) + manoeuvres(0.3)
        self.velocities = speeds * np.exp(1j * self.headings)
        self.places = rng.normal(0, 30, (count, 2)) @ [[1], [1j]] + self.velocities.cumsum(1) / 10
        self.noise = rng.choice([0, 0.02, 0.1])

    def tracks(self, frame):
        """Now and then the tracker misses an agent, but never the first."""
        count = len(self.places)
        at = self.places[:, frame] + self.rng.normal(0, self.noise, (count, 2)) @ [1, 1j]
        poses = np.c_[at.real, at.imag, self.headings[:, frame]]
        seen = np.append(True, self.rng.random(count - 1) > 0.03)
        return Tracks(stamp(frame), np.arange(count), poses, self.classes).select(seen)

    def futures(self, frame):
        return self.places[:, frame + 1 :][:, :LONGEST] - self.places[:, frame, None]


class Expert:
    """It coasts, or foresees what the tracks do not yet show, with a bias and noise of its own."""

    def __init__(self, rng, steps):
        self.rng, self.steps, self.foresees = rng, steps, rng.random() < 0.6
        self.bias, self.noise = rng.choice([1, 1, 0.7, 1.1 + 0.1j]), rng.choice([0.05, 0.5, 3])
        self.modes, self.skips = rng.integers(1, 7), rng.choice([0, 0.2])

    def predict(self, traffic, tracks, frame):
        tracks = tracks.select(np.append(True, self.rng.random(len(tracks.ids) - 1) >= self.skips))
        coasting = traffic.velocities[:, frame, None] * LEADS
        paths = (traffic.futures(frame) if self.foresees else coasting)[tracks.ids.astype(int)]
        ends = self.rng.normal(0, self.noise, (len(paths), self.modes, 2)) @ [[1], [1j]]
        paths = self.bias * paths[:, None] + ends * (LEADS / 3) ** 1.5
        chances = self.rng.dirichlet(np.ones(self.modes), len(paths))
        return answer(tracks, paths[..., : self.steps], chances)


def answer(tracks, paths, chances):
    poses = np.stack([paths.real, paths.imag, np.full(paths.shape, np.nan)], axis=-1)
    return Mixture.from_paths(tracks, 0.1, poses, chances, [0.25, 0, 0.25, 0.1])


def paths_of(mixture, agent):
    """One agent's paths in the map, and their probabilities."""
    (row,) = np.flatnonzero(mixture.ids == agent)
    own = mixture.owners == row
    return (mixture.means[own, :, :2] + mixture.origins[row]) @ [1, 1j], mixture.probabilities[own]


class Drive:
    def __init__(self, seed, horizons=None, **settings):
        self.rng = rng = np.random.default_rng(seed)
        horizons = horizons or [rng.choice([30, 50, LONGEST])] * rng.integers(1, 5)
        self.traffic, self.frame = Traffic(rng), 0
        self.experts = {f"e{index}": Expert(rng, steps) for index, steps in enumerate(horizons)}
        self.aggregator = Watched(list(self.experts), Settings(**settings))

    def advance(self, predict=None):
        """One frame. `predict(name, tracks)` answers in place of the experts."""
        tracks = self.traffic.tracks(self.frame)
        answers = {
            name: predict(name, tracks)
            if predict
            else own.predict(self.traffic, tracks, self.frame)
            for name, own in self.experts.items()
        }
        self.frame += 1
        (out,) = step(self.aggregator, tracks, answers)
        return Frame(out, answers, self.aggregator.draft_before("weights"))

    def after_any_history(self):
        for _ in range(self.rng.integers(0, FRAMES)):
            self.advance()
        return self


class Frame(NamedTuple):
    out: object
    answers: dict
    corrected: object  # the draft, with the experts' usual misses and their shifts


@cache
def frames_of(seed):
    drive = Drive(seed)
    frames = [drive.advance() for _ in range(FRAMES)]
    assert not any(reason == "stage_failed" for _, reason in drive.aggregator.problems.counts)
    return frames
