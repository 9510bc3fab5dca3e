"""The online calibration, on agents that stray from their lanes by a known random walk."""

import numpy as np
import pytest
from drives import assert_sound, predict, stamp, step, tracks_at

from traj_agg_ros.core import Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.evaluation.metrics import score_mixture
from traj_agg_ros.evaluation.scoring.scores import NLL

AGENTS, FRAMES = 16, 400
NARROWEST = 0.001  # times a variance
STRAY = 0.05  # metres in each frame, on each axis


def wander(sigma, noise=lambda rng, shape: rng.normal(0, STRAY, shape), **settings):
    """The last frame, the aggregator, and how often each step's 90% ellipse held the truth."""
    walks = noise(np.random.default_rng(0), (FRAMES + 30, AGENTS, 2)).cumsum(axis=0)
    aggregator, inside = Aggregator(["a"], Settings(correction=False, **settings)), []
    for frame in range(FRAMES):
        tracks = tracks_at(frame, ids=range(AGENTS))
        tracks.poses[:, :2] += walks[frame]
        (out,) = step(aggregator, tracks, {"a": predict(tracks, sigma=sigma, modes=1)})
        missed = (walks[frame + 1 : frame + 31] - walks[frame]).swapaxes(0, 1)
        inside.append((missed**2 / out.mixture.covariances[..., [0, 2]]).sum(2) < -2 * np.log(0.1))
    assert_sound(out)
    return out.mixture, aggregator, np.mean(inside[FRAMES // 3 :], axis=(0, 1))


@pytest.mark.parametrize("sigma", [0.02, 1.0])
def test_a_wrong_spread_is_brought_to_the_true_one_at_each_lead_time(sigma):
    mixture, aggregator, inside = wander(sigma)
    true = STRAY * np.sqrt([5, 15, 30])
    np.testing.assert_allclose(mixture.covariances[0, [4, 14, 29], 0] ** 0.5, true, rtol=0.2)
    np.testing.assert_allclose(inside[4:], 0.9, atol=0.035)
    assert aggregator.status()["a"].calibration == pytest.approx(true[1] / sigma, rel=0.3)


def test_an_expert_without_covariance_is_calibrated_too():
    assert wander(None, calibration=False)[2][14] > 0.97
    np.testing.assert_allclose(wander(None)[2][[4, 14, 29]], 0.9, atol=0.03)


def test_the_region_is_true_when_the_errors_are_not_gaussian():
    def some_stray_far(rng, shape):
        return rng.normal(0, STRAY, shape) * np.where(np.arange(AGENTS) % 4, 0.5, 2)[:, None]

    np.testing.assert_allclose(wander(0.3, some_stray_far)[2][[4, 14, 29]], 0.9, atol=0.03)


def test_agents_that_stand_exactly_still_do_not_shrink_a_variance_without_end():
    aggregator, paths = Aggregator(["a"]), np.zeros((AGENTS, 1, 30, 3))
    for frame in range(300):
        tracks = Tracks(stamp(frame), np.arange(AGENTS), tracks_at(0, range(AGENTS)).poses)
        answer = Mixture.from_paths(tracks, 0.1, paths, covariances=[1, 0, 1, 1])
        (out,) = step(aggregator, tracks, {"a": answer})
    assert out.mixture.covariances[..., [0, 2, 3]].min() == pytest.approx(NARROWEST, rel=1e-3)
    np.testing.assert_allclose(out.mixture.covariances[:, -1, [0, 2, 3]], NARROWEST, rtol=1e-3)


def test_a_car_that_holds_an_exact_course_is_not_narrowed_beside_those_that_do_not():
    """It may yet turn, and a region fitted to its past would miss that by hundreds of nats."""
    aggregator, rng = Aggregator(["a"], Settings(correction=False)), np.random.default_rng(0)
    for frame in range(100):
        tracks = tracks_at(frame, ids=range(AGENTS))
        tracks.poses[1:, 2] = rng.normal(0, 0.05, AGENTS - 1)
        (out,) = step(aggregator, tracks, {"a": predict(tracks, sigma=1, modes=1)})
    exact, *others = out.mixture.covariances[:, -1]
    np.testing.assert_allclose(exact, np.mean(others, axis=0), rtol=1e-3)
    assert exact[0] == pytest.approx(NARROWEST, rel=1e-3)


def test_a_thin_covariance_stays_definite():
    aggregator, rng = Aggregator(["a"]), np.random.default_rng(0)
    for frame in range(40):
        answer = predict(tracks := tracks_at(frame), 0.5)
        xx, yy = rng.uniform(0.1, 1, (2, 6, 30)).astype(np.float32)
        answer.covariances[..., :3] = np.stack([xx, np.sqrt(xx * yy) * (1 - 2e-7), yy], axis=2)
        (out,) = step(aggregator, tracks, {"a": answer})
        assert len(out.mixture.ids) == 3
        assert_sound(out)


def widths(factor, restart=False):
    """(frames, 3): published over true deviations, when 10 s of variances are off by `factor`."""
    walks = np.random.default_rng(0).normal(0, STRAY, (300, AGENTS, 2)).cumsum(axis=0)
    settings, true = Settings(correction=False), STRAY**2 * np.arange(1, 31)
    aggregator, ratios = Aggregator(["a"], settings), []
    for frame in range(300):
        if restart and frame == 200:
            state, aggregator = aggregator.state(), Aggregator(["a"], settings)
            aggregator.restore(state)
        tracks = tracks_at(frame, ids=range(AGENTS))
        tracks.poses[:, :2] += walks[frame]
        answer = predict(tracks, modes=1)
        answer.covariances[..., [0, 2]] = true[:, None] * (factor if 100 <= frame < 200 else 1)
        (out,) = step(aggregator, tracks, {"a": answer})
        ratios.append((out.mixture.covariances[..., 0] / true).mean(axis=0)[[4, 14, 29]] ** 0.5)
    return np.array(ratios)


def test_true_variances_are_left_about_as_they_are():
    assert abs(np.log(widths(1))).max() < np.log(1.7)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("factor", [1e-4, 1e3])
def test_it_recovers_within_three_seconds_from_ten_of_bad_variances(factor, restart):
    ratios = widths(factor, restart)
    assert abs(np.log(ratios[202])).min() > np.log(3)  # it had followed the fault
    assert abs(np.log(ratios[230])).max() < np.log(2)
    later = ratios[230:].mean(axis=0)
    assert ((later > 0.7) & (later < 2)).all()


def test_along_and_across_are_scaled_apart():
    """A car that keeps its lane is not made wide by its errors along the road."""

    def along_the_road(rng, shape):
        return rng.normal(0, STRAY, shape) * [1, 0.2]

    mixture, *_ = wander(0.3, along_the_road)
    true = STRAY * np.sqrt(30) * np.array([1, 0.2])
    np.testing.assert_allclose(mixture.covariances[0, 29, [0, 2]] ** 0.5, true, rtol=0.2)


def test_an_expert_without_headings_does_not_cost_the_others_likelihood():
    """It has the better positions, so it leads, and a flat heading would cost about 4 nats."""

    def nll(experts, sigma, heading=np.nan):
        rng, aggregator, found = np.random.default_rng(0), Aggregator(experts), []
        for frame in range(120):
            tracks = tracks_at(frame, ids=range(AGENTS))
            answers = {
                "headed": predict(tracks, rng.normal(0, 0.3, AGENTS), modes=1),
                "headless": predict(tracks, rng.normal(0, 0.1, AGENTS), sigma, 30, 0.1, 1, heading),
            }
            (out,) = step(aggregator, tracks, {name: answers[name] for name in experts})
            if frame >= 100:
                later = [tracks_at(frame + 1 + k, ids=range(AGENTS)).poses for k in range(30)]
                scores = score_mixture(out.mixture, np.arange(AGENTS), np.stack(later, axis=1))
                found.append(scores[:, NLL])
        return np.mean(found), aggregator.shared_weights[-1]

    both, weight = nll(["headed", "headless"], 0.5)
    assert weight > 0.5
    assert both < nll(["headed"], 0.5)[0]
    # With no covariance, `spread` is too wide for these millimetres, with or without headings.
    assert nll(["headed", "headless"], None)[0] < nll(["headed", "headless"], None, 0.0)[0] + 0.05
