"""Arbitrary message sequences: nothing raises, all output is sound, and order returns after."""

import numpy as np
import pytest
from drives import MS, assert_sound, drive, predict, stamp, tracks_at

from traj_agg_ros.core import SECOND, Aggregator, Settings
from traj_agg_ros.core.jit import KERNELS
from traj_agg_ros.core.settings import LOSSES
from traj_agg_ros.core.warmup import warm_up

NAMES = ["a", "b", "c"]
ODD = [np.nan, np.inf, -np.inf, 0, -1, 1e-30, 1e-11, 1e7, 9e11, 3e38]


def any_settings(rng):
    def pick(*values):
        return values[rng.integers(len(values))]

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
        time_step=pick(0, 0, 0.25),
        mode_order=pick("expected_error", "probability"),
        **pick({}, {"max_modes": 3}, {"samples": 5}),
    )


def any_message(source, frame, rng):
    tracks = tracks_at(frame, ids=rng.integers(0, 12, rng.integers(0, 6)))
    message = tracks if source == "tracks" else predict(
        tracks, rng.normal(0, 2), rng.choice([None, 1e-5, 0.5, 1e5]), rng.integers(1, 9),
        rng.choice([0.1, 0.1, 0.03, 0.5]), rng.integers(0, 4),
    )  # fmt: skip
    if source != "tracks" and rng.random() < 0.2:
        message.mode_steps = rng.integers(0, message.steps + 2, len(message.means))
    for name in ("poses", "origins", "probabilities", "means", "covariances"):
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
    if rng.random() < 0.02:
        message.frame_id = "odom"
    return message


def compiled():
    return [list(getattr(kernel, "signatures", ())) for kernel in KERNELS]


@pytest.mark.parametrize("seed", range(60))
def test_any_sequence_gives_sound_output_and_compiles_nothing(seed):
    warm_up()
    before = compiled()
    rng = np.random.default_rng(seed)
    aggregator, frame, now = Aggregator(NAMES, any_settings(rng)), 0, stamp(0)
    for _ in range(80):
        frame += rng.choice([1, 0, -20, 50], p=[0.9, 0.04, 0.03, 0.03])
        now += int(rng.choice([100 * MS, 0, -5 * SECOND], p=[0.9, 0.07, 0.03]))
        for source in rng.choice(["tracks", *NAMES], rng.integers(0, 7)):
            message = any_message(source, int(frame), rng)
            if source == "tracks":
                out = aggregator.add_tracks(message, now)
            else:
                out = aggregator.add_predictions(source, message, now)
            for aggregate in out:
                assert_sound(aggregate)
    aggregator.restore(aggregator.state())

    out = drive(aggregator, range(frame + 200, frame + 230), dict.fromkeys(NAMES, 0.0))
    assert [a.mixture.stamp for a in out[-20:]] == [stamp(frame + f) for f in range(210, 230)]
    assert list(out[-1].answers) == NAMES
    assert compiled() == before
