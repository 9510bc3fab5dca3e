"""The online correction, on cars that go round while their experts turn too little."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from drives import drive, step
from random_drives import Watched
from roundabout import EXPERTS, LEADS, at, changed, messages, places, play

from traj_agg_ros.core import Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.core.learning import correction
from traj_agg_ros.core.learning.stage import Setup, Truth
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import PRESETS
from traj_agg_ros.core.state import load_state, save_state
from traj_agg_ros.errors import UserError

BIASED = (0.6, 0.0)


def first_modes(mixture):
    return (mixture.means[mixture.starts[:-1], :, :2] + mixture.origins[:, None]) @ [1, 1j]


def errors(frames):
    """Each frame's mean distance from the truth."""
    return np.array(
        [
            abs(first_modes(f.mixture) - places((f.mixture.stamp - at(0)) / 1e9 + LEADS)).mean()
            for f in frames
        ]
    )


@pytest.fixture(scope="module")
def corrected():
    return play(messages(150, turning=BIASED))


@pytest.fixture(scope="module")
def untouched():
    return play(messages(150, turning=BIASED), **PRESETS["weights_only"])


def test_an_error_that_all_experts_share_is_removed_and_reported(corrected, untouched):
    assert corrected.error < 0.4 * untouched.error
    size, gain = corrected.aggregator.correction
    assert 0.5 < size < 3
    assert gain > 0.5
    assert np.isnan(untouched.aggregator.correction).all()


def test_each_expert_is_corrected_as_it_would_be_alone():
    """Before the first mode is steadied, which depends on whose that is."""
    both, alone = Watched(EXPERTS), Watched(EXPERTS[1:])
    for aggregator in (both, alone):
        for seconds, name, message in messages(60, turning=BIASED):
            if name == "tracks":
                aggregator.add_tracks(message, at(seconds))
            elif name in aggregator.experts:
                aggregator.add_predictions(name, message, at(seconds))
    draft = both.draft_before("weights")
    own = draft.shifts[draft.modes.sources == 1]
    assert abs(own).max() > 1
    np.testing.assert_allclose(own, alone.draft_before("weights").shifts, atol=1e-6)


@pytest.mark.parametrize("preset", set(PRESETS) - {"default"})
def test_the_other_presets_publish_the_experts_modes_untouched(preset):
    last = play(messages(50, turning=BIASED), **PRESETS[preset]).frames[-1]
    for index, name in enumerate(EXPERTS):
        own = last.mixture.sources == index
        np.testing.assert_array_equal(last.mixture.means[own], last.answers[name].means)
        np.testing.assert_array_equal(last.mixture.covariances[own], last.answers[name].covariances)


def test_a_corrected_path_is_smooth_and_faces_the_way_it_goes(corrected):
    mixture = corrected.frames[-1].mixture
    moves = np.diff(first_modes(mixture) - (mixture.origins @ [1, 1j])[:, None], prepend=0)
    assert abs(np.diff(moves)).max() / 0.1**2 < 6  # m/s², where the true paths have up to 3.6
    headings = mixture.means[mixture.starts[:-1], :, 2]
    assert abs(np.angle(moves * np.exp(-1j * headings))).max() < 0.03


def test_changing_the_future_changes_no_earlier_output(corrected):
    def after_ten_seconds(message):
        if message.stamp <= at(10):
            return message
        return replace(message, poses=message.poses + np.arange(15).reshape(5, 3) / 10)

    # The experts are late, so later tracks have already arrived when a frame goes out.
    events = changed(messages(150, turning=BIASED), "tracks", delay=-0.15)
    same = play(events := list(events), max_age=0, deadline=0.5)
    other = play(changed(events, "tracks", after_ten_seconds), max_age=0, deadline=0.5)
    assert same.stamps[:102] == other.stamps[:102] == corrected.stamps[:102]
    assert same.aggregator.correction.gain > 0.5
    for one, two in zip(same.frames[:101], other.frames, strict=False):
        for field in ("means", "covariances", "probabilities"):
            np.testing.assert_array_equal(getattr(one.mixture, field), getattr(two.mixture, field))
    assert not np.array_equal(same.frames[101].mixture.means, other.frames[101].mixture.means)


