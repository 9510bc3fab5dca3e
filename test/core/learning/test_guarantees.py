"""The six guarantees of docs/method.md, over random experts, traffic and histories."""

import numpy as np
import pytest
from drives import assert_sound, reasons
from random_drives import LEADS, LONGEST, Drive, answer, frames_of, paths_of

from traj_agg_ros.core import Settings
from traj_agg_ros.core.learning.stages import STAGES
from traj_agg_ros.core.problems import OUTPUT
from traj_agg_ros.core.tuning import Tuning

TUNING, ROUNDING = Tuning(), 2e-3
each_seed = pytest.mark.parametrize("seed", range(16))


def is_weighty(weights):
    """A fifth or more, or plainly the most."""
    return (weights > 0.2001) | ((weights[:, :, None] < weights[:, None] + 1e-4).sum(axis=2) == 1)


@each_seed
def test_no_path_is_lost(seed):
    for out, answers, draft in frames_of(seed):
        assert_sound(out)
        steps = draft.leads.steps[: len(draft.leads.spline)]
        for row, expert in np.argwhere(is_weighty(out.weights.weights)):
            agent = out.mixture.ids[row]
            theirs, chances = paths_of(answers[f"e{expert}"], agent)
            ours, probabilities = paths_of(out.mixture, agent)
            usual = abs(draft.misses.usual[draft.motion.kinds[row], expert, : len(steps)])
            gaps = abs(ours - theirs[chances.argmax()])[:, steps]
            near = (gaps <= np.maximum(usual, Settings().mode_separation) + ROUNDING).all(axis=1)
            promised = min(0.1, out.weights.weights[row, expert] * chances.max() / 2)
            assert probabilities[near].max(initial=0) >= promised - 1e-6


@each_seed
def test_a_shift_is_bounded_by_the_experts_own_record(seed):
    for *_, draft in frames_of(seed):
        agents, experts, (usual, _, present, _) = (
            draft.modes.owners,
            draft.modes.sources,
            draft.misses,
        )
        leads = len(draft.leads.spline)
        usual, present = (
            usual[draft.motion.kinds[agents], experts, :leads],
            present[agents, experts],
        )
        shifts = draft.shifts[:, :leads] / draft.motion.ways[agents, None]
        for part in (np.real, np.imag):
            misses = np.maximum(TUNING.bound, part(present) / part(usual[:, 0]))
            bounds = np.maximum.accumulate(misses[:, None] * part(usual), axis=1)
            assert (abs(part(shifts)) <= bounds + ROUNDING).all()


@each_seed
def test_an_experts_unusual_warning_is_left_alone(seed):
    """Its noise has taught the correction to pull it back to a constant velocity."""
    drive = Drive(seed, [30])
    expert, traffic = drive.experts["e0"], drive.traffic
    expert.foresees, expert.bias, expert.noise = False, 1, 0.3
    for _ in range(60):
        drive.advance()
    swerve = 12 * np.exp(2j * np.pi * drive.rng.random()) * np.maximum(LEADS[:30] / 1.5 - 1, 0) ** 2

    def warn(_, tracks):
        coasting = traffic.velocities[tracks.ids.astype(int), drive.frame, None] * LEADS[:30]
        return answer(tracks, (coasting + swerve)[:, None], [1])

    for _ in range(10):
        out, answers, draft = drive.advance(warn)
        usual = draft.misses.departures[draft.motion.kinds[0], 0, -1]
        ours, theirs = (paths_of(own, 0)[0][0, -1] for own in (out.mixture, answers["e0"]))
        coasting = draft.motion.starts[0] + 3 * draft.motion.velocities[0]  # as the tracks tell
        departure = abs(coasting - draft.forecasts.centres[0, 0, -1])
        assert abs(ours - theirs) < 1 or departure < TUNING.unusual * usual


