"""The planner metrics of predictions that come frame by frame, with no bag."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from traj_agg_ros.core.frames import SECOND, Array, Mixture, Tracks, nanoseconds
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.evaluation.metrics import score_mixture
from traj_agg_ros.evaluation.planning.judging import PlannerTally
from traj_agg_ros.evaluation.planning.situation import Situation
from traj_agg_ros.evaluation.planning.totals import Totals
from traj_agg_ros.evaluation.scoring.manoeuvres import MANOEUVRES, manoeuvres_of
from traj_agg_ros.evaluation.scoring.scores import COVERAGE_90, MIN_ADE_1, MIN_FDE_1
from traj_agg_ros.evaluation.scoring.truth import Truth, steps_of


class _Frame(NamedTuple):
    mixtures: list[Mixture]  # one for each model
    only: Array | None


class PlannerMetrics:
    """Scores every model on the agent-frames that all predicted, as their futures come in.

    The top mode is the first for the `ranked` models, and the most probable for the others.
    """

    def __init__(
        self,
        models: Sequence[str],
        horizon: float = 3.0,
        ranked: Collection[str] = (),
        headway: float = 0.0,
    ) -> None:
        self._ranked = {name: name in ranked for name in models}
        self._horizon, self._headway = horizon, headway
        self._truth = Truth("", self._restart)
        self._tally = PlannerTally(len(models))
        self._manoeuvres = np.zeros((len(models), len(MANOEUVRES), 4))
        self._pending: deque[_Frame] = deque()
        self._start: int | None = None

    def add_tracks(self, tracks: Tracks) -> None:
        """Every frame of the truth, also those that nobody predicts."""
        if self._truth.add(tracks, tracks.stamp):
            settled = tracks.stamp - nanoseconds(self._horizon) - self._truth.settling
            while self._pending and self._pending[0].mixtures[0].stamp <= settled:
                self._score(*self._pending.popleft())
            self._truth.forget_before(settled)

    def add_predictions(self, mixtures: Mapping[str, Mixture], only: Array | None = None) -> None:
        """Each model's mixture for one stamp, on one time step. `only` has the ids to score."""
        given = [mixtures[name] for name in self._ranked]
        if not all(len(mixture.ids) for mixture in given):
            return
        if len({(mixture.stamp, round(mixture.time_step, 6)) for mixture in given}) > 1:
            raise ValueError("the mixtures of one frame must have the same stamp and time step")
        self._pending.append(_Frame(given, only))

    def finish(self) -> dict[str, Totals]:
        """Each model's totals, once what is still waiting has been scored as far as it can be."""
        self._restart()
        totals = zip(self._ranked, self._tally.totals, self._manoeuvres.copy(), strict=True)
        return {name: replace(own, manoeuvres=sums) for name, own, sums in totals}

    def _restart(self) -> None:
        while self._pending:
            self._score(*self._pending.popleft())
        self._tally.restart()

    def _score(self, mixtures: list[Mixture], only: Array | None) -> None:
        stamp, time_step = mixtures[0].stamp, mixtures[0].time_step
        self._start = stamp if self._start is None else self._start
        steps = int(steps_of(self._horizon, time_step))
        futures = self._truth.futures(stamp, time_step, steps).complete(steps)
        situation = Situation((stamp - self._start) / SECOND, time_step, futures, self._headway)
        models = list(zip(mixtures, self._ranked.values(), strict=True))
        forecasts = [situation.forecast(mixture, ranked) for mixture, ranked in models]
        common = np.all([forecast.predicted for forecast in forecasts], axis=0)
        if only is not None:
            common &= np.isin(futures.ids, only)
        self._tally.add(situation, forecasts, np.tile(common, (len(models), 1)))

        kinds, futures = manoeuvres_of(situation.paths[common], time_step), futures.select(common)
        for sums, (mixture, ranked) in zip(self._manoeuvres, models, strict=True):
            rows = find_unsorted(mixture.ids, futures.ids)
            scores = score_mixture(mixture, rows, futures.poses, ranked)
            kept = scores[:, [MIN_ADE_1, MIN_FDE_1, COVERAGE_90]]
            np.add.at(sums, kinds, np.column_stack([np.ones(len(kept)), kept]))