def test_the_maps_origin_and_rotation_do_not_matter(corrected):
    turn, shift = np.exp(1.1j), 604_321.7 + 5_792_123.4j

    def moved(array, shift=0):
        points = array[..., :2] @ [1, 1j] * turn + shift
        return np.concatenate([np.stack([points.real, points.imag], -1), array[..., 2:] + 1.1], -1)

    def on_another_map(message):
        if isinstance(message, Tracks):
            return replace(message, poses=moved(message.poses, shift))
        return replace(message, origins=moved(message.origins, shift), means=moved(message.means))

    run = play((t, name, on_another_map(m)) for t, name, m in messages(150, turning=BIASED))
    ours, theirs = (first_modes(r.frames[-1].mixture) for r in (run, corrected))
    np.testing.assert_allclose((ours - shift) / turn, theirs, atol=2e-3)


def wild(tracks):
    poses = tracks.poses.copy()
    poses[2, :2] += 3 * (at(6) <= tracks.stamp <= at(6.2)) + 1e5 * (tracks.stamp == at(7))
    return replace(tracks, poses=poses, velocities=np.full((5, 2), np.inf))


def switched(message):
    return replace(message, ids=message.ids[[1, 0, 2, 3, 4]]) if message.stamp > at(6) else message


def test_a_wild_truth_does_not_poison_it(corrected):
    run = play(changed(messages(150, turning=BIASED), "tracks", wild))
    assert errors(run.frames[-30:]).mean() < 1.2 * errors(corrected.frames[-30:]).mean()


def test_an_id_switch_does_not_poison_it(corrected):
    run = play((t, name, switched(m)) for t, name, m in messages(150, turning=BIASED))
    ours, clean = (first_modes(r.frames[-1].mixture) for r in (run, corrected))
    assert abs(ours[[1, 0, 2, 3, 4]] - clean).mean() < 0.15


def test_the_fault_of_an_expert_that_led_at_first_is_not_corrected_in_the_next():
    def early_error(experts):  # at equal weights, the first listed leads
        return errors(play(messages(70), experts).frames[30:]).mean()

    assert early_error(EXPERTS[::-1]) < 4 * early_error(EXPERTS)


def test_it_fades_on_a_site_where_it_does_harm():
    biased, right = (list(messages(300, turning=(turning, 0))) for turning in (0.6, 1))
    found = errors(play(biased[:600] + right[600:], ["curved"]).frames)
    assert found[190:200].max() < 0.2
    assert found[200:205].min() > 1  # the expert is now right, and is still corrected
    assert found[235:].max() < 0.15


def test_the_agent_ahead_tells_of_braking_that_no_expert_sees():
    def error(lane_gap):
        """Each follower drives as its leader did 1.5 s before."""
        rng, aggregator, found = np.random.default_rng(0), Aggregator(["a"]), []
        speeds = [np.convolve(rng.normal(10, 8, 400), np.hanning(21) / 10, "valid") for _ in "abcd"]
        travel = np.cumsum(speeds, axis=1) / 10
        xs = np.concatenate([travel[:, 15:], travel[:, :-15]])
        ys = np.tile(np.arange(4) * 20.0, 2) + np.repeat([0, lane_gap], 4)
        for frame in range(1, 300):
            tracks = Tracks(at(frame / 10), np.arange(8), np.c_[xs[:, frame], ys, np.zeros(8)])
            paths = np.outer(xs[:, frame] - xs[:, frame - 1], 10 * LEADS)[..., None] * [1, 0, 0]
            (out,) = step(
                aggregator, tracks, {"a": Mixture.from_paths(tracks, 0.1, paths[:, None])}
            )
            found.append(abs(first_modes(out.mixture)[4:, 14].real - xs[4:, frame + 15]))
        return np.mean(found[100:])

    assert error(lane_gap=0) < 0.93 * error(lane_gap=8)


