import sys
from types import SimpleNamespace

import numpy as np
import pytest
from expert_trials import START, host_of, last_prediction, tracks_at

from traj_agg_ros.core import SECOND, Mixture
from traj_agg_ros.core.frames import Signals
from traj_agg_ros.errors import UserError


class Spy:
    """Remembers its scenes, and answers as the test tells it to."""

    def __init__(self):
        self.scenes = []
        self.answer = lambda tracks: Mixture.from_paths(
            tracks, 0.5, np.zeros((len(tracks.ids), 1, 4, 3))
        )

    def predict(self, scene):
        self.scenes.append(scene)
        return self.answer(scene.tracks)

    @property
    def past(self):
        """The first agent's x, wherever it was seen."""
        xs = self.scenes[-1].history[0, :, 0]
        return xs[np.isfinite(xs)].round(6).tolist()


@pytest.fixture
def spy(monkeypatch):
    spy = Spy()
    monkeypatch.setitem(sys.modules, "spying", SimpleNamespace(Spy=lambda: spy))
    return spy


@pytest.fixture
def host(spy):
    return host_of("spying:Spy")


def frame(index, **fields):
    return tracks_at(index / 10, [index, 0, 0], **fields)


def play(host, indices, first_arrival=0):
    for arrival, index in enumerate(indices, first_arrival):
        host.add_tracks(frame(index), arrival * SECOND // 10)
    return host.predict()


def test_it_warms_up_before_any_tracks_and_keeps_none_of_that(host, spy):
    assert [len(scene.tracks.ids) for scene in spy.scenes] == [2, 100]
    assert host.predict() is None
    play(host, [0])
    assert spy.past == [0]


def test_only_the_newest_frame_is_predicted_once_and_with_all_the_history(host, spy):
    assert play(host, range(30)).stamp == frame(29).stamp
    assert host.predict() is None
    assert len(spy.scenes) == 3
    assert spy.past == list(range(9, 30))


@pytest.mark.parametrize(
    ("answer", "detail"),
    [(lambda tracks: 1 / 0, "ZeroDivisionError"), (lambda tracks: [], "returned list")],
)
def test_a_failure_on_one_frame_is_counted_and_loses_no_history(host, spy, answer, detail):
    good, spy.answer = spy.answer, answer
    assert play(host, range(5)) is None
    assert detail in host.problems.details["predictor", "failed"]
    spy.answer = good
    assert play(host, [5], 5) is not None
    assert spy.past == list(range(6))


def test_only_unbroken_failures_add_up(host, spy):
    def nothing(tracks):
        return good(tracks.select(np.zeros(1, bool)))

    def all_nan(tracks):
        return Mixture.from_paths(tracks, 0.5, np.full((1, 1, 4, 3), np.nan))

    good, failures = spy.answer, []
    for index, spy.answer in enumerate([None, all_nan, None, good, None, nothing]):
        play(host, [index], index)
        failures.append(host.failures)
    assert failures == [1, 2, 3, 0, 1, 0]


def test_a_predictor_that_is_built_for_few_agents_still_starts(spy, capsys):
    spy.answer = lambda tracks: Mixture.from_paths(tracks, 0.5, np.zeros((2, 1, 4, 3)))
    assert not host_of("spying:Spy").problems.counts
    assert "failed its warm-up with 100 agents" in capsys.readouterr().out


def test_a_predictor_that_writes_into_its_scene_spoils_nothing(host, spy):
    tracks = frame(0)
    last_prediction(host, [tracks])
    spy.scenes[-1].tracks.poses[:] = spy.scenes[-1].history[:] = 1.5
    last_prediction(host, [frame(1)])
    assert spy.past == [0, 1]
    assert not tracks.poses.any()


def test_a_failed_warm_up_is_an_error_at_the_start(spy):
    spy.answer = lambda tracks: {}["lane"]
    with pytest.raises(UserError, match=r"warm-up: KeyError: 'lane' \(.*test_host.py, line"):
        host_of("spying:Spy")


def test_an_agent_predicted_as_nan_is_left_out(host, spy):
    paths = np.zeros((2, 1, 4, 3))
    paths[0] = np.nan
    spy.answer = lambda tracks: Mixture.from_paths(tracks, 0.5, paths)
    assert last_prediction(host, [tracks_at(0, np.zeros((2, 3)))]).ids.tolist() == [1]
    assert host.problems.counts == {("predictor", "not_finite"): 1}


def test_bad_tracks_never_reach_the_predictor(host, spy):
    assert last_prediction(host, [tracks_at(0, np.zeros((2, 3)), ids=[1])]) is None
    poses = [[0, 0, 0], [np.nan, 0, 0], [5, 5, 0]]
    assert last_prediction(host, [tracks_at(0.1, poses, ids=[1, 2, 1])]).ids.tolist() == [1]
    assert {why for _, why in host.problems.counts} == {"bad_length", "not_finite", "repeated_id"}


def test_an_empty_frame_is_answered_without_the_predictor(host, spy):
    mixture = last_prediction(host, [tracks_at(3, [], frame_id="odom")])
    assert (mixture.stamp, mixture.frame_id) == (START + 3 * SECOND, "odom")
    assert (mixture.means.shape, mixture.time_step, len(spy.scenes)) == ((0, 4, 3), 0.5, 2)


@pytest.mark.parametrize("stray", [4, 2, -500, 90_000])
def test_a_repeated_late_or_far_future_stamp_changes_nothing(host, spy, stray):
    play(host, range(5))
    assert play(host, [stray], 5) is None
    play(host, [5], 5)
    assert spy.past == list(range(6))
    assert host.problems.counts.total() == 1


def test_when_time_jumps_back_the_old_history_and_signals_go(host, spy):
    signals = Signals(frame(40).stamp, np.array([1]), np.array([1]))
    host.add_signals(signals)
    play(host, range(50))
    assert spy.scenes[-1].signals is signals
    assert play(host, range(4), 50).stamp == frame(3).stamp
    assert spy.past == [0, 1, 2, 3]
    assert spy.scenes[-1].signals is None


def test_a_new_frame_id_starts_the_history_afresh(host, spy):
    last_prediction(host, [frame(0), frame(1), *(frame(i, frame_id="odom") for i in (2, 3, 4))])
    assert spy.past == [4]


def test_a_predictor_gets_the_history_that_it_states_across_skipped_frames(spy):
    spy.history_poses, spy.history_step = 8, 0.4
    host = host_of("spying:Spy")
    assert np.isfinite(spy.scenes[0].history).all()
    play(host, range(6))
    assert spy.past == [1, 5]
    play(host, [index for index in range(6, 50) if index != 33], 6)
    assert spy.scenes[-1].history.shape == (1, 8, 3)
    assert spy.past == list(range(21, 50, 4))


@pytest.mark.parametrize(
    ("name", "value"), [("history_poses", 0), ("history_poses", 2.5), ("history_step", 400)]
)
def test_a_history_that_cannot_be_given_is_refused(spy, name, value):
    setattr(spy, name, value)
    with pytest.raises(UserError, match=f"spying:Spy.*`{name}`"):
        host_of("spying:Spy")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"paths": np.full((2, 1, 4, 3), np.nan)}, "every agent would be dropped.*not finite"),
        ({"probabilities": [-1]}, "every agent would be dropped.*`probabilities`"),
        ({"covariances": [1, 2, 1, 1]}, "every agent would be dropped.*positive definite"),
        ({"covariances": [2, 0.5, 0.5, 1]}, "2 . 2 matri"),
        ({"covariances": [2, 0, 0, 1]}, "2 . 2 matri"),
    ],
)
def test_the_warm_up_says_why_no_agent_would_be_usable(spy, fields, cause):
    fields = {"paths": np.zeros((2, 1, 4, 3))} | fields
    spy.answer = lambda tracks: Mixture.from_paths(tracks, 0.5, **fields)
    with pytest.raises(UserError, match=f"warm-up: .*{cause}"):
        host_of("spying:Spy")
