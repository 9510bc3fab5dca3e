"""Arbitrary message sequences: nothing raises, all output is sound, and order returns after."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pytest
import roundabout
from drives import MS, assert_sound, drive, predict, stamp, tracks_at

from traj_agg_ros.core import SECOND, Aggregator, Settings, Transform, Transforms
from traj_agg_ros.core.jit import KERNELS
from traj_agg_ros.core.options import options_of
from traj_agg_ros.core.settings import LOSSES
from traj_agg_ros.core.warmup import warm_up

NAMES = ["a", "b", "c"]
ODD = [np.nan, np.inf, -np.inf, 0, -1, 1e-30, 1e-11, 1e7, 9e11, 3e38]


def any_settings(rng, guarded):
    def pick(*values):
        return values[rng.integers(len(values))]

    samples = 0 if guarded else pick(0, 0, 5)
    return Settings(
        algorithm=pick("squint", "squint", "eg"),
        pooling=pick("hierarchical", "shared", "agent"),
        loss=pick(*LOSSES),
        clipping=pick("own", "running"),
        sequential=pick(False, True),
        lead_times=pick((0,), (0.2, 0.5)),
        discount=pick(1, 0.9, 0),
        openness=pick(0, 0.2, 1),
        deadline=pick(0.1, 0.01),
        stamp_tolerance=pick(0.02, 0),
        max_age=pick(1, 1, 0, 0.2, 5),
        frame_id=pick("", "", "map"),
        time_step=pick(0, 0, 0.25),
        mode_order=pick("expected_error", "probability"),
        horizon=pick(0, 0, 0.01, 0.35, 2),
        max_modes=0 if samples else pick(0, 1, 3, 6),
        samples=samples,
        guarded_expert=guarded,
        disabled_experts=pick((), (), (), ("a",), ("b", "c")),
        correction=pick(True, True, False),
        calibration=pick(True, True, False),
    )


def any_live_change(settings, rng):
    other = any_settings(rng, settings.guarded_expert)
    live = [name for name, row in options_of(Settings).items() if row.live]
    return replace(settings, **{name: getattr(other, name) for name in live})


def assert_within_horizon(mixture, horizon):
    """A horizon that is shorter than one step leaves that step."""
    if horizon and len(mixture.ids):
        assert mixture.steps == 1 or mixture.steps * mixture.time_step < horizon + 1e-6


def any_message(source, frame, rng):
    tracks = tracks_at(frame, ids=rng.integers(0, 12, rng.integers(0, 6)))
    message = tracks if source == "tracks" else predict(
        tracks, rng.normal(0, 2), rng.choice([None, 1e-5, 0.5, 1e5]), rng.integers(1, 9),
        rng.choice([0.1, 0.1, 0.03, 0.5]), rng.integers(0, 4),
    )  # fmt: skip
    if source == "tracks":
        message.velocities = rng.choice([0, 1]) * rng.normal([10, 0], 1, (len(tracks.ids), 2))
        message.poses[:, 0] += rng.choice([0, 0, 0, 2])  # a step in localisation
    elif rng.random() < 0.3:
        message.ids = message.ids + rng.choice([0, 1, 50]).astype(np.uint64)
        message.means = message.means * rng.choice([[1, 1, 1], [1, 1, np.nan]])
        if message.covariances is not None:
            message.covariances *= rng.choice([[1, 1, 1, 0], [0, 0, 0, 1], [0] * 4])
    if source != "tracks" and rng.random() < 0.2:
        message.mode_steps = rng.integers(0, message.steps + 2, len(message.means))
    for name in ("poses", "velocities", "origins", "probabilities", "means", "covariances"):
        array = getattr(message, name, None)
        if array is None or not array.size:
            continue
        if rng.random() < 0.15:
            array.flat[rng.integers(array.size)] = rng.choice(ODD)
        if rng.random() < 0.01:
            setattr(message, name, array[1:])
        array.flags.writeable = rng.random() < 0.5
    if rng.random() < 0.15:
        message.stamp += int(rng.choice([-1, 1]) * 10 ** rng.uniform(5, 12))
    if rng.random() < 0.1:
        message.frame_id = rng.choice(["odom", "/map", "base_link", ""]).item()
    return message


def any_transforms(frame, rng):
    pose = np.append(rng.normal(0, 3, 3), rng.choice([np.eye(4)[3], [0.5] * 4, [0, 0, 0.6, 0.8]]))
    if rng.random() < 0.2:
        pose[rng.integers(7)] = rng.choice(ODD)
    parent, child = rng.choice(["map", "odom", "base_link", ""], 2).tolist()
    return Transforms([Transform(parent, child, stamp(frame), pose)], rng.random() < 0.2)


def compiled():
    return [list(getattr(kernel, "signatures", ())) for kernel in KERNELS]


@pytest.mark.parametrize("seed", range(60))
def test_any_sequence_gives_sound_output_and_compiles_nothing(seed):
    warm_up()
    before = compiled()
    rng = np.random.default_rng(seed)
    settings = any_settings(rng, guarded="b" if seed % 2 else "")
    aggregator, frame, now = Aggregator(NAMES, settings), 0, stamp(0)
    for _ in range(80):
        if rng.random() < 0.05:
            aggregator.configure(settings := any_live_change(settings, rng))
        frame += rng.choice([1, 0, -20, 50], p=[0.9, 0.04, 0.03, 0.03])
        now += int(rng.choice([100 * MS, 0, -5 * SECOND], p=[0.9, 0.07, 0.03]))
        for source in rng.choice(["tracks", "tracks", "/tf", *NAMES], rng.integers(0, 7)):
            if source == "/tf":
                out = aggregator.add_transforms(any_transforms(int(frame), rng), now)
            elif source == "tracks":
                out = aggregator.add_tracks(any_message(source, int(frame), rng), now)
            else:
                late = int(frame - rng.choice([0, 0, 0, 1, 3]))
                out = aggregator.add_predictions(source, any_message(source, late, rng), now)
            for aggregate in out:
                assert_sound(aggregate)
                assert_within_horizon(aggregate.mixture, settings.horizon)
    aggregator.restore(aggregator.state())
    aggregator.configure(replace(settings, disabled_experts=()))

    out = drive(aggregator, range(frame + 200, frame + 230), dict.fromkeys(NAMES, 0.0))
    assert [a.mixture.stamp for a in out[-20:]] == [stamp(frame + f) for f in range(210, 230)]
    assert list(out[-1].answers) == NAMES
    assert compiled() == before


def any_stack(rng):
    """A tracker and experts as vehicles have them. Nothing here is garbage."""
    period = rng.choice([0.02, 0.05, 0.1, 0.1, 0.25])
    events, frames = roundabout.messages(count := round(6 / period), period), count
    delay, every = (
        rng.choice([0, 0.05, 0.15, 0.3]),
        max(1, round(rng.choice([0, 0.2, 0.4]) / period)),
    )
    faults = [
        lambda a: replace(a, ids=a.ids + np.uint64(70)),
        lambda a: replace(a, stamp=a.stamp + round(delay * SECOND)),
        lambda a: replace(a, covariances=0 * a.covariances),
        lambda a: replace(a, means=a.means * [1, 1, np.nan]),
        lambda a: replace(a, frame_id="/map"),
    ]
    chosen = [fault for fault in faults if rng.random() < 0.4]
    spoil = partial(reduce, lambda answer, fault: fault(answer), chosen)
    events = roundabout.changed(events, "curved", spoil, delay, every)
    if rng.random() < 0.5:
        events = roundabout.seen_from_the_vehicle(events, "tracks")
    return list(events), roundabout.every_stamp(frames, period)


@pytest.mark.parametrize("seed", range(30))
def test_any_real_stack_gets_a_sound_frame_for_each_of_its_trackers_that_follows_the_best(seed):
    events, stamps = any_stack(np.random.default_rng(seed))
    run = roundabout.play(events)
    assert run.stamps[: len(stamps)] == stamps
    for aggregate in run.frames[: len(stamps)]:
        assert_sound(aggregate)
        assert aggregate.mixture.ids.tolist() == [0, 1, 2, 3, 4]
    assert run.error < 0.7  # the better expert has 0.4 m when it is in time, and the other 4
