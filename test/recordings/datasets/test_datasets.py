import json
import shutil
import sqlite3
import weakref
from contextlib import closing

import numpy as np
import pytest
from dataset_samples import write_lyft, write_nuplan, write_nuscenes
from recording_samples import column, real_data

from traj_agg_ros.cli.main import main
from traj_agg_ros.core.frames import SECOND, AgentClass, Tracks
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.catalogue import StoredScene, stream
from traj_agg_ros.recordings.datasets import nuscenes
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.sources import list_scenes, read_recording

START = 1_620_000_000_123_456_000
NUSCENES = ["vehicle.bus.rigid", "human.pedestrian.adult", "movable_object.trafficcone"]
NUPLAN = ["vehicle", "pedestrian", "traffic_cone"]


def scene(east=0.0):
    """A vehicle, a pedestrian and a cone."""
    velocities = np.array([[6.0, 8], [0, -1], [0, 0]])
    places = np.array([[664_000 + east, 3_990_000], [664_010, 3_990_005], [664_020, 3_990_000]])
    headings, sizes = [np.arctan2(8, 6), -np.pi / 2, 0], np.array([[9, 2.5], [0.5, 0.75], [1, 1]])
    poses = (np.c_[places + velocities * k / 10, headings] for k in range(20))
    return [
        Tracks(START + k * SECOND // 10, np.arange(1, 4), now, np.arange(3), velocities, sizes)
        for k, now in enumerate(poses)
    ]


def assert_road_users(recording, vehicle, ego):
    expected = scene()
    assert [frame.stamp for frame in recording.frames] == [frame.stamp for frame in expected]
    last = recording.frames[-1].select(recording.frames[-1].ids > 0)
    assert last.classes.tolist() == [vehicle, AgentClass.PEDESTRIAN]
    np.testing.assert_allclose(last.poses, expected[-1].poses[:2], rtol=0, atol=1e-6)
    np.testing.assert_allclose(last.sizes, [[9, 2.5], [0.5, 0.75]])
    if ego:
        first = recording.frames[0]
        np.testing.assert_allclose(last.velocities, [[6, 8], [0, -1]])
        np.testing.assert_allclose(
            np.c_[first.poses, first.velocities, first.sizes][0], ego, atol=1e-6
        )


@pytest.fixture
def logs(tmp_path):
    places = ["us-ma-boston", "las_vegas", "sg-one-north", "us-ma-boston"]
    for number, place in enumerate(places):
        write_nuplan(tmp_path / f"logs/day #{number}.db", scene(number), NUPLAN, place)
    return tmp_path / "logs"


def test_lyft_gives_its_road_users_and_the_recording_vehicle(tmp_path):
    write_lyft(tmp_path / "a.zarr", [scene(50), scene()], ["van", "pedestrian", "unknown"])
    recording = read_recording(tmp_path / "a.zarr", scenes="1")
    assert_road_users(recording, AgentClass.CAR, [30, 40, np.pi / 2, 0, 0, 4.87, 1.85])
    assert len(set(column(read_recording(tmp_path), "ids"))) == 6


def test_the_velocity_of_lyfts_own_vehicle_comes_from_the_step_before(tmp_path):
    write_lyft(tmp_path / "a.zarr", [scene()], ["car", "pedestrian", "unknown"])
    stored = pytest.importorskip("zarr").open_group(str(tmp_path / "a.zarr"))["frames"]
    frames = stored[:]
    frames["ego_translation"][10:, 1] += np.arange(1, 11)  # it pulls away after frame 9
    stored[:] = frames
    speeds = [frame.velocities[0, 1] for frame in read_recording(tmp_path / "a.zarr").frames]
    assert speeds == pytest.approx([0] * 10 + [10] * 10)


def test_a_missing_chunk_of_lyft_is_not_read_as_zeros(tmp_path):
    write_lyft(tmp_path / "a.zarr", [scene()], ["car", "pedestrian", "unknown"])
    (tmp_path / "a.zarr/agents/1").unlink()
    with pytest.raises(UserError, match=r"a\.zarr.*lacks 'agents/1'"):
        read_recording(tmp_path / "a.zarr")


def test_the_real_lyft_scene_has_the_agents_that_l5kit_keeps():
    pytest.importorskip("zarr")
    recording = read_recording(real_data("lyft/*.zarr"), classes={"ego": ""})
    assert (len(recording.frames), len(column(recording, "ids"))) == (248, 6136)


def test_nuplan_gives_its_road_users_and_the_centre_of_the_recording_vehicle(logs):
    recording = read_recording(logs / "day #0.db")
    assert_road_users(recording, AgentClass.CAR, [30, 41.461, np.pi / 2, 0, 0.5, 5.176, 2.297])


def test_objects_are_kept_once_they_are_given_a_class(logs):
    recording = read_recording(logs / "day #0.db", classes={"traffic_cone": "hazard", "ego": ""})
    assert recording.frames[0].classes[-1] == AgentClass.HAZARD
    assert recording.frames[0].ids.tolist() == [1, 2, 3]


@pytest.mark.parametrize("damage", ["DROP TABLE lidar_box", "DELETE FROM track WHERE rowid = 1"])
def test_a_damaged_log_in_a_folder_is_named(logs, damage):
    with closing(sqlite3.connect(logs / "day #2.db")) as log, log:
        log.execute(damage)
    with pytest.raises(UserError, match=r"logs/day #2\.db is damaged"):
        read_recording(logs)


@pytest.mark.parametrize(
    ("tables", "given"),
    [
        ("v1.0-mini", ""),
        ("v1.0-mini", "v1.0-mini/scene.json"),
        ("t4/0/annotation", "t4/0"),
        ("t4/0/annotation", ""),
    ],
)
def test_nuscenes_and_t4_give_their_road_users(tmp_path, monkeypatch, tables, given):
    monkeypatch.setattr(nuscenes, "_BLOCK", 1000)
    write_nuscenes(tmp_path / tables, [scene(50), scene()], NUSCENES)
    assert_road_users(read_recording(tmp_path / given, city="Singapore"), AgentClass.BUS, None)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("sample_annotation", lambda text: text[: text.rindex("{")]),
        ("sample_annotation", lambda text: text + text),
        ("sample_annotation", lambda text: text.replace("rotation", "turn")),
        ("instance", lambda text: text.replace("vehicle.bus", "bus")),
        ("scene", lambda text: json.dumps({"scenes": []})),
    ],
)
def test_a_damaged_table_is_named(tmp_path, name, damage):
    write_nuscenes(tmp_path / "v1.0-mini", [scene()], NUSCENES)
    path = tmp_path / f"v1.0-mini/{name}.json"
    path.write_text(damage(path.read_text()))
    with pytest.raises(UserError, match=rf"{name}\.json"):
        read_recording(tmp_path)


