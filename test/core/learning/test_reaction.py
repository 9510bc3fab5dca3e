"""Regret is in usual misses, so a large miss moves the weights fast, and forgets no record."""

import numpy as np
from drives import predict, step, tracks_at

from traj_agg_ros.core import Aggregator, Settings

AGENTS, SWERVE = 8, 60  # the frame from which the usual expert is wrong about agent 0


def weights(errors, **settings):
    """(frames, agents) of the second expert, from `errors` (frames, 2, agents) in metres."""
    aggregator, found = Aggregator(["usual", "other"], Settings(correction=False, **settings)), []
    for frame, (usual, other) in enumerate(errors):
        tracks = tracks_at(frame, ids=range(AGENTS))
        answers = {"usual": predict(tracks, usual), "other": predict(tracks, other)}
        (out,) = step(aggregator, tracks, answers)
        found.append(out.weights.weights[:, 1])
    return np.array(found)


def ordinary(size=1.0):
    means = np.array([[0.1], [0.2]])
    return size * np.random.default_rng(0).normal(means, 0.03, (SWERVE + 20, 2, AGENTS))


def with_a_swerve():
    errors = ordinary()
    errors[SWERVE:, :, 0] = 2.0, 0.2
    return errors


def test_the_weights_go_by_usual_misses_and_not_by_metres():
    np.testing.assert_allclose(weights(ordinary(8))[-1], weights(ordinary(2))[-1], atol=0.03)


def test_after_a_large_miss_the_expert_that_fits_leads_for_that_agent_within_a_second():
    found, without = weights(with_a_swerve()), weights(with_a_swerve(), reaction=False)
    known = SWERVE + 5
    assert found[known - 1, 0] < 0.2
    assert found[known + 10 :, 0].min() > 0.5
    assert without[known + 10, 0] < 0.25
    assert found[known:, 1:].max() < 0.2


def test_shared_pooling_keeps_one_weight_for_all_agents():
    assert np.ptp(weights(with_a_swerve(), pooling="shared"), axis=1).max() < 1e-6
