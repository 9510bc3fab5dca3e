import math

import numpy as np
from recording_samples import column

from traj_agg_ros.core.frames import Signals, Tracks
from traj_agg_ros.recordings.recording import Recording, concatenate

MS = 1_000_000


def recording(milliseconds, agent=7):
    frames = [
        Tracks(ms * MS, np.array([agent], np.uint64), np.zeros((1, 3))) for ms in milliseconds
    ]
    signals = [Signals(ms * MS, np.ones(1, np.uint64), np.ones(1, np.uint8)) for ms in milliseconds]
    return Recording("test", frames, signals)


def times(frames):
    return [frame.stamp // MS for frame in frames]


def test_between_splits_without_overlap_or_loss():
    whole = recording(range(5000, 5500, 100))
    early, late = whole.between(0, 0.2), whole.between(0.2, math.inf)
    assert times(early.frames) == times(early.signals) == [5000, 5100]
    assert times(late.frames) == [5200, 5300, 5400]


def test_thinning_allows_for_jitter():
    assert times(recording([0, 51, 98, 150, 203, 249, 299]).thinned(0.1).frames) == [
        0,
        98,
        203,
        299,
    ]


def test_thinning_keeps_a_slower_recording_whole():
    assert times(recording([0, 500, 1000]).thinned(0.1).frames) == [0, 500, 1000]


def test_concatenation_continues_stamps_and_parts_ids():
    huge = 2**64 - 1
    parts = [recording([900, 1000], huge), recording([]), recording([0, 50], huge)]
    whole = concatenate(parts)
    assert times(whole.frames) == times(whole.signals) == [900, 1000, 1100, 1150]
    assert column(whole, "ids").tolist() == [1, 1, 2, 2]
    assert column(parts[0], "ids").tolist() == [huge, huge]


def test_an_empty_recording_can_be_cut_and_thinned():
    assert recording([]).between(0, 1).thinned(0.1).duration == 0
