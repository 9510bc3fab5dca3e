"""Gathers a Table, a frame at a time."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from benchmarks.study.sites import SITES
from benchmarks.study.table import LEADS, MAX_MODES, Table
from benchmarks.study.traffic import STEPS, Moment
from traj_agg_ros.core import SECOND, Aggregator, Mixture, Settings
from traj_agg_ros.core.agents import AgentTable
from traj_agg_ros.core.density import pose_density
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.intake.checks import check_tracks
from traj_agg_ros.core.jit import kernel, read_only
from traj_agg_ros.core.mixing.completion import completed
from traj_agg_ros.core.mixing.modes import comparison_steps

_ALL_STEPS, _LEAD_STEPS = np.arange(STEPS), np.array(LEADS) - 1


class TableRows:
    def __init__(self, experts: Sequence[str]) -> None:
        self._experts, self._agents = experts, AgentTable()
        self._columns: dict[str, list[Array]] = defaultdict(list)

    def add(self, moment: Moment) -> None:
        tracks, count = moment.tracks, len(moment.tracks.ids)
        self._agents.observe(check_tracks(tracks, print))
        known, later = self._agents.agents, moment.seen_later
        vx, vy, spans = known.courses[known.ids.searchsorted(tracks.ids)].T
        columns = {
            "site": np.full(count, SITES.index(moment.site)),
            "frame": np.full(count, tracks.stamp * 10 // SECOND),
            "agent": tracks.ids.astype(np.int64),
            "label": np.zeros(count, np.uint8) if tracks.classes is None else tracks.classes,
            "standing": (spans > 0) & (np.hypot(vx, vy) < Aggregator.tuning.creeping),
            "scored": moment.scored,
            "track": moment.true_ids,
        }
        true = moment.future.reshape(len(moment.future), STEPS, 3)
        own = [_columns_of(moment.answers[e], moment.scored, true, later) for e in self._experts]
        columns |= {name: np.stack([one[name] for one in own], axis=1) for name in own[0]}
        for name, column in columns.items():
            self._columns[name].append(column)

    def table(self) -> Table:
        return Table(**{name: np.concatenate(parts) for name, parts in self._columns.items()})


def _columns_of(answer: Mixture, scored: Array, true: Array, seen: Array) -> dict[str, Array]:
    """One expert's columns. It must have predicted every agent, in the order of the tracks."""
    answer = completed(answer, Settings().spread)
    seen_log_density, seen_distance, _ = _measured(answer, seen, _LEAD_STEPS)
    answer = answer.select(scored)
    log_density, _, ade = _measured(answer, true, _ALL_STEPS)
    real = np.arange(MAX_MODES) < answer.mode_counts[:, None]
    probability, poses = np.zeros(real.shape, np.float32), np.zeros((*real.shape, 2, 7), np.float32)
    probability[real] = np.maximum(answer.probabilities, 1e-30)
    assert answer.covariances is not None
    steps = list(comparison_steps(STEPS))
    poses[real] = np.concatenate([answer.means[:, steps], answer.covariances[:, steps]], axis=2)
    return {
        "seen_log_density": seen_log_density,
        "seen_distance": seen_distance,
        "log_density": log_density,
        "probability": probability,
        "ade": ade,
        "poses": poses,
    }


def _measured(answer: Mixture, poses: Array, steps: Array) -> tuple[Array, Array, Array]:
    assert answer.covariances is not None
    assert answer.steps == STEPS
    assert len(answer.ids) == len(poses)
    assert (answer.mode_counts <= MAX_MODES).all()
    relative = poses - np.pad(answer.origins, ((0, 0), (0, 1)))[:, None]
    arrays = read_only(answer.means), read_only(answer.covariances)
    return _measure(answer.starts, answer.probabilities, *arrays, relative, steps)


@kernel
def _measure(
    starts: Array, chances: Array, means: Array, covariances: Array, poses: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """The log density and the top mode's distance at each step, and each mode's mean distance."""
    log_density = np.full((len(poses), len(steps)), np.nan, np.float32)
    distance, ade = log_density.copy(), np.zeros((len(poses), MAX_MODES), np.float32)
    for agent in range(len(poses)):
        top = starts[agent] + chances[starts[agent] : starts[agent + 1]].argmax()
        for column, step in enumerate(steps):
            x, y, heading = poses[agent, column]
            if math.isnan(x):
                continue
            total = -np.inf
            for mode in range(starts[agent], starts[agent + 1]):
                mean, (xx, xy, yy, hh) = means[mode, step], covariances[mode, step]
                errors = x - mean[0], y - mean[1], heading - mean[2]
                exponent, scale = pose_density(*errors, (xx, xy, yy, hh))
                total = np.logaddexp(total, exponent + np.log(scale * chances[mode]))
                error = math.hypot(x - mean[0], y - mean[1])
                if mode == top:
                    distance[agent, column] = error
                ade[agent, mode - starts[agent]] += error / len(steps)
            log_density[agent, column] = total
    return log_density, distance, ade
