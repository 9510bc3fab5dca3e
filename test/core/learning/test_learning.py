import numpy as np
import pytest
from drives import MS, assert_sound, drive, predict, reasons, stamp, step, tracks_at

from traj_agg_ros.core import AgentClass, Aggregator, Settings
from traj_agg_ros.core.settings import PRESETS

LOG_LOSS = {**PRESETS["weights_only"], "loss": "log"}
PAIR = {"good": 0.0, "bad": 2.0}


def pair(**settings):
    return Aggregator(list(PAIR), Settings(**settings))


def history(aggregates):
    return np.array([aggregate.weights.weights for aggregate in aggregates])


@pytest.mark.parametrize("pooling", ["hierarchical", "shared", "agent"])
def test_the_better_expert_gains_the_weight(pooling):
    out = drive(pair(pooling=pooling), range(60), PAIR)
    assert out[0].weights.weights.tolist() == [[0.5, 0.5]] * 3
    assert (out[-1].weights.weights[:, 0] > 0.8).all()
    assert out[-1].weights.shared[0] > 0.8


def test_each_mode_has_its_experts_weight_times_its_own_probability():
    last = drive(pair(max_modes=0), range(20), PAIR)[-1]
    mixture = last.mixture
    agents = np.repeat(np.arange(3), mixture.mode_counts)
    expected = last.weights.weights[agents, mixture.sources] / 2
    np.testing.assert_allclose(mixture.probabilities, expected, rtol=1e-6)
    assert mixture.mode_counts.tolist() == [4, 4, 4]


@pytest.mark.parametrize(
    ("pooling", "apart"), [("shared", False), ("agent", True), ("hierarchical", True)]
)
def test_only_learners_of_their_own_tell_agents_apart(pooling, apart):
    out = drive(pair(pooling=pooling), range(60), {"good": [0, 2], "bad": [2, 0]}, ids=(1, 2))
    first, second = out[-1].weights.weights[:, 0]
    assert first > 0.7 > 0.3 > second if apart else first == second


def test_a_new_agent_starts_from_what_its_class_taught():
    aggregator = pair()
    classes = np.array([AgentClass.CAR] * 3 + [AgentClass.PEDESTRIAN] * 3, np.uint8)
    errors = {"good": [0] * 3 + [2] * 3, "bad": [2] * 3 + [0] * 3}
    drive(aggregator, range(60), errors, ids=range(6), classes=classes)
    (out,) = drive(aggregator, [60], errors, ids=range(10, 16), classes=classes)
    assert out.weights.weights[0, 0] > 0.6
    assert out.weights.weights[5, 0] < 0.4


def test_with_agent_pooling_a_new_agent_starts_from_the_prior():
    aggregator = pair(pooling="agent", prior=(1, 3))
    drive(aggregator, range(30), PAIR)
    (out,) = drive(aggregator, [30], PAIR, ids=[9])
    np.testing.assert_allclose(out.weights.weights, [[0.25, 0.75]])


def test_the_weights_follow_a_change_of_best_expert():
    aggregator = pair()
    drive(aggregator, range(600), PAIR)
    out = drive(aggregator, range(600, 640), {"good": 2.0, "bad": 0.0})
    assert (out[-1].weights.weights[:, 1] > 0.5).all()


def test_a_sleeping_experts_regret_does_not_move():
    aggregator = Aggregator(["good", "bad", "sleeper"], Settings(discount=0.9))
    drive(aggregator, range(20), {**PAIR, "sleeper": 0.5})
    drive(aggregator, range(20, 60), PAIR)
    before = aggregator.state()["experts"]
    out = drive(aggregator, range(60, 80), {"good": 1.0, "bad": 0.0})
    after = aggregator.state()["experts"]
    assert after["sleeper"] == before["sleeper"] != {}
    assert after["good"] != before["good"]
    assert (out[-1].weights.weights[:, 2] == 0).all()


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("frames_behind", [0, 3])
def test_no_frame_depends_on_tracks_after_its_stamp(preset, frames_behind):
    """With slow experts, later tracks have already arrived when a frame is mixed."""

    def run(swerve_after):
        settings = Settings.from_mapping({"preset": preset, "max_age": 0})
        aggregator, out = Aggregator(list(PAIR), settings), []
        for frame in range(30):
            truth = tracks_at(frame)
            truth.poses[0, 1] += 2.0 * (frame > swerve_after)
            past = tracks_at(frame - frames_behind)
            answers = {name: predict(past, error) for name, error in PAIR.items()}
            out += step(aggregator, truth, answers if frame >= frames_behind else {})
        return history(out)

    straight, swerving = run(99), run(20)
    np.testing.assert_array_equal(straight[:21], swerving[:21])
    assert not np.array_equal(straight[21], swerving[21])


