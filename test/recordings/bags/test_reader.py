import shutil
import sqlite3
from contextlib import closing

import lz4.frame
import numpy as np
import pytest
from bag_drives import write_drive
from drives import stamp, tracks_at
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.rosbag2.storage_mcap import McapWriter

from traj_agg_ros.core.frames import Tracks
from traj_agg_ros.errors import MessageError, UserError
from traj_agg_ros.interfaces.messages import message_fields
from traj_agg_ros.recordings.bags import BagReader, read_bag_recording
from traj_agg_ros.recordings.bags.definitions import TYPENAMES, own_typestore

MCAP, SQLITE = StoragePlugin.MCAP, StoragePlugin.SQLITE3
PLAIN, FILE, MESSAGE, CHUNK = (CompressionMode[m] for m in ("NONE", "FILE", "MESSAGE", "STORAGE"))
FORMS = [(MCAP, mode) for mode in (PLAIN, FILE, MESSAGE, CHUNK)]
FORMS += [(SQLITE, mode) for mode in (PLAIN, FILE, MESSAGE)]
TYPENAME = TYPENAMES[Tracks]


def poses(frame, agents):
    return np.random.default_rng(frame).random((agents, 3))  # does not compress


def serialised(frame, agents):
    store = own_typestore()
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp(frame), 10**9))
    fields = message_fields(Tracks(0, np.arange(agents), poses(frame, agents)))
    message = store.types[TYPENAME](store.types["std_msgs/msg/Header"](time, "map"), **fields)
    return bytes(store.serialize_cdr(message, TYPENAME))


def write(path, storage=MCAP, mode=PLAIN, frames=range(20), agents=3, **connection):
    """A bag from rosbags' own writer. Returns its storage file."""
    writer = Writer(path, version=9, storage_plugin=storage)
    writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        topic = writer.add_connection("/tracks", TYPENAME, typestore=own_typestore(), **connection)
        for frame in frames:
            writer.write(topic, stamp(frame), serialised(frame, agents))
    return next(file for file in path.iterdir() if file.suffix != ".yaml")


def read(path):
    """The numbers of the frames, each checked against what was written, and the warnings."""
    numbers = []
    with BagReader(path) as bag:
        for _, now, tracks in bag.frames(["/tracks"]):
            numbers.append((now - stamp(0)) // 10**8)
            np.testing.assert_array_equal(tracks.poses, poses(numbers[-1], len(tracks.ids)))
    return numbers, list(bag.warnings.values())


def cut(file, share):
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])


@pytest.mark.parametrize(("storage", "mode"), FORMS)
def test_every_form_is_read_as_a_folder_a_file_and_without_metadata(tmp_path, storage, mode):
    file = write(tmp_path / "bag", storage, mode)
    assert read(tmp_path / "bag") == read(file) == (list(range(20)), [])
    (tmp_path / "bag/metadata.yaml").unlink()
    assert read(tmp_path / "bag") == (list(range(20)), ["no_metadata"])


@pytest.mark.parametrize(("storage", "mode"), FORMS)
@pytest.mark.parametrize("share", [0.2, 0.7])
@pytest.mark.parametrize("agents", [60, 400])  # a row within a SQLite page, and over several
def test_a_file_cut_short_gives_nearly_all_that_is_left(tmp_path, storage, mode, share, agents):
    count = 100_000 // agents
    file = write(tmp_path / "bag", storage, mode, range(count), agents)
    cut(file, share)
    before = file.read_bytes()
    numbers, warnings = read(tmp_path / "bag")
    assert numbers == list(range(len(numbers)))
    assert (share - 0.07) * count < len(numbers) < count
    assert warnings == ["damaged_bag"]
    assert file.read_bytes() == before


@pytest.mark.parametrize("storage", [MCAP, SQLITE])
def test_a_cut_at_any_byte_gives_whole_messages_or_a_clear_error(tmp_path, storage):
    file = write(tmp_path / "bag", storage, agents=20)
    whole = file.read_bytes()
    for length in [*range(0, 120, 7), *range(120, len(whole), len(whole) // 40)]:
        file.write_bytes(whole[:length])
        if length < (8 if storage is MCAP else 16):
            with pytest.raises(UserError, match="is not an MCAP or SQLite bag"):
                read(file)
        else:
            numbers, warnings = read(file)
            assert (numbers, warnings) == (list(range(len(numbers))), ["damaged_bag"])


def test_an_mcap_that_ends_in_zeros_gives_its_whole_chunks(tmp_path):
    file = write(tmp_path / "bag", MCAP, CHUNK, range(250), 400)
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2].ljust(len(whole), b"\0"))
    numbers, warnings = read(file)
    assert (numbers[:80], warnings) == (list(range(80)), ["damaged_bag"])