def test_two_versions_of_nuscenes_are_not_mixed(tmp_path):
    write_nuscenes(tmp_path / "v1.0-mini", [scene()], NUSCENES)
    shutil.copytree(tmp_path / "v1.0-mini", tmp_path / "v1.0-trainval")
    with pytest.raises(UserError, match="several versions"):
        read_recording(tmp_path)


@pytest.mark.parametrize(("given", "east"), [("", 10), ("t4", 10), ("t4/9", 9)])
def test_only_the_latest_revision_of_t4_is_read_unless_another_is_given(tmp_path, given, east):
    write_nuscenes(tmp_path / "t4/annotation", [scene(-1)], NUSCENES)
    for revision in (0, 9, 10):
        write_nuscenes(tmp_path / f"t4/{revision}/annotation", [scene(revision)], NUSCENES)
    (only,) = list_scenes(tmp_path / given)
    assert only.read().frames[0].poses[0, 0] == 664_000 + east


def test_datasets_with_padded_numbers_for_names_are_not_revisions(tmp_path):
    for name in ("001", "002"):
        write_nuscenes(tmp_path / name / "annotation", [scene()], NUSCENES)
    assert len(list_scenes(tmp_path)) == 2


@pytest.mark.parametrize(
    ("words", "vehicle"),
    [
        (["police_car", "construction_worker", "debris"], "CAR"),
        (["FIRE_TRUCK", "stroller", "bollard"], "TRUCK"),
        (["semi_trailer", "personal_mobility", "pushable_pullable"], "TRAILER"),
        (["vehicle.bus (bendy & rigid)", "pedestrian.child", "static_object.bollard"], "BUS"),
        (["vehicle.emergency (ambulance & police)", "wheelchair", "guide_post"], "CAR"),
        (["vehicle.fire", "other_pedestrian", "construction"], "TRUCK"),
    ],
)
def test_t4s_old_and_current_names_are_understood(tmp_path, caplog, words, vehicle):
    write_nuscenes(tmp_path / "annotation", [scene()], words)
    assert_road_users(read_recording(tmp_path), AgentClass[vehicle], None)
    assert not caplog.text


def test_an_empty_scene_does_not_stop_the_others(tmp_path, caplog):
    write_nuscenes(tmp_path / "v1.0-mini", [[], scene()], NUSCENES)
    assert len(read_recording(tmp_path).frames) == 20
    assert "scene-0000 holds no tracks" in caplog.text


@pytest.mark.parametrize(
    ("city", "scenes", "days"),
    [
        ("boston", "", [0, 3]),
        ("Las Vegas", "", [1]),
        ("singapore", "", [2]),
        ("boston", "1", [3]),
        ("", "3, :2, 1", [3, 0, 1]),
        ("", "::2", [0, 2]),
        ("", "-1:", [3]),
        ("", "day #1,*[23]", [1, 2, 3]),
    ],
)
def test_scenes_are_chosen_by_city_number_and_name(logs, city, scenes, days):
    found = list_scenes(logs, city=city, scenes=scenes)
    assert [each.name for each in found] == [f"day #{day}" for day in days]


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--city=paris", "cities are las_vegas, singapore"), ("--scenes=4", "numbered 0 to 3")],
)
def test_a_choice_of_nothing_says_what_there_is(logs, capsys, flags, message):
    assert main(["convert", str(logs), str(logs / "out"), flags]) == 1
    assert message in capsys.readouterr().err


def test_convert_lists_scenes_and_writes_the_chosen_ones_in_a_row(logs, tmp_path, capsys):
    assert main(["convert", str(logs), "--list", "--city=boston"]) == 0
    assert capsys.readouterr().out == "0\tday #0\tus-ma-boston\n1\tday #3\tus-ma-boston\n"
    flags = ["--city=boston", "--start=1.5", "--duration=1", "--classes=vehicle=bus,ego="]
    assert main(["convert", str(logs), *flags, str(tmp_path / "out.mcap")]) == 0
    frames = read_recording(tmp_path / "out.mcap").frames
    assert [frame.stamp - START for frame in frames] == [k * 10**8 for k in range(15, 25)]
    assert [frame.ids.tolist() for frame in frames[4:6]] == [[1, 2], [3, 4]]
    assert (frames[5].poses[0, 0], frames[5].classes[0]) == (664_003, AgentClass.BUS)


def test_a_stream_holds_few_scenes_and_reads_none_past_its_end():
    alive, reads = weakref.WeakSet(), []

    def read():
        reads.append(len(alive))
        alive.add(recording := Recording("scene", scene()))
        return recording

    assert len(list(stream([StoredScene("scene", read)] * 100, duration=9))) == 90
    assert (len(reads), max(reads)) == (5, 1)
