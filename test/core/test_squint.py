import itertools

import mpmath
import numpy as np
import pytest

from traj_agg_ros.core.learning.weights import rounds
from traj_agg_ros.core.squint import log_evidence


def quadrature(R, V):
    """log ∫₀^½ exp(ηR − η²V) dη at 30 digits, split around the integrand's peak."""
    with mpmath.workdps(30):
        R, V = mpmath.mpf(R), mpmath.mpf(V)
        peak = min(max(R / (2 * V), 0), 0.5) if V else 0.5 * (R > 0)
        width = 1 / max(abs(R - 2 * V * peak), mpmath.sqrt(V), 1)
        cuts = {min(max(peak + k * width, 0), 0.5) for k in (-64, -8, -1, 0, 1, 8, 64)}
        top = peak * R - peak**2 * V
        area = mpmath.quad(lambda e: mpmath.exp(e * R - e * e * V - top), sorted(cuts | {0, 0.5}))
        return float(top + mpmath.log(area))


@pytest.mark.parametrize("V", [0, 1e-300, 1e-14, 3e-12, 1e-9, 1e-6, 9e-4, 0.01, 1, 30, 5e3, 1e7])
def test_log_evidence_matches_quadrature(V):
    sizes = [0, 1e-9, 9e-4, 1.1e-3, 0.2, 1, 13, 400, 8000, V / 2, V, 20 * V**0.5]
    for size, sign in itertools.product(sizes, (1, -1)):
        assert log_evidence(sign * size, V) == pytest.approx(quadrature(sign * size, V), abs=1e-8)


def test_log_evidence_starts_at_a_half_and_broadcasts():
    assert log_evidence(0, 0) == pytest.approx(np.log(0.5))
    grid = log_evidence([[-1.0], [2.0]], [0.0, 3.0])
    assert grid.shape == (2, 2)
    assert grid[1, 1] == log_evidence(2, 3)


def against_the_leader(weights, t, rng):
    return (weights == weights.max()).astype(float)


def switching_late(weights, t, rng):
    return (np.arange(len(weights)) != (t > 700)).astype(float)


def barely_better(weights, t, rng):
    return (rng.random(len(weights)) < 0.5 - 0.1 * (np.arange(len(weights)) == 2)).astype(float)


@pytest.mark.parametrize("adversary", [against_the_leader, switching_late, barely_better])
def test_regret_keeps_squints_bound(adversary):
    """Theorem 4 of Koolen and van Erven (2015), for the improper prior that gives the paper's ξ."""
    experts, rng = 5, np.random.default_rng(0)
    learner = np.zeros((rounds.PLANES, experts))
    prior, awake = np.full(experts, 1 / experts), np.ones(experts, bool)
    weights = np.empty(experts)
    for t in range(3000):
        rounds.weigh(learner, prior, awake, -1, weights)
        gradient = 2 * adversary(weights, t, rng) - 1  # which clips to the losses themselves
        rounds.play_round(learner, rounds.Round(weights, gradient, awake), 2, rounds.Update(False))
        R, V = learner[rounds.REGRET], learner[rounds.VARIANCE]
        complexity = np.log((0.5 + np.log(t + 2)) * experts)
        bound = np.sqrt(2 * V) * (1 + np.sqrt(2 * complexity)) + 5 * np.log(
            1 + (1 + 2 * np.log(t + 2)) * experts
        )
        assert (bound >= R).all()