def test_the_order_of_arrival_within_a_frame_does_not_matter():
    aggregator, rng, out = pair(), np.random.default_rng(0), []
    for frame in range(30):
        tracks = tracks_at(frame)
        for name in rng.permutation([*PAIR, "tracks"]):
            if name == "tracks":
                out += aggregator.add_tracks(tracks, tracks.stamp)
            else:
                out += aggregator.add_predictions(name, predict(tracks, PAIR[name]), tracks.stamp)
    np.testing.assert_array_equal(history(out), history(drive(pair(), range(30), PAIR)))


def test_the_truth_is_interpolated_between_tracks():
    """Tracks come 30 ms after each lead time. Taking the nearest would favour `ahead` by 0.3 m."""
    aggregator = Aggregator(["exact", "ahead"], Settings(max_age=0, correction=False))
    for frame in range(60):
        exact = predict(tracks_at(frame), sigma=0.1, modes=1)
        ahead = predict(tracks_at(frame), sigma=0.1, modes=1)
        ahead.means[:, 3:, 0] += 0.3
        step(aggregator, tracks_at(frame + 0.3), {"exact": exact, "ahead": ahead})
    assert aggregator.shared_weights[0] > 0.8
    assert aggregator.status()["exact"].error == pytest.approx(0, abs=1e-4)


def test_the_log_loss_wraps_headings_at_pi():
    aggregator = Aggregator(["wrapped", "skewed"], Settings(**LOG_LOSS))
    for frame in range(60):
        tracks = tracks_at(frame, heading=(-1) ** frame * 3.13)
        answers = {
            "wrapped": predict(tracks, heading=-3.14),
            "skewed": predict(tracks, heading=2.8),
        }
        step(aggregator, tracks, answers)
    assert aggregator.shared_weights[0] > 0.7


def test_unknown_headings_are_left_out():
    out = drive(pair(), range(60), PAIR, heading=np.nan)
    assert out[-1].weights.shared[0] > 0.8


def test_utm_coordinates_leave_the_weights_unchanged():
    here = drive(pair(), range(40), PAIR)
    there = drive(pair(), range(40), PAIR, centre=(604_321.123, 5_792_345.678))
    np.testing.assert_allclose(history(there), history(here), atol=1e-6)
    np.testing.assert_allclose(there[-1].mixture.means, here[-1].mixture.means, 1e-6, 1e-8)


@pytest.mark.parametrize("preset", ["default", "paper", "paper_min_frde"])
def test_a_truth_where_every_density_underflows(preset):
    aggregator = Aggregator(["far", "further"], Settings.from_mapping({"preset": preset}))
    for frame in range(40):
        tracks = tracks_at(frame)
        answers = {"far": predict(tracks, 1.0, 1e-4), "further": predict(tracks, 3.0, 1e-4)}
        (out,) = step(aggregator, tracks, answers)
    assert_sound(out)
    assert out.weights.shared[0] >= 0.5


def test_an_id_that_comes_back_far_away_starts_afresh_and_scores_nothing():
    aggregator = pair(pooling="agent")
    drive(aggregator, range(40), PAIR, ids=[1])
    learned = aggregator.state()
    (out,) = drive(aggregator, [40], PAIR, ids=[1], centre=(500, 0))
    assert out.weights.weights.tolist() == [[0.5, 0.5]]
    assert aggregator.state() == learned
    assert "id_jump" in reasons(aggregator, "tracks")


