from dataclasses import replace

import numpy as np
import pytest
from drives import assert_sound, drive, predict, reasons, stamp, step, tracks_at

from traj_agg_ros.core import Aggregator, Mixture, Settings, Tracks, limits
from traj_agg_ros.core.intake.checks import check_tracks


def with_answer(bad, **settings):
    aggregator, tracks = Aggregator(["a", "b"], Settings(**settings)), tracks_at(0)
    out = step(aggregator, tracks, {"a": predict(tracks), "b": bad}) + aggregator.flush(stamp(2))
    assert len(out) == 1
    assert_sound(out[0])
    return aggregator, out[0]


@pytest.mark.parametrize(
    ("field", "index", "value", "reason"),
    [
        ("means", (2, 29, 0), np.nan, "not_finite"),
        ("means", (3, 0, 2), np.inf, "not_finite"),
        ("means", (3, 0, 1), 3e38, "not_finite"),
        ("origins", (1, 0), -np.inf, "not_finite"),
        ("covariances", (2, 5), (-0.01, 0, 1, 1), "bad_covariance"),
        ("covariances", (2, 5), (1, 1.05, 1, 1), "bad_covariance"),
        ("covariances", (2, 5), (-1, 0, -1, 1), "bad_covariance"),
        ("covariances", (2, 5, 1), np.nan, "bad_covariance"),
        ("covariances", (2, 5, 3), np.inf, "bad_covariance"),
        ("probabilities", 2, -0.1, "bad_probability"),
        ("probabilities", 2, np.nan, "bad_probability"),
        ("probabilities", 2, np.inf, "bad_probability"),
        ("probabilities", slice(2, 4), 0, "bad_probability"),
        ("mode_steps", 2, 0, "bad_length"),
        ("mode_steps", 2, 31, "bad_length"),
        ("mode_counts", slice(1, 3), (0, 4), "no_modes"),
        ("ids", 1, 1, "repeated_id"),
    ],
)
def test_one_bad_agent_costs_only_its_own_answer(field, index, value, reason):
    bad = predict(tracks_at(0))
    if field == "mode_steps":
        bad.mode_steps = np.full(6, 30)
    getattr(bad, field)[index] = value
    aggregator, out = with_answer(bad)
    assert out.weights.weights.tolist() == [[0.5, 0.5], [1, 0], [0.5, 0.5]]
    assert aggregator.problems.details["b", reason].startswith("agent ")


@pytest.mark.parametrize(
    "terms",
    [
        (1, 1, 1, 1),
        (4, -2.000001, 1, 0),
        (1, 1.008, 1, 1),
        (0, 0, 1, 1),
        (1, 1e-8, -1e-8, 1),
        (1e-20, 0, 1e-20, 1e-20),
    ],
)
def test_a_covariance_that_is_singular_or_rounded_past_it_is_mended_quietly(terms):
    answer = predict(tracks_at(0))
    answer.covariances[2, 5:] = terms
    given = answer.covariances.copy()
    aggregator, out = with_answer(answer)
    assert not aggregator.problems.counts
    np.testing.assert_array_equal(answer.covariances, given)
    used = out.answers["b"].covariances[..., :3]
    np.testing.assert_allclose(used, given[..., :3], rtol=0.01, atol=2e-5)
    assert (np.linalg.eigvalsh(used[..., [[0, 1], [1, 2]]].astype(float)) > 0).all()


def test_unnormalised_probabilities_are_rescaled_and_counted():
    bad = predict(tracks_at(0))
    bad.probabilities[:] = 3
    aggregator, out = with_answer(bad, max_modes=0)
    assert (out.mixture.probabilities == 0.25).all()
    assert (bad.probabilities == 3).all()
    assert reasons(aggregator, "b") == {"unnormalised"}


def test_padding_beyond_mode_steps_may_hold_anything():
    ragged = replace(predict(tracks_at(0)), mode_steps=np.array([30, 10] * 3))
    ragged.means[1::2, 10:], ragged.covariances[1::2, 10:] = np.nan, 0
    with_answer(ragged)  # which is sound when the modes are merged too
    aggregator, out = with_answer(ragged, max_modes=0)
    assert sorted(out.mixture.mode_steps[:4]) == [10, 30, 30, 30]
    assert not aggregator.problems.counts


