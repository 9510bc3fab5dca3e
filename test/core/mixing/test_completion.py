"""Experts that leave something unknown, or get something other than the positions wrong."""

from dataclasses import replace

import drives
import numpy as np
import pytest
from drives import assert_sound
from roundabout import LEADS, changed, messages, play

from traj_agg_ros.core import Aggregator


def scaled(covariances=1.0, means=1.0):
    return lambda a: replace(a, means=a.means * means, covariances=a.covariances * covariances)


UNCORRECTED = {"correction": False, "max_modes": 0}  # or neither expert would have an error left
UNKNOWN = {
    "no covariance": scaled(0.0),
    "no covariance in the plane": scaled([0, 0, 0, 1]),
    "no covariance at the first step": scaled((np.arange(30) > 0)[:, None]),
    "no heading variance": scaled([1, 1, 1, 0]),
    "no heading": scaled(means=[1, 1, np.nan]),
    "no heading or its variance": scaled([1, 1, 1, np.nan], [1, 1, np.nan]),
    "x and y alone": lambda a: replace(a, means=a.means * [1, 1, np.nan], covariances=None),
    "zeros but for x and y": scaled(0.0, [1, 1, 0]),
}
WRONG = {
    "a made-up heading": scaled(means=[1, 1, 0]),
    "far too sure": scaled(1e-3),
    "too sure": scaled(0.1),
    "a little unsure": scaled(4.0),
    "too unsure": scaled(10.0),
    "far too unsure": scaled(1e3),
}


@pytest.mark.parametrize("spoil", UNKNOWN.values(), ids=UNKNOWN)
@pytest.mark.parametrize(("delay", "time_step"), [(0, 0), (0.2, 0.25)])
def test_what_is_unknown_is_filled_in_and_the_positions_are_used(spoil, delay, time_step):
    settings = {"time_step": time_step, "correction": False}
    run = play(changed(messages(60), "curved", spoil, delay), **settings)
    clean = play(changed(messages(60), "curved", delay=delay), **settings)
    for frame in run.frames:
        assert_sound(frame)
    assert run.problems == clean.problems
    ours, theirs = (r.frames[-1].mixture for r in (run, clean))
    np.testing.assert_allclose(ours.means[..., :2], theirs.means[..., :2], atol=1e-4)
    assert np.cos(ours.means[..., 2] - theirs.means[..., 2]).min() > 0.99


@pytest.mark.parametrize("spoil", [*UNKNOWN.values(), *WRONG.values()], ids=[*UNKNOWN, *WRONG])
def test_the_expert_with_the_best_positions_keeps_its_place_in_a_close_race(spoil):
    run = play(changed(messages(turning=(0.6, 0.5)), "curved", spoil), **UNCORRECTED)
    assert run.weight > 0.6
    assert (run.frames[-1].mixture.sources[::2] == 0).all()


@pytest.mark.parametrize("spoil", [*UNKNOWN.values(), *WRONG.values()], ids=[*UNKNOWN, *WRONG])
def test_it_also_keeps_its_place_in_a_race_that_no_correction_can_even_out(spoil):
    rng = np.random.default_rng(0)

    def astray(size):
        def change(answer):
            drifts = rng.normal(0, size, (5, 1, 3)) * [1, 1, 0]
            return replace(answer, means=answer.means + drifts * LEADS[:, None])

        return change

    events = changed(messages(80, turning=(1, 1)), "curved", lambda a: spoil(astray(0.3)(a)))
    assert play(changed(events, "straight", astray(0.5))).weight > 0.55


def test_experts_are_compared_without_headings_if_one_gives_none():
    """By the loss that reads headings. An agent's own weights would favour whichever leads."""
    run = play(changed(messages(turning=(0.9, 0.9)), "curved", UNKNOWN["no heading"]), loss="log")
    assert run.aggregator.shared_weights == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("speed", [0.0, -1.0])
def test_an_agent_that_stands_or_reverses_keeps_its_tracked_heading(speed):
    tracks = drives.tracks_at(0, heading=0.1)
    answer = drives.predict(tracks, heading=np.nan, modes=1)
    answer.means[..., 0] *= speed / drives.SPEED
    (out,) = drives.step(Aggregator(["a"]), tracks, {"a": answer})
    np.testing.assert_allclose(out.mixture.means[..., 2], 0 if speed else 0.1, atol=1e-6)
