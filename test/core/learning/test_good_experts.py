"""A good expert comes out as good as it went in, and several come out better."""

import numpy as np
import pytest
from drives import assert_sound, predict, step, tracks_at

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.core.settings import PRESETS

AGENTS, FRAMES, LAST = 16, 300, slice(200, None)
GROWTH = (np.arange(1, 31) / 30) ** 2


def first_errors(sizes, later=None, turning=0.0, **settings):
    """complex (FRAMES, AGENTS), at 3 s. `sizes` are the experts' errors along the road, in metres.

    They become `later` at frame 200. From then on, the last expert has agent 0 end `turning` aside.
    """
    names, rng = [f"e{index}" for index in range(len(sizes))], np.random.default_rng(0)
    places = (15 + rng.normal(0, 0.25, (FRAMES + 30, AGENTS)).cumsum(axis=0)).cumsum(axis=0) / 10
    aggregator, found = Aggregator(names, Settings(**settings)), []
    errors = rng.normal(size=(len(names), AGENTS, 1))
    for frame in range(FRAMES):
        errors = 0.9 * errors + np.sqrt(1 - 0.9**2) * rng.normal(size=errors.shape)
        tracks, answers = tracks_at(frame, ids=range(AGENTS)), {}
        tracks.poses[:, 0], future = places[frame], (places[frame + 1 :][:30] - places[frame]).T
        now = later if later and frame >= LAST.start else sizes
        for name, error, size in zip(names, errors, now, strict=True):
            answers[name] = answer = predict(tracks, modes=1)
            answer.means[..., 0] = future + size * error * GROWTH
        answer.means[0, :, 1] = (frame >= LAST.start) * turning * np.maximum(2 * GROWTH - 1, 0)
        (out,) = step(aggregator, tracks, answers)
        found.append(out.mixture.means[out.mixture.starts[:-1], -1, :2] @ [1, 1j] - future[:, -1])
    assert_sound(out)
    return np.array(found)


def test_three_equal_experts_with_errors_of_their_own_beat_any_one_of_them():
    assert abs(first_errors([1, 1, 1])[LAST]).mean() < 0.95 * abs(first_errors([1])[LAST]).mean()


def test_a_good_expert_alone_is_made_hardly_worse():
    ours, own = (
        abs(first_errors([0.3], **raw)[LAST]).mean() for raw in ({}, PRESETS["weights_only"])
    )
    assert ours < 1.03 * own  # steadying trades a little of it for less jitter


def test_an_exact_expert_is_not_drawn_towards_the_others():
    assert abs(first_errors([0, 1, 1])[LAST]).mean() < 0.05


@pytest.mark.parametrize("turning", [4, 9])
def test_the_first_mode_does_not_go_between_two_routes(turning):
    aside = first_errors([1, 1], turning=turning)[LAST, 0][:25].imag  # before the truth tells
    between = np.minimum(abs(aside), abs(aside - turning))
    assert between.max() < 0.5