@pytest.mark.parametrize(
    ("change", "reason", "named"),
    [
        ({"probabilities": np.ones(5)}, "bad_length", "probabilities"),
        ({"origins": np.ones((2, 2))}, "bad_length", "origins"),
        ({"covariances": np.ones((6, 29, 4))}, "bad_length", "covariances"),
        ({"mode_counts": np.array([2, 2, 2**32 - 1])}, "over_limit", "MiB"),
        ({"means": np.ones((6, 0, 3))}, "bad_length", "means"),
        ({"means": np.ones((6, limits.MAX_STEPS + 1, 3))}, "over_limit", "steps"),
        ({"ids": np.arange(limits.MAX_AGENTS + 1)}, "over_limit", "agents"),
        ({"time_step": 0.0}, "bad_time_step", "time_step"),
        ({"time_step": np.nan}, "bad_time_step", "time_step"),
        ({"frame_id": "base_link"}, "frame_id", "'base_link', not 'map'"),
    ],
)
def test_an_unusable_message_is_refused_by_name(change, reason, named):
    aggregator, out = with_answer(replace(predict(tracks_at(0)), **change))
    assert list(out.answers) == ["a"]
    assert named in aggregator.problems.details["b", reason]


def test_too_many_modes_are_refused():
    aggregator, _ = with_answer(predict(tracks_at(0), modes=limits.MAX_MODES + 1, steps=2))
    assert "modes" in aggregator.problems.details["b", "over_limit"]


def test_waiting_frames_are_bounded_in_bytes(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BUFFERED_BYTES", 8000)
    aggregator, out = with_answer(predict(tracks_at(0)))
    assert list(out.answers) == ["a"]
    assert "waiting frames" in aggregator.problems.details["b", "over_limit"]


def test_a_tiny_time_step_cannot_blow_up_the_output():
    aggregator, out = with_answer(predict(tracks_at(0), time_step=0.001))
    assert out.mixture.steps == limits.MAX_STEPS
    assert "cut to" in aggregator.problems.details["a", "over_limit"]


def test_a_far_origin_does_not_cost_the_others_their_precision():
    tracks = tracks_at(0, centre=(600_000.01, 5_800_000.01))
    absolute = predict(tracks)
    absolute.means[..., :2] += np.repeat(absolute.origins, 2, axis=0)[:, None]
    absolute.origins[:] = 0
    (out,) = step(Aggregator(["a", "b"]), tracks, {"a": absolute, "b": predict(tracks)})
    np.testing.assert_array_equal(out.mixture.origins, tracks.poses[:, :2])
    np.testing.assert_allclose(out.mixture.means[:, 0, 0], 1, atol=0.1)


def test_bad_tracks_are_left_out_and_the_rest_still_teach():
    aggregator = Aggregator(["a", "b"])
    for frame in range(60):
        good, tracks = tracks_at(frame), tracks_at(frame, ids=(1, 2, 3, 3), classes=np.full(4, 200))
        tracks.poses[0, 0], tracks.poses[1, 2] = np.nan, np.inf
        (out,) = step(aggregator, tracks, {"a": predict(good), "b": predict(good, 2.0)})
    assert_sound(out)
    assert out.weights.shared[0] > 0.8
    assert reasons(aggregator, "tracks") == {"not_finite", "repeated_id"}


@pytest.mark.parametrize("stride", [1, 2**32, 2**56 + 1, 832_040])
def test_of_each_repeated_id_the_first_is_kept(stride):
    rng = np.random.default_rng(0)
    for agents in (1, 2, 3, 10, 1000):
        ids = rng.integers(0, agents, agents, np.uint64) * np.uint64(stride)
        poses = np.repeat(np.arange(agents)[:, None], 3, axis=1)
        kept = check_tracks(Tracks(0, ids, poses), lambda *_: None).poses[:, 0]
        assert kept.tolist() == sorted(np.unique(ids, return_index=True)[1])


def test_the_frame_id_follows_the_tracker_but_not_one_odd_message():
    aggregator, published = Aggregator(["a"]), []
    for frame, name in enumerate(["map"] * 3 + ["odom"] + ["map"] * 3 + ["odom"] * 6):
        tracks = replace(tracks_at(frame), frame_id=name)
        published += [
            out.mixture.frame_id for out in step(aggregator, tracks, {"a": predict(tracks)})
        ]
    assert published == ["map"] * 6 + ["odom"] * 4


def test_a_configured_frame_id_is_kept():
    aggregator = Aggregator(["a"], Settings(frame_id="odom"))
    assert drive(aggregator, range(9), {"a": 0.0}) == []
    assert reasons(aggregator, "tracks") == reasons(aggregator, "a") == {"frame_id"}


def test_paths_of_the_wrong_shape_are_named():
    with pytest.raises(ValueError, match=r"\(3, L, K, 3\)"):
        Mixture.from_paths(tracks_at(0), 0.1, np.zeros((3, 30, 3)))