def test_ids_that_switch_between_neighbours_do_not_overturn_the_weights():
    aggregator = pair()
    drive(aggregator, range(40), PAIR)
    for frame in range(40, 80):
        tracks = tracks_at(frame)
        tracks.ids = tracks.ids[[1, 0, 2]]
        (out,) = step(aggregator, tracks, {name: predict(tracks, e) for name, e in PAIR.items()})
        assert_sound(out)
    assert (out.weights.weights[:, 0] > 0.7).all()


@pytest.mark.parametrize("winner", ["bare", "gaussian"])
def test_experts_with_and_without_covariance_mix(winner):
    aggregator = Aggregator(["bare", "gaussian"], Settings(**PRESETS["weights_only"]))
    for frame in range(60):
        tracks = tracks_at(frame)
        answers = {
            "bare": predict(tracks, 0.0 if winner == "bare" else 1.0, sigma=None),
            "gaussian": predict(tracks, 0.0 if winner == "gaussian" else 1.0),
        }
        (out,) = step(aggregator, tracks, answers)
    assert_sound(out)
    assert aggregator.status()[winner].weight > 0.8
    spread = out.mixture.covariances[out.mixture.sources == 0][0, :, 0]
    assert (np.diff(spread) > 0).all()


def test_the_log_loss_prefers_an_honest_expert_to_an_overconfident_one():
    aggregator = Aggregator(["honest", "cocky"], Settings(**LOG_LOSS))
    rng = np.random.default_rng(0)
    for frame in range(150):
        tracks, errors = tracks_at(frame, ids=range(10)), rng.normal(0, 0.5, 10)
        answers = {"honest": predict(tracks, errors), "cocky": predict(tracks, errors, sigma=0.05)}
        (out,) = step(aggregator, tracks, answers)
    assert out.weights.weights[:, 0].mean() > 0.6


def test_copies_of_a_worse_expert_do_not_outvote_a_better_one():
    names = ["better", "worse", "copy_1", "copy_2"]
    aggregator, rng = Aggregator(names), np.random.default_rng(0)
    for frame in range(100):
        tracks = tracks_at(frame, ids=range(10))
        answers = dict.fromkeys(names, predict(tracks, rng.normal(0, 1.0, 10), sigma=1.0))
        answers["better"] = predict(tracks, rng.normal(0, 0.5, 10))
        (out,) = step(aggregator, tracks, answers)
    assert out.weights.weights[:, 0].mean() > 0.7


def test_a_class_that_has_taught_nothing_starts_from_the_shared_weights():
    aggregator = pair()
    drive(aggregator, range(40), PAIR)
    (out,) = drive(aggregator, [40], PAIR, ids=[9], classes=np.array([AgentClass.BUS]))
    assert out.weights.weights[0, 0] > 0.7


def test_reset_forgets_and_publishing_goes_on():
    aggregator = pair()
    drive(aggregator, range(30), PAIR)
    aggregator.reset()
    (out,) = drive(aggregator, [30], PAIR)
    assert out.weights.weights.tolist() == [[0.5, 0.5]] * 3


def test_status_tells_rate_lateness_coverage_and_error():
    aggregator = pair()
    for frame in range(100):
        tracks = tracks_at(frame, ids=(1, 2))
        aggregator.add_tracks(tracks, stamp(frame))
        aggregator.add_predictions("good", predict(tracks, modes=1), stamp(frame))
        half = predict(tracks.select([0]), 2.0, modes=1)
        aggregator.add_predictions("bad", half, stamp(frame) + 30 * MS)
    bad = aggregator.status()["bad"]
    assert bad.live
    expected = pytest.approx((10, 0.03, 0.5, 2.0), rel=1e-3)
    assert (bad.rate, bad.lateness, bad.coverage, bad.error) == expected
    aggregator.poll(stamp(200))
    assert not aggregator.status()["bad"].live
