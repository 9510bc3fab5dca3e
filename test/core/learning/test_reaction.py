"""An expert leads at once where the last half second plainly fits it, and only there."""

import numpy as np
import pytest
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
    return size * np.random.default_rng(0).normal(means, 0.03, (SWERVE + 12, 2, AGENTS))


def with_a_swerve(other=0.2):
    errors = ordinary()
    errors[SWERVE:, :, 0] = 2.0, other
    return errors


@pytest.mark.parametrize("size", [0.1, 1.0, 4.0])
def test_it_does_nothing_on_ordinary_misses(size):
    np.testing.assert_array_equal(weights(ordinary(size)), weights(ordinary(size), reaction=False))


def test_the_expert_that_fits_leads_for_that_agent_within_three_frames_of_the_evidence():
    found, without = weights(with_a_swerve()), weights(with_a_swerve(), reaction=False)
    known = SWERVE + 5
    assert found[known - 1, 0] < 0.1
    assert found[known + 2 :, 0].min() > 0.9
    assert without[known + 2, 0] < 0.5
    assert found[known:, 1:].max() < 0.1


def test_it_does_nothing_where_all_experts_are_far_off():
    errors = with_a_swerve(other=1.6)
    np.testing.assert_array_equal(weights(errors), weights(errors, reaction=False))


def test_shared_pooling_keeps_one_weight_for_all_agents():
    assert np.ptp(weights(with_a_swerve(), pooling="shared"), axis=1).max() < 1e-6
