"""Holds each aggregate until its future is known, and then enters its errors in the ledger."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.core.frames import (
    SECOND,
    Aggregate,
    Array,
    Mixture,
    Tracks,
    Transforms,
    nanoseconds,
)
from traj_agg_ros.core.ids import find_unsorted
from traj_agg_ros.core.limits import MAX_STEPS
from traj_agg_ros.core.mixing.completion import completed
from traj_agg_ros.core.mixing.resampling import resample
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.evaluation.scoring.ledger import Detail, Ledger, Outline, Snapshot
from traj_agg_ros.evaluation.scoring.mode_errors import Errors, measure
from traj_agg_ros.evaluation.scoring.reordering import unordered
from traj_agg_ros.evaluation.scoring.scores import DECIDING_KEYS, KEYS, score_aggregate
from traj_agg_ros.evaluation.scoring.truth import Futures, Truth, steps_of
from traj_agg_ros.evaluation.scoring.unpredicted import Unpredicted

MAX_HORIZON = 30.0  # seconds; frames are held for this long at most
_ROUND_HORIZONS = (1.0, 2.0, 3.0, 5.0, 8.0, 10.0, 15.0, MAX_HORIZON)
_MOST_OWN_HORIZONS = 8  # each is a table, and ragged paths would bring one for every step
_MAX_DELAY = 4 * SECOND  # ns between the tracks of an instant and its aggregate, either way


class Scorer:
    """Of the `runs`, the `variants` get every metric, and the first's branches the deciding ones.

    The first one's frames set the time grid, and which answers count as given in time. The
    answers of its shadow experts are those of the last variant, in which they are promoted.
    """

    def __init__(
        self, settings: Settings, variants: int, runs: int, horizon: float, ledger: Ledger
    ) -> None:
        self._spread, self._variants, self._runs = settings.spread, variants, runs
        self._ledger, self._shadows = ledger, settings.shadow_experts
        self.truth = Truth(settings.frame_id, self.flush)
        self._pending: dict[int, dict[int, Aggregate]] = {}
        self._headless: dict[int, bool] = {}
        self._fixed = bool(horizon)
        self._own_horizons = {horizon} if horizon else set()
        self._newest: int | None = None  # the stamps of the last aggregate, and the last scored
        self._scored: int | None = None
        self.elapsed = 0.0  # seconds from the first tracks to that frame
        self.unpredicted = Unpredicted()

    @property
    def horizons(self) -> tuple[float, ...]:
        """The experts' own so far, or the one that was asked for, and round ones below."""
        longest = max(self._own_horizons, default=0.0)
        return tuple(sorted({h for h in _ROUND_HORIZONS if h < longest} | self._own_horizons))

    def add_tracks(self, message: Tracks | Transforms, now: int) -> list[Tracks]:
        """Returns the tracks that are now known, in the fixed frame."""
        added = self.truth.add(message, now)
        for tracks in added:
            self.unpredicted.add_tracks(tracks)
            self._scored = tracks.stamp if self._scored is None else self._scored
        if added and (newest := self.truth.newest) is not None:
            self._score_until(newest)
            self.truth.forget_before(
                min([newest - self.truth.settling, *self._pending]) - _MAX_DELAY
            )
        return added

    def add_aggregate(self, run: int, aggregate: Aggregate) -> None:
        stamp = aggregate.mixture.stamp
        if run == 0:
            if self._newest is not None and stamp <= self._newest:
                self.flush()
            self._newest = stamp
            self._note_horizons(aggregate)
            for index, mixture in enumerate(getattr(aggregate, "branches", ()), self._variants):
                branch = Aggregate(mixture, aggregate.weights, {})
                self._pending.setdefault(stamp, {})[index] = branch
        else:
            kept = {name: own for name, own in aggregate.answers.items() if name in self._shadows}
            aggregate = replace(aggregate, answers=kept if run == self._variants - 1 else {})
        self._pending.setdefault(stamp, {})[run] = aggregate
        self._score_until(stamp - _MAX_DELAY)  # so that a tracker that stops holds nothing up

    def flush(self) -> None:
        for stamp in sorted(self._pending):
            self._score(self._pending.pop(stamp))
        self._newest = None

    def _note_horizons(self, aggregate: Aggregate) -> None:
        for answer in () if self._fixed else aggregate.answers.values():
            steps = answer.steps if answer.mode_steps is None else answer.mode_steps.max(initial=0)
            horizon = min(round(int(steps) * answer.time_step, 3), MAX_HORIZON)
            longer = horizon > max(self._own_horizons, default=0.0)
            if horizon and (longer or len(self._own_horizons) < _MOST_OWN_HORIZONS):
                self._own_horizons.add(horizon)

    def _score_until(self, time: int) -> None:
        latest = time - nanoseconds(max(self._own_horizons, default=0.0)) - self.truth.settling
        while self._pending and (stamp := min(self._pending)) <= latest:
            self._score(self._pending.pop(stamp))

    def _score(self, runs: dict[int, Aggregate]) -> None:
        if 0 not in runs or not runs[0].answers or not (horizons := self.horizons):
            return
        first = runs[0]
        stamp, time_step = first.mixture.stamp, first.mixture.time_step
        names, given = first.weights.experts, dict(first.answers)
        promoted, grid = runs.get(self._variants - 1, first), next(iter(given.values())).steps
        for name, own in promoted.answers.items():
            if name not in given and len((own := resample(own, stamp, time_step, grid)).ids):
                given[name] = own
        if self._scored is not None:
            self.elapsed += (stamp - self._scored) / SECOND if stamp >= self._scored else time_step
        self._scored = stamp

        ends = steps_of(horizons, time_step)
        steps = min(int(ends[-1]), MAX_STEPS)
        futures = self.truth.futures(stamp, time_step, steps)
        reach = np.zeros((len(futures.ids), len(names) + self._variants), np.int64)
        answers, experts, spread = {}, {}, set()
        for index, name in enumerate(names):
            if (answer := given.get(name)) is not None:
                mixed = first if name in first.answers else promoted
                answers[index] = self._completed(answer, index, mixed.mixture)
                experts[index] = _measure(answers[index], futures, ends)
                reach[:, index] = _count_known(experts[index].log_densities)
                if answer.covariances is None:
                    spread.add(index)
        nobody = first.mixture.select(np.zeros(len(first.mixture.ids), bool))
        mixtures = [given.get(name, nobody) for name in names] + [nobody] * self._variants
        scores = np.full((self._runs, len(futures.ids), len(ends), len(KEYS)), np.nan)
        for index, aggregate in runs.items():
            mixture, is_variant = aggregate.mixture, index < self._variants
            if mixture.time_step != time_step and len(mixture.ids):
                mixture = resample(mixture, stamp, time_step, steps)
            errors = _measure(mixture, futures, ends)
            scores[index] = score_aggregate(errors, ends, regions=is_variant)
            if is_variant:
                mixtures[len(names) + index] = mixture
                reach[:, len(names) + index] = _count_known(errors.log_densities)

        if tracks := self.truth.tracks_near(stamp):
            self.unpredicted.add_predicted(tracks, first.mixture.ids)
        paths = [replace(mixture, covariances=None, sources=None) for mixture in mixtures]
        snapshot = Snapshot(self.elapsed, stamp, time_step, tracks, futures, paths, first.weights)
        outline = Outline(
            futures.classes, _seconds(futures.known, time_step), _seconds(reach, time_step),
            horizons, ends, list(experts), np.array([e.log_densities for e in experts.values()]),
        )  # fmt: skip
        detail = Detail(
            snapshot, futures.ids, [errors.modes for errors in experts.values()], spread,
            unordered(answers, first.mixture, futures.ids),
            scores[: self._variants], scores[..., DECIDING_KEYS],
        )  # fmt: skip
        self._ledger.add(outline, detail)

    def _completed(self, answer: Mixture, expert: int, aggregate: Mixture) -> Mixture:
        """`answer` with the spread that it had in the aggregate, before any calibration."""
        whole = completed(answer, self._spread)
        if answer.covariances is None:
            assert whole.covariances is not None
            assert aggregate.covariances is not None
            # Only the aggregate tells whether its headings are the expert's, or were filled in.
            if len(variances := aggregate.covariances[aggregate.sources == expert, 0, 3]):
                self._headless[expert] = (variances >= NO_HEADING).mean() > 0.5
            if self._headless.get(expert):
                whole.covariances[..., 3] = NO_HEADING
        return whole


def _measure(mixture: Mixture, futures: Futures, ends: Array) -> Errors:
    return measure(mixture, find_unsorted(mixture.ids, futures.ids), futures.poses, ends)


def _count_known(log_densities: Array) -> Array:
    return np.isfinite(log_densities).sum(axis=1)


def _seconds(steps: Array, time_step: float) -> Array:
    """The longest horizon that this many steps are enough for."""
    return np.where(steps > 0, (steps + 0.5) * time_step, 0.0)
