"""The rare moments that a planner exists for, after learning from ordinary traffic.

Each test judges the end of the first mode, 3 s ahead, in metres. Frames are at 10 Hz.
"""

import numpy as np
import pytest
from drives import step, tracks_at
from random_drives import paths_of
from scripted_traffic import OURS, STAGE, Actor, driven, warmed_up

from traj_agg_ros.core import AgentClass, Aggregator, Mixture

KINEMATIC = "constant_velocity", "manoeuvres"
overshoots = pytest.mark.xfail(
    reason="The end of a manoeuvre looks like its middle, so the first mode overshoots it.",
    strict=True,
)


def misses(experts, actor, seconds, *others):
    """Ours and each expert's in each frame. The real part is along x, and the other across."""
    ends = warmed_up(*experts).play([actor, *others], seconds)
    truth = actor.route(np.arange(10 * seconds) / 10 + 3)
    return {name: own - truth for name, own in ends.items()}


def assert_no_motion_comes_of(misplaced, kind):
    """A tracker's fault from 4 s on, which leaves the agent a little off where it was."""
    found = misses(["coasting"], Actor(lambda t: 11 * t, kind, misplaced), 9)[OURS][40:]
    found = found[~np.isnan(found)] - misplaced(9)
    assert abs(found[:5]).max() < 1
    assert abs(found.real).max() < 2.5
    assert abs(found.imag).max() < 1


def worst_expert(found, frames):
    return max(abs(own[frames]).max() for name, own in found.items() if name != OURS)


@pytest.mark.parametrize(("speed", "braking"), [(15, 6), (24, 8), (12, 4)])
def test_hard_braking_that_one_expert_sees_is_followed_within_a_second(speed, braking):
    found = misses(["coasting", "pedals"], Actor(driven([4, 4 + speed / braking], [speed, 0])), 7)
    assert found["coasting"][50].real > 14
    assert found[OURS][50:].real.max() < 4


@overshoots
@pytest.mark.parametrize(("side", "lasting"), [(1, 4), (-1, 3)])
def test_a_car_that_has_cut_in_is_not_shown_swinging_back(side, lasting):
    def route(seconds):
        done = np.clip((seconds - 3) / lasting, 0, 1)
        return 16 * seconds + 3.5j * side * np.sin(np.pi / 2 * done) ** 2

    found = misses(KINEMATIC[:1], Actor(route), 11)
    assert (side * found[OURS][20 + 10 * lasting :].imag).min() > -1


@pytest.mark.parametrize("seconds", [7, 8])
def test_the_lane_that_a_car_has_cut_into_is_among_its_likely_modes(seconds):
    def route(seconds):
        return 16 * seconds + 3.5j * np.sin(np.pi / 2 * np.clip((seconds - 3.9) / 3, 0, 1)) ** 2

    street = warmed_up(KINEMATIC[0])
    own = street.play([Actor(route)], seconds)[KINEMATIC[0]][-1]
    paths, chances = paths_of(street.published, street.published.ids.max())
    assert abs((paths[chances >= 0.1, -1] - STAGE - own).imag).min() < 1


@pytest.mark.parametrize("moved", [-1.5, 1.5, 0.5j, -1j])
def test_a_step_of_a_boxs_centre_does_not_become_motion(moved):
    assert_no_motion_comes_of(lambda t: moved * (t >= 4), AgentClass.TRUCK)


@pytest.mark.parametrize("gap", [1.2, 1.7])
def test_a_parked_car_does_not_follow_a_cyclist_who_passes_it(gap):
    cyclist = Actor(lambda t: 6 * (t - 4) + 1j * gap, AgentClass.BICYCLE)
    assert abs(misses(KINEMATIC, Actor(lambda t: 0 * t), 9, cyclist)[OURS][30:]).max() < 1


def test_a_car_that_runs_a_line_where_others_stopped_is_not_shown_stopping():
    stops = driven([1, 5, 6, 10], [10, 0, 0, 10])  # at x = 30

    def earlier_car(start):
        return Actor(
            lambda t: stops(t - start), misplaced=lambda t: 0 if 0 <= t - start < 9 else np.nan
        )

    runner = Actor(lambda t: 10 * (t - 66) + 30, misplaced=lambda t: 0 if t >= 60 else np.nan)
    found = misses(KINEMATIC, runner, 67, *map(earlier_car, range(0, 55, 5)))
    assert found[OURS][620:].real.min() > -2


@pytest.mark.parametrize("start", [4, 6, 8, 10, 12])
def test_two_equally_good_experts_do_not_make_the_route_flip_to_and_fro(start):
    car = Actor(lambda t: 10 * (t - start), misplaced=lambda t: 0 if t >= start - 4 else np.nan)
    found = {
        n: own[-20:].imag for n, own in misses(("straight_on", "turning_off"), car, start).items()
    }
    turning = found[OURS] > found["turning_off"] / 2
    assert np.count_nonzero(np.diff(turning)) <= 1


@pytest.mark.parametrize("experts", [1, 2])
def test_a_steady_cars_path_is_calmer_than_the_experts(experts):
    found = misses(KINEMATIC[:experts], Actor(lambda t: 12 * t), 15)
    jumps = {name: abs(np.diff(own[30:])).mean() for name, own in found.items()}
    assert jumps.pop(OURS) < max(jumps.values())


@pytest.mark.parametrize("lasting", [0.3, 0.8, 2.0])
def test_a_gap_in_a_track_does_not_become_motion(lasting):
    def hidden(seconds):  # and found again a little to the side
        return 0 if seconds < 4 else np.nan if seconds < 4 + lasting else 0.4j

    assert_no_motion_comes_of(hidden, AgentClass.CAR)


@pytest.mark.parametrize("speed", [0, 5, 14])
def test_a_new_track_is_hardly_worse_off_than_with_the_experts(speed):
    found = misses(["coasting"], Actor(lambda t: speed * t), 2)
    assert abs(found[OURS]).max() < worst_expert(found, slice(None)) + 1


@pytest.mark.parametrize("braking", [2.5, 5, 8])
def test_a_car_that_has_just_stopped_is_shown_neither_reversing_nor_leaving(braking):
    found = misses(["coasting"], Actor(driven([6 - 10 / braking, 6], [10, 0])), 9)
    assert abs(found[OURS][60:]).max() < 1


@overshoots
def test_a_car_that_has_finished_a_turn_is_not_shown_turning_on():
    found = misses(KINEMATIC, Actor(driven([3, 6], [7, 7], [0, np.pi / 2])), 10)
    after = slice(65, None)
    assert abs(found[OURS][after]).max() < worst_expert(found, after) + 1


def test_a_path_that_ends_early_is_not_taken_for_one_that_stops():
    """Else the long expert's unlikely stop would seem to have the short one's support."""
    aggregator, leads = Aggregator(["short", "long"]), np.arange(1, 81) / 10
    paths = np.array([10 * leads, 40 * np.tanh(leads / 4)])[..., None] * [1, 0, 0]
    for frame in range(60):
        tracks = tracks_at(frame, ids=[0])
        answers = {
            "short": Mixture.from_paths(tracks, 0.1, [paths[:1, :30]]),
            "long": Mixture.from_paths(tracks, 0.1, [paths], [0.95, 0.05]),
        }
        (out,) = step(aggregator, tracks, answers)
        assert out.mixture.lengths[0] == 80
        np.testing.assert_allclose(out.mixture.means[0, :, 0], 10 * leads, atol=0.3)
