import pickle

import numpy as np
import pytest
from expert_trials import tracks_at

from traj_agg_ros.experts.history import History

GRID = np.arange(-20, 1) / 10


def history_of(frames):
    history = History()
    for tracks in frames:
        history.add(tracks)
    return history.poses(tracks.ids)


@pytest.mark.parametrize("rate", [0.5, 1, 3, 10, 12.5, 30, 200])
def test_any_tracker_rate_with_jitter_gives_the_same_grid(rate):
    count = round(6 * rate)
    times = (np.arange(count) + np.random.default_rng(0).uniform(-0.1, 0.1, count)) / rate
    poses = history_of(tracks_at(t, [6e5 + 30 * t, 5.8e6 - t, 0.1 * t]) for t in times)
    grid = times[-1] + GRID
    expected = np.column_stack([6e5 + 30 * grid, 5.8e6 - grid, 0.1 * grid])
    np.testing.assert_allclose(poses[0], expected, rtol=0, atol=1e-6)


def test_rows_follow_the_ids_however_frames_order_them():
    random, ids = np.random.default_rng(0), np.array([2**64 - 1, 2**64 - 2, 0, 7], np.uint64)
    orders = [random.permutation(4) for _ in range(21)]
    frames = [tracks_at(i / 10, [[i, 9 * a, 0] for a in o], ids[o]) for i, o in enumerate(orders)]
    assert (history_of(frames)[:, :, 1] == 9 * orders[-1][:, None]).all()


def test_an_agent_is_unseen_before_it_appears_and_while_it_is_missing():
    seen = [5, 6, 7, 12, 13, 20]
    poses = history_of(tracks_at(i / 10, [[i, 0, 0]] if i in seen else []) for i in range(21))
    assert np.flatnonzero(np.isfinite(poses[0, :, 0])).tolist() == seen
    np.testing.assert_allclose(poses[0, seen, 0], seen)


def test_a_dropped_frame_is_interpolated():
    poses = history_of(tracks_at(i / 10, [i, 0, 0]) for i in range(21) if i not in (8, 9))
    np.testing.assert_allclose(poses[0, :, 0], np.arange(21), atol=1e-9)


def test_nothing_is_interpolated_across_a_long_silence():
    poses = history_of(tracks_at(t, [0, 0, 0]) for t in (0, 0.1, 60))
    assert np.isfinite(poses[0, :, 0]).tolist() == [False] * 20 + [True]


@pytest.mark.parametrize(
    ("before", "after", "between"),
    [
        (3.0, -3.1, [3.0458, 3.0916, 3.1374]),  # across ±π
        (0.1, 3.2, [0.1, 0.1, 3.2]),  # flipped: never sideways
        (np.nan, 1.0, [np.nan, np.nan, 1.0]),
    ],
)
def test_headings_between_two_frames(before, after, between):
    poses = history_of([tracks_at(0, [0, 0, before]), tracks_at(0.39, [1, 0, after])])
    np.testing.assert_allclose(poses[0, -4:-1, 2], between, atol=0.01)


@pytest.mark.parametrize(("jump", "absent"), [(3.5, 0), (500, 0), (40, 8)])
def test_an_id_that_turns_up_elsewhere_starts_afresh(jump, absent):
    frames = [
        tracks_at(i / 10, [] if 25 - absent <= i < 25 else [2 * i, jump * (i >= 25), 0])
        for i in range(30)
    ]
    assert np.isfinite(history_of(frames)[0, :, 0]).tolist() == [False] * 16 + [True] * 5


def test_noise_and_hard_braking_do_not_cut_a_history():
    random, times = np.random.default_rng(0), np.arange(30) / 10
    frames = [
        tracks_at(t, random.normal([60 * t - 4.5 * t * t, 0, 0], 0.25, (100, 3))) for t in times
    ]
    assert np.isfinite(history_of(frames)).all()


def test_memory_is_bounded_behind_a_fast_tracker_with_ever_new_ids():
    history, sizes = History(), []
    for index in range(5400):
        history.add(tracks_at(index / 300, [0, 0, 0], [index]))
        if index % 1800 == 1799:
            sizes.append(len(pickle.dumps(history)))
    assert max(sizes) < 1.05 * min(sizes) < 250_000
