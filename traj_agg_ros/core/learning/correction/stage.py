"""The stage that moves each agent's modes by the error that is expected of them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from traj_agg_ros.core.agents import LAST, longest_gap
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import take_rows
from traj_agg_ros.core.learning.correction import regression
from traj_agg_ros.core.learning.correction.features import (
    FEATURES,
    KINDS,
    LEADS,
    MOST_EXPERTS,
    Ageing,
    Published,
    features_of,
    kinds_of,
)
from traj_agg_ros.core.learning.correction.places import SLOTS, new_places
from traj_agg_ros.core.learning.correction.regression import TOTALS, Sample
from traj_agg_ros.core.learning.correction.shifting import shift
from traj_agg_ros.core.learning.correction.trends import NO_TRENDS, follow_trends
from traj_agg_ros.core.learning.packing import pack, unpack
from traj_agg_ros.core.learning.stage import Draft, Figures, Observation, Stage, State, Truth
from traj_agg_ros.core.mixing.modes import modes_of, poses_at
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

_APART = 1.25  # a lead time that the horizon cuts short must still be this times the one before
_REPORTED_OVER = 10.0  # seconds


class Correction(Stage[Sample]):
    switch = "correction"

    def __init__(self, experts: Sequence[str], settings: Settings, problems: Problems) -> None:
        super().__init__(experts, settings, problems)
        groups = range(min(len(experts), MOST_EXPERTS))
        self._names = [*FEATURES, *(f"expert {'+'.join(experts[i::MOST_EXPERTS])}" for i in groups)]
        self._model = regression.new_regression(len(self._names))
        self._places, self._totals = new_places(len(LEADS)), np.zeros(TOTALS)
        self._changed = np.zeros(len(KINDS), bool)  # since their coefficients were fitted
        self._trends = NO_TRENDS

    def forget_agents(self) -> None:
        self._trends = NO_TRENDS

    def apply(self, draft: Draft) -> Mapping[int, Sample]:
        self._refit()
        mixture, steps, (rows, kinds) = draft.mixture, lead_steps(draft), seen_lately(draft)
        seconds = (np.array(steps) + 1) * mixture.time_step
        frame = Published(
            mixture.stamp,
            modes_of(draft.unlisted),
            mixture.origins,
            draft.weights,
            draft.listed[mixture.starts[:-1]],
            poses_at(draft.unlisted, steps),
            np.array(steps),
            seconds,
        )
        features = features_of(frame, rows, draft.agents, self._trends, self._places)
        proposed, shifts = np.zeros((2, len(rows), len(steps)), complex)
        regression.propose(self._model, kinds, features, seconds, (proposed, shifts))
        shift(mixture, tuple(steps), features.directions, shifts)
        return {
            step: Sample(lead, float(seconds[lead]), kinds, features, proposed, shifts)
            for lead, step in enumerate(steps)
        }

    def learn(self, seen: Observation, due: Sequence[tuple[Sample, Truth]]) -> None:
        self._trends = follow_trends(self._trends, seen.old_rows, seen.agents, seen.tracks)
        ageing = Ageing(seen.elapsed, np.zeros((len(KINDS), len(LEADS)), bool))
        totals = np.zeros(TOTALS)
        for sample, truth in due if seen.elapsed else ():
            regression.add_sample(self._model, self._places, sample, truth.poses, ageing, totals)
        if totals.any():
            self._totals = self._totals * math.exp(-seen.elapsed / _REPORTED_OVER) + totals
        self._changed |= ageing.faded.any(axis=1)
        self._refit()

    def state(self) -> State:
        model, places, used = self._model, self._places, self._places.cells >= 0
        arrays = {
            "sums": model.sums,
            "trials": model.trials,
            "anchor": places.anchor.view(float),
            "cells": places.cells[used],
            "places": places.sums[used],
        }
        section = {"features": self._names, **{key: pack(a) for key, a in arrays.items()}}
        return {"correction": section} if model.trials.any() else {}

    def restore(self, state: State) -> None:
        if (section := state.get("correction")) is None:
            return
        each, saved, places = (len(KINDS), len(LEADS)), list(section["features"]), self._places
        sums = unpack(section["sums"], (*each, 2, len(saved), len(saved) + 1))
        here = [index for index, name in enumerate(self._names) if name in saved]
        there = [saved.index(self._names[index]) for index in here]
        for row, saved_row in zip(here, there, strict=True):
            self._model.sums[..., row, [*here, -1]] = sums[..., saved_row, [*there, -1]]
        self._model.trials[:] = unpack(section["trials"], (*each, 3), signed=False)
        places.anchor[:] = unpack(section["anchor"], (4,)).view("<c16")
        cells = unpack(section["cells"], (-1,), "<i8", signed=False)
        places.cells[cells % SLOTS] = cells
        places.sums[cells % SLOTS] = unpack(section["places"], (len(cells), len(LEADS), 3), "<f4")
        if abs(places.anchor[1]) > 1.001 or abs(places.anchor[0]) > 1e9:
            raise ValueError("the anchor is not a pose")
        self._changed[:] = True

    def figures(self) -> Figures:
        samples, size, raw_error, error = self._totals.tolist()
        if not (samples and self.is_on):
            return {"correction_m": math.nan, "correction_gain": math.nan}
        gain = (raw_error - error) / (raw_error + 1e-9)
        return {"correction_m": size / samples, "correction_gain": gain}

    def _refit(self) -> None:
        if self._changed.any():
            regression.refit(self._model, self._changed, np.empty(self._model.sums.shape[-2:]))
            self._changed[:] = False


def seen_lately(draft: Draft) -> tuple[Array, Array]:
    """The rows and kinds of the agents, with −1 and 0 for those that have not been seen lately."""
    last = take_rows(draft.agents.stamps[:, LAST], draft.rows, 0)
    rows = np.where(last < draft.mixture.stamp - longest_gap(draft.period), -1, draft.rows)
    return rows, take_rows(kinds_of(draft.agents), rows, 0)


def lead_steps(draft: Draft) -> list[int]:
    """The steps of as many of `LEADS` as the horizon has room for."""
    steps: list[int] = []
    for step in draft.steps_at(LEADS):
        if steps and step + 1 < _APART * (steps[-1] + 1):
            break
        steps.append(step)
    return steps
