"""The whole aggregator, under the paper's presets, against the paper written plainly."""

import numpy as np
import pytest
from drives import step, tracks_at
from scipy import integrate, stats

from traj_agg_ros.core import Aggregator, Mixture, Settings
from traj_agg_ros.core.learning.weights.losses import MIN_FRDE, Loss, min_frde_gradient
from traj_agg_ros.core.learning.weights.rounds import Round

NAMES, MODES, PRIOR = ("a", "b", "c"), 4, np.array([0.5, 0.3, 0.2])


def random_answer(tracks, error, rng):
    agents = len(tracks.ids)
    paths = rng.normal(scale=error, size=(agents, MODES, 3, 3))
    paths[..., 0] += np.arange(1, 4)
    variances = rng.uniform(0.05, 0.3, (agents, MODES, 3, 4))
    variances[..., 1] = rng.uniform(-0.04, 0.04, (agents, MODES, 3))
    chances = rng.dirichlet(np.ones(MODES), agents)
    return Mixture.from_paths(tracks, 0.1, paths, chances, variances)


def first_step(answer, agent, truth):
    """Each mode's probability, error and covariance, one step ahead."""
    modes = slice(agent * MODES, (agent + 1) * MODES)
    errors = truth - [*answer.origins[agent], 0] - answer.means[modes, 0]
    covariances = [[[a, b, 0], [b, c, 0], [0, 0, d]] for a, b, c, d in answer.covariances[modes, 0]]
    return answer.probabilities[modes].astype(float), errors, np.array(covariances, float)


def densities(experts):
    return np.array([
        sum(p * stats.multivariate_normal(cov=c).pdf(e) for p, e, c in zip(*modes, strict=True))
        for modes in experts
    ])  # fmt: skip


def soft_min_frde(weights, chances, distances, k, beta, tau, xp=np):
    scores = (weights[:, None] * chances).reshape(-1)
    top = scores[(-scores).argsort()[:k]]
    rows = xp.exp(-abs(top[:, None] - scores) / tau)
    errors = rows / rows.sum(1)[:, None] @ distances.reshape(-1)
    return -xp.log(xp.exp(-beta * errors).sum()) / beta


def gradient(settings, experts, weights):
    chances = np.array([modes[0] for modes in experts])
    distances = np.array([np.hypot(*modes[1][:, :2].T) for modes in experts])
    if settings.loss == "density":
        return -densities(experts)
    if settings.loss == "log":
        return -densities(experts) / (weights @ densities(experts))
    if settings.loss == "squared_error":
        return (chances * distances**2).sum(axis=1)
    if settings.loss == "best_k_squared_error":
        return (np.sort(distances)[:, : settings.top_k] ** 2).mean(axis=1)
    rest = chances, distances, 10, 10, settings.softsort_temperature
    return np.array([
        (soft_min_frde(weights + h, *rest) - soft_min_frde(weights - h, *rest)) / 2e-8
        for h in 1e-8 * np.eye(len(weights))
    ])  # fmt: skip


def xi(R, V):
    return integrate.quad(lambda eta: np.exp(eta * R - eta**2 * V), 0, 0.5)[0]


@pytest.mark.parametrize(
    "values",
    [
        {"preset": "paper"},
        {"preset": "paper_nonstationary"},
        {"preset": "paper_min_frde"},
        {"preset": "paper", "discount": 0.9},
        {"preset": "paper", "sequential": False},
        {"preset": "paper", "algorithm": "eg"},
        {"preset": "paper", "loss": "log"},
        {"preset": "paper", "loss": "squared_error"},
        {"preset": "paper", "loss": "best_k_squared_error", "top_k": 2},
    ],
    ids=str,
)
def test_weights_follow_algorithm_1(values):
    settings = Settings.from_mapping({**values, "prior": PRIOR.tolist()})
    aggregator, rng = Aggregator(NAMES, settings), np.random.default_rng(1)
    R, V, total, G, t, weights, previous = np.zeros(3), np.zeros(3), np.zeros(3), 0.0, 0, PRIOR, []
    for frame in range(25):
        tracks, applied = tracks_at(frame), weights
        for agent, truth in enumerate(tracks.poses if previous else []):
            played = weights if settings.sequential else applied
            raw = gradient(settings, [first_step(a, agent, truth) for a in previous], played)
            G = max(G, np.abs(raw).max())
            g = (raw / G + 1) / 2
            r = played @ g - g
            R, V = settings.discount * R + r, settings.discount**2 * V + r * r
            total, t = total + g, t + 1
            if settings.algorithm == "eg":
                weights = PRIOR * np.exp(-total * np.sqrt(np.log(3) / t))
            else:
                weights = PRIOR * [xi(*pair) for pair in zip(R, V, strict=True)]
            weights = weights / weights.sum()
        previous = [random_answer(tracks, error, rng) for error in (0.6, 0.15, 0.4)]
        (out,) = step(aggregator, tracks, dict(zip(NAMES, previous, strict=True)))
        np.testing.assert_allclose(out.weights.shared, weights, rtol=1e-4)
        np.testing.assert_allclose(out.weights.weights, np.tile(weights, (3, 1)), rtol=1e-4)
    assert np.abs(weights - PRIOR).max() > 0.01


@pytest.mark.parametrize("tau", [1.0, 0.1, 0.01, 0.001])
@pytest.mark.parametrize("k", [1, 10, 30])
def test_min_frde_gradient_matches_autograd(k, tau):
    torch = pytest.importorskip("torch", reason="torch is in the `learned` extra")
    rng = np.random.default_rng(k)
    weights, chances = rng.dirichlet(np.ones(4)), rng.dirichlet(np.ones(6), 4)
    distances = rng.uniform(0, 1, (4, 6))
    leaf = torch.tensor(weights, requires_grad=True)
    soft_min_frde(
        leaf, torch.tensor(chances), torch.tensor(distances), k, 10, tau, torch
    ).backward()
    ours, sources = np.empty(4), np.repeat(np.arange(4, dtype=np.uint16), 6)
    loss, played = Loss(MIN_FRDE, 0, k, 10.0, tau), Round(weights, ours, np.ones(4, bool))
    min_frde_gradient(loss, sources, chances.ravel(), distances.ravel(), played)
    np.testing.assert_allclose(ours, leaf.grad.numpy(), rtol=1e-8, atol=1e-12)
