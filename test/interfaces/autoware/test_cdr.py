import numpy as np
import pytest
from autoware_messages import CURRENT, LEGACY, messages, uuid
from hypothesis import given, settings
from hypothesis import strategies as st

from traj_agg_ros.core.intake.checks import check_mixture, check_tracks
from traj_agg_ros.errors import MessageError
from traj_agg_ros.interfaces.autoware import cdr
from traj_agg_ros.interfaces.autoware.incoming import to_mixture, to_tracks
from traj_agg_ros.interfaces.autoware.outgoing import to_predicted

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
number = st.floats(-1e6, 1e6, width=32)
byte = st.integers(0, 255)
headers = st.fixed_dictionaries(
    {"stamp": st.integers(0, 2**31 * 10**9 - 1), "frame_id": st.text("mapé/_", max_size=9)}
)
objects = st.fixed_dictionaries(
    {
        "number": st.integers(0, 2**128 - 1),
        "pose": st.tuples(number, number, number, number),
        "twist": st.tuples(number, number),
        "availability": byte,
        "classes": st.lists(st.tuples(byte, number), max_size=3),
        "shape": st.tuples(
            byte, st.lists(st.tuples(number, number), max_size=3), st.tuples(number, number, number)
        ),
    }
)
paths = st.lists(
    st.tuples(st.lists(st.tuples(number, number, number), max_size=3), st.floats(-5, 5), number),
    max_size=3,
)


@quick
@given(headers, st.lists(st.tuples(objects, paths), max_size=3))
def test_predicted_objects_are_read_and_written_as_rosbags_does(header, contents):
    make = messages()
    built = [make.object(**item, paths=[make.path(*p) for p in own]) for item, own in contents]
    raw = make.predicted(*built, **header)
    message = cdr.read_predicted(raw)
    assert (message.stamp, message.frame_id) == (header["stamp"], header["frame_id"])
    for read, (_, own) in zip(message.paths, contents, strict=True):
        for path, (poses, time_step, confidence) in zip(read, own, strict=True):
            positions = np.frombuffer(path.poses).reshape(-1, 7)[:, :2]
            assert positions.tolist() == [list(pose[:2]) for pose in poses]
            assert (path.time_step, path.confidence) == (round(time_step * 1e9), confidence)
    assert cdr.write_predicted(message) == raw


@pytest.mark.parametrize("package", [CURRENT, LEGACY])
@quick
@given(headers, st.lists(objects, max_size=3))
def test_tracked_objects_pass_through_byte_for_byte(package, header, contents):
    make = messages(package)
    raw = make.tracked(*(make.object(**item) for item in contents), **header)
    tracked = cdr.read_tracked(raw, legacy=package == LEGACY)
    assert tracked.availabilities == [item["availability"] for item in contents]
    assert [item.uuid for item in tracked.objects] == [uuid(item["number"]) for item in contents]
    passed = cdr.PredictedObjects(
        tracked.stamp, tracked.frame_id, tracked.objects, [[] for _ in contents]
    )
    expected = make.predicted(*(make.object(**item, paths=[]) for item in contents), **header)
    assert cdr.write_predicted(passed) == expected


def sample(predicted):
    make = messages()
    own = [make.path([(0, 0), (1, 0), (2, 0)]), make.path([(0, 0), (1, 1)], 1.0)]
    shape = (2, [(0, 0), (1, 0), (1, 1)], (0, 0, 1))
    items = [make.object(n, shape=shape, paths=own if predicted else None) for n in (1, 2)]
    return (make.predicted if predicted else make.tracked)(*items)


@pytest.mark.parametrize("read", [cdr.read_tracked, cdr.read_predicted])
def test_a_message_cut_anywhere_is_refused(read):
    raw = sample(read is cdr.read_predicted)
    for size in range(len(raw)):
        with pytest.raises(MessageError) as refusal:
            read(raw[:size])
        assert refusal.value.reason == "unreadable"


def test_padding_is_allowed_but_more_bytes_are_not():
    assert len(cdr.read_predicted(sample(True) + bytes(3)).objects) == 2
    with pytest.raises(MessageError, match="left over"):
        cdr.read_predicted(sample(True) + bytes(4))


def test_big_endian_is_refused_by_name():
    with pytest.raises(MessageError, match="little-endian"):
        cdr.read_tracked(b"\0\0" + sample(False)[2:])


@pytest.mark.parametrize(("written", "legacy"), [(CURRENT, True), (LEGACY, False)])
def test_one_layout_is_not_misread_as_the_other(written, legacy):
    make = messages(written)
    with pytest.raises(MessageError):
        cdr.read_tracked(make.tracked(make.object(1), make.object(2)), legacy)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("predicted", [False, True])
def test_a_corrupt_message_is_refused_or_gives_finite_paths(predicted):
    random, refused, tries = np.random.default_rng(0), 0, 1500
    sample_tracked = sample(False)
    sound = np.frombuffer(sample(predicted), "<u4")
    words = [0, 1, 2, 1000, 0x7FF00000, 0x7FEFFFFF, 0x7FC00000, 0x80000000, 0xFFFFFFFF]
    for _ in range(tries):
        raw = sound.copy()
        for place in random.integers(len(raw), size=random.integers(1, 12)):
            raw[place] = random.choice([*words, random.integers(2**32)])
        try:
            tracked = cdr.read_tracked(sample_tracked if predicted else raw.tobytes())
            tracks, answers = to_tracks(tracked), []
            check_tracks(tracks, lambda *_: None)
            if predicted:
                mixture = to_mixture(cdr.read_predicted(raw.tobytes()))
                answers = [check_mixture(mixture, lambda *_: None)]
        except MessageError:
            refused += 1
            continue
        output = cdr.read_predicted(cdr.write_predicted(to_predicted(tracked, tracks, answers, 2)))
        assert output.objects == tracked.objects
        assert all(np.isfinite(np.frombuffer(p.poses)).all() for own in output.paths for p in own)
    assert 0 < refused < tries