class Fork:
    """After any history, the experts give modes about a few manoeuvres that are far apart."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 1])
        experts, self.count = rng.integers(1, 4), rng.integers(2, 4)
        room = int(1 + experts + self.count)
        drive = Drive(seed, [30] * experts, max_modes=room, calibration=False).after_any_history()
        self.ends = 400 * np.exp(2j * np.pi * (rng.random() + np.arange(self.count) / self.count))
        self.chances = {name: self._chances(rng) for name in drive.experts}

        def fork(name, tracks):
            ends = self.ends.repeat(2) + rng.normal(0, 0.1, (len(tracks.ids), 2 * self.count))
            return answer(
                tracks, ends[..., None] * (LEADS[:30] / 3) ** 2, self.chances[name].ravel()
            )

        self.frames = [drive.advance(fork).out for _ in range(4)]

    def _chances(self, rng):
        """(manoeuvres, 2). Each manoeuvre has a mode that keeps 2% among three experts."""
        chances = rng.dirichlet(np.full(2 * self.count, 0.3)).reshape(-1, 2)
        return chances * (1 - 0.13 * self.count) + [0.13, 0]

    def agents(self):
        """Each one's given probabilities, and its published modes with their manoeuvres."""
        given = np.array([own.sum(axis=1) for own in self.chances.values()])
        for out in self.frames:
            for row, weights in enumerate(out.weights.weights):
                modes = np.flatnonzero(out.mixture.owners == row)
                ends = out.mixture.means[modes, -1, :2] @ [[1], [1j]]
                yield weights @ given, out.mixture, modes, abs(ends - self.ends).argmin(axis=1)


@each_seed
def test_no_probability_is_invented(seed):
    for given, mixture, modes, manoeuvres in Fork(seed).agents():
        published = np.bincount(manoeuvres, mixture.probabilities[modes], len(given))
        np.testing.assert_allclose(published, given, atol=1e-5)
        assert (np.diff(mixture.probabilities[modes]) <= 0).all()


@each_seed
def test_different_manoeuvres_stay_different_modes(seed):
    for given, mixture, modes, manoeuvres in Fork(seed).agents():
        assert set(manoeuvres) == set(range(len(given)))
        assert mixture.covariances[modes, -1, :3].max() < 20**2  # with another in it, over 50²


@each_seed
def test_a_short_expert_has_no_say_beyond_its_horizon(seed):
    drive = Drive(seed, [LONGEST, *[30] * (1 + seed % 2)]).after_any_history()
    turning = drive.rng.uniform(0.1, 0.9)
    turn = 400j * (np.maximum(LEADS - 3, 0) / 5) ** 2

    def predict(name, tracks):
        paths = drive.traffic.futures(drive.frame)[tracks.ids.astype(int), None]
        if name == "e0":
            return answer(tracks, paths + turn * [[0], [1]], [1 - turning, turning])
        return answer(tracks, paths[..., :30] + drive.rng.normal(0, 0.1) * LEADS[:30], [1])

    for _ in range(4):
        out, answers, _ = drive.advance(predict)
        assert (out.mixture.lengths[out.mixture.starts[:-1]] == LONGEST).all()
        for agent in out.mixture.ids:
            (ours, chances), (theirs, _) = (
                paths_of(m, agent) for m in (out.mixture, answers["e0"])
            )
            turns = abs(ours[:, -1:] - theirs[:, -1]).argmin(axis=1)
            assert chances @ turns == pytest.approx(turning, abs=1e-4)


@pytest.mark.parametrize("place", range(len(STAGES)), ids=[kind.name for kind in STAGES])
@pytest.mark.parametrize("poison", [np.nan, np.inf, -1e300])
def test_only_valid_numbers_go_out_whatever_a_stage_has_learned(place, poison):
    drive = Drive(place, [30, 30]).after_any_history()
    stage = drive.aggregator.stages[place]
    for array in (*stage.learned.values(), *stage.by_agent.values()):
        array.fill(poison if array.dtype.kind in "fc" else -1)
    for _ in range(40):
        assert_sound(drive.advance().out)
    assert drive.aggregator.problems.counts.get((OUTPUT, "stage_failed"), 0) <= len(STAGES)
    if not np.isfinite(poison):
        drive.aggregator.restore(drive.aggregator.state())  # what it would save is whole again


@pytest.mark.parametrize("kind", STAGES, ids=lambda kind: kind.name)
@pytest.mark.parametrize("method", ["apply", "learn"])
def test_a_stage_that_raises_is_reset_skipped_and_reported(kind, method, monkeypatch):
    drive = Drive(3, [30, 50]).after_any_history()
    monkeypatch.setattr(kind, method, lambda *_: 1 / 0)
    for _ in range(10):
        out = drive.advance().out
        assert_sound(out)
        assert out.mixture.mode_counts.max() <= 6
    assert "stage_failed" in reasons(drive.aggregator, OUTPUT)
    assert f"`{kind.name}` failed (ZeroDivisionError" in str(drive.aggregator.problems.details)