def test_memory_does_not_grow_on_an_endless_drive():
    aggregator, sizes = Aggregator(["a"]), []
    for stretch in range(6):
        where = {"ids": np.arange(3) + 100 * stretch, "centre": (0, 1000 * stretch)}
        drive(aggregator, range(60 * stretch, 60 * stretch + 60), {"a": 0.5}, **where)
        sizes.append(len(pickle.dumps(aggregator.memory)))
    assert sizes[-1] < 1.01 * sizes[1]


def test_the_coefficients_are_those_of_ridge_regression():
    rng, count, seconds = np.random.default_rng(0), len(correction.FEATURES), np.array([0.5, 1.5])
    x, y = rng.normal(size=(50, count)), rng.normal(size=50)
    sums, fitted = np.zeros((1, 4, 4, 2, count, count + 1)), np.zeros((1, 4, 4, 2, count))
    sums[0, 0, :2, 0] = x.T @ np.c_[x, y]
    correction._fit(sums, np.zeros(1, np.int64), Aggregator.tuning.ridge * seconds, fitted)
    prior = np.zeros(count)
    for lead in range(2):
        root = np.sqrt(Aggregator.tuning.ridge * seconds[lead])
        prior, *_ = np.linalg.lstsq(np.r_[x, root * np.eye(count)], np.r_[y, root * prior], None)
        np.testing.assert_allclose(fitted[0, 0, lead, 0], prior, atol=1e-12)


def test_the_sums_are_those_of_whole_weighted_outer_products():
    rng, count, tuning = np.random.default_rng(0), len(correction.FEATURES), Aggregator.tuning
    kinds, poses = rng.choice([0, 3], 40), rng.normal(size=(40, 3))
    features = rng.normal(size=(1, 40, 1, 2, count)).astype(np.float32)
    still = np.zeros((40, 1, 1), complex), features, np.zeros((1, 40, 1, 2), complex)
    record = correction._Record(0, 0.5, correction._Proposals(kinds, np.ones(40, complex), *still))
    truth = Truth(0, kinds, kinds, poses, np.ones((40, 1)), np.zeros(40, bool))
    stage = correction.Correction(Setup(["only"], Settings(), tuning, Problems()))
    for _ in range(2):
        stage.learn(SimpleNamespace(elapsed=0.1), [(record, truth)])

    x = features[0, :, 0].astype(float)
    weights = (1 + np.exp(-0.1 / tuning.memory)) / (np.hypot(*poses.T[:2]) + tuning.floor * 0.5)
    weights /= 1 + tuning.leverage * np.linalg.norm(x, axis=(1, 2)) / 0.5
    rows = np.dstack([x, poses[:, :2]])
    expected = np.einsum("a,ak,axi,axj->kxij", weights, np.eye(4)[kinds], x, rows)
    np.testing.assert_allclose(stage.learned["sums"][0, :, 0], expected, atol=1e-6)


def test_what_it_learned_survives_a_file_and_a_changed_line_up(corrected, untouched, tmp_path):
    save_state(tmp_path / "state.json", corrected.aggregator.state())
    aggregator, out = Aggregator(["new", *EXPERTS[::-1]], Settings(disabled_experts=("new",))), []
    aggregator.restore(load_state(tmp_path / "state.json"))
    for seconds, name, message in messages(20, turning=BIASED):
        if name == "tracks":
            out += aggregator.add_tracks(message, at(seconds))
        else:
            out += aggregator.add_predictions(name, message, at(seconds))
    assert errors(out[-1:]) < 0.6 * untouched.error
    old, new = (a.status()["curved"].calibration for a in (corrected.aggregator, aggregator))
    assert new == pytest.approx(old, rel=0.1)


@pytest.mark.parametrize("damage", [None, 3, "", "AAAA", "not base64", "/" * 512])
def test_a_damaged_section_is_refused_and_changes_nothing(corrected, damage):
    aggregator, state = Aggregator(EXPERTS), corrected.aggregator.state()
    del state["checksums"]
    keys = [
        (section, key) for section in ("misses", "regression", "scales") for key in state[section]
    ]
    for section, key in keys:
        with pytest.raises(UserError, match="damaged"):
            aggregator.restore({**state, section: {**state[section], key: damage}})
    assert aggregator.state() == Aggregator(EXPERTS).state()