def test_a_damaged_chunk_costs_only_itself(tmp_path):
    file = write(tmp_path / "bag", MCAP, CHUNK, range(250), 400)
    data = bytearray(file.read_bytes())
    second = data.index(b"\x28\xb5\x2f\xfd", len(data) // 4)
    data[second : second + 4] = b"oops"
    file.write_bytes(data)
    numbers, warnings = read(file)
    assert numbers == sorted(set(numbers))
    assert (numbers[0], numbers[-1], warnings) == (0, 249, ["damaged_bag"])
    assert 160 < len(numbers) < 250


def test_lz4_chunks_are_read_from_a_file_cut_short(tmp_path, monkeypatch):
    class Lz4Writer(McapWriter):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.compression, self.compressor = "lz4", lz4.frame.compress

    monkeypatch.setattr(Writer, "STORAGE_PLUGINS", {MCAP: Lz4Writer})
    file = write(tmp_path / "bag", frames=range(250), agents=400)
    cut(file, 0.5)
    assert read(file)[0][:110] == list(range(110))


def test_rows_that_are_still_in_the_write_ahead_log_are_read(tmp_path):
    file = write(tmp_path / "open", SQLITE, frames=range(5))
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        rows = [(stamp(frame), serialised(frame, 3)) for frame in range(5, 12)]
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        database.commit()
        shutil.copytree(tmp_path / "open", tmp_path / "bag")  # as a power cut leaves it
    assert read(tmp_path / "bag") == (list(range(12)), ["damaged_bag"])


def test_split_files_are_read_in_numeric_order_and_an_empty_last_one_is_left_out(tmp_path):
    (tmp_path / "bag").mkdir()
    for part in range(12):
        file = write(tmp_path / f"part{part}", frames=range(2 * part, 2 * part + 2))
        file.rename(tmp_path / f"bag/drive_{part}.mcap")
    (tmp_path / "bag/drive_12.mcap").touch()
    assert read(tmp_path / "bag") == (list(range(24)), ["no_metadata", "damaged_bag"])


def test_a_file_that_the_metadata_lists_but_is_missing_is_named(tmp_path):
    write(tmp_path / "bag")
    metadata = tmp_path / "bag/metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.mcap", "- bag.mcap\n  - lost.mcap"))
    assert read(tmp_path / "bag") == (list(range(20)), ["missing_file"])


def test_a_humble_bag_without_definitions_in_an_awkward_folder_is_read(tmp_path):
    with closing(sqlite3.connect(write(tmp_path / "bag", SQLITE))) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    assert read(tmp_path / "bag") == (list(range(20)), [])
    assert read((tmp_path / "bag").rename(tmp_path / "run #1 at 50%?")) == (list(range(20)), [])


def test_messages_come_in_order_of_arrival_not_of_writing(tmp_path):
    assert read(write(tmp_path / "bag", frames=[2, 0, 3, 1]))[0] == [0, 1, 2, 3]


def test_a_definition_that_lacks_a_field_is_named_and_not_misread(tmp_path):
    write(tmp_path / "bag", msgdef="uint64[] ids", rihs01="RIHS01_")
    with pytest.raises(UserError, match=r"(?s)has no tracks.*has no `header`"):
        read_bag_recording(tmp_path / "bag")


def test_an_undecodable_message_costs_only_itself(tmp_path):
    with closing(sqlite3.connect(write(tmp_path / "bag", SQLITE))) as database, database:
        database.execute("UPDATE messages SET data = substr(data, 1, 30) WHERE id = 4")
    with BagReader(tmp_path / "bag") as bag:
        errors = [f.reason for _, _, f in bag.frames(["/tracks"]) if isinstance(f, MessageError)]
    assert errors == ["unreadable"]
    assert len(read_bag_recording(tmp_path / "bag").frames) == 19


def test_a_bag_that_loops_is_a_recording_whose_stamps_rise(tmp_path):
    recording = read_bag_recording(write_drive(tmp_path / "bag", {}, [*range(30), *range(30)]))
    assert [frame.stamp for frame in recording.frames] == [tracks_at(n).stamp for n in range(60)]
    assert not set(recording.frames[0].ids) & set(recording.frames[-1].ids)


@pytest.mark.parametrize(
    ("content", "message"), [(None, "does not exist"), (b"#ROSBAG V2.0\n", "a ROS 1 bag")]
)
def test_what_is_no_bag_is_named(tmp_path, content, message):
    if content:
        (tmp_path / "drive.bag").write_bytes(content)
    with pytest.raises(UserError, match=message):
        read(tmp_path / "drive.bag")
