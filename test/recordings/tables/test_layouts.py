import numpy as np
import pandas as pd
import pytest
from recording_samples import column

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.sources import read_recording

FOOT = 0.3048
HIGHD = pd.DataFrame(
    {"frame": k + 1, "id": 1, "x": 101.2 + 1.2 * k, "y": 20 + 0.04 * k, "width": 16, "height": 2.5}
    | {"xVelocity": 30, "yVelocity": 1, "laneId": 2}
    for k in range(20)
)


def ngsim(start=1113433135300, place="us-101", lane=16.0):
    """A truck goes up the road at 40 ft/s, and a motorcycle comes down it."""
    return pd.DataFrame(
        {"Vehicle_ID": agent, "Frame_ID": k, "Total_Frames": 30, "Global_Time": start + 100 * k}
        | {
            "Local_X": lane * agent,
            "Local_Y": 500 + way * 4.0 * k,
            "Global_X": 6e6,
            "Global_Y": 2e6,
        }
        | {"v_length": length, "v_Width": 6.0, "v_Class": kind, "v_Vel": 40.0, "v_Acc": 0.0}
        | {"Lane_ID": 2, "Preceding": 0, "Following": 0, "Space_Headway": 0, "Time_Headway": 0}
        | {"Location": place}
        for agent, kind, way, length in [(1, 3, 1, 40.0), (2, 1, -1, 8.0)]
        for k in range(12, 42)
    )


@pytest.mark.parametrize(
    "columns", [None, {"time": "frame:25hz", "length": "width", "width": "height"}]
)
def test_highd_gives_centres_with_y_up(tmp_path, columns):
    HIGHD.to_csv(tmp_path / "01_tracks.csv", index=False)
    (tmp_path / "01_tracksMeta.csv").write_text("id,width,height,class\n1,16,2.5,Truck\n")
    recording = read_recording(tmp_path, columns)
    first = recording.frames[0]
    assert (recording.duration, first.classes.tolist()) == (0.76, [AgentClass.TRUCK])
    np.testing.assert_allclose(first.poses, [[109.2, -21.25, np.nan]])
    np.testing.assert_allclose(np.c_[first.velocities, first.sizes], [[30, -1, 16, 2.5]])


def test_highds_sizes_cannot_be_swapped_by_mistake(tmp_path):
    HIGHD.to_csv(tmp_path / "01_tracks.csv", index=False)
    with pytest.raises(UserError, match="length=width,width=height"):
        read_recording(tmp_path / "01_tracks.csv", {"length": "height"})


def test_ind_takes_its_rate_and_classes_from_the_files_beside_it(tmp_path):
    pd.DataFrame(
        {"recordingId": 7, "trackId": agent, "frame": k, "trackLifetime": k, "xCenter": 5.0 * agent}
        | {"yCenter": -k * speed / 30, "heading": 270.0, "width": size / 2, "length": size}
        | {"xVelocity": 0, "yVelocity": -speed}
        for agent, speed, size in [(0, 9, 4), (1, 1.5, 0)]
        for k in range(31)
    ).to_csv(tmp_path / "07_tracks.csv", index=False)
    (tmp_path / "07_recordingMeta.csv").write_text("recordingId,locationId,frameRate\n7,1,30.0\n")
    (tmp_path / "07_tracksMeta.csv").write_text(
        "recordingId,trackId,class\n7,1,pedestrian\n7,0,truck_bus\n"
    )
    recording = read_recording(tmp_path / "07_tracks.csv")
    last = recording.frames[-1]
    assert recording.duration == 1
    assert last.classes.tolist() == [AgentClass.TRUCK, AgentClass.PEDESTRIAN]
    np.testing.assert_allclose(last.poses, [[0, -9, -np.pi / 2], [5, -1.5, -np.pi / 2]])
    np.testing.assert_allclose(last.sizes, [[4, 2], [np.nan, np.nan]])


@pytest.mark.parametrize("form", ["csv", "text", "grouped digits"])
def test_ngsim_gives_centres_in_metres(tmp_path, form):
    table, path = ngsim(), tmp_path / "trajectories.txt"
    if form == "text":
        path.write_text(table.drop(columns="Location").to_string(header=False, index=False))
    else:
        clocks = table.Global_Time.map(("{}" if form == "csv" else "{:,}").format)
        table.assign(Global_Time=clocks).to_csv(path, index=False)
    recording = read_recording(path)
    first = recording.frames[0]
    assert (first.stamp, len(recording.frames)) == (1113433136500 * 10**6, 30)
    assert first.classes.tolist() == [AgentClass.TRUCK, AgentClass.MOTORCYCLE]
    np.testing.assert_allclose(first.poses[:, :2] / FOOT, [[16, 548 - 20], [32, 452 + 4]])
    np.testing.assert_allclose(first.sizes / FOOT, [[40, 6], [8, 6]], rtol=1e-6)


def test_ngsim_says_when_a_centre_was_placed_by_later_frames(tmp_path, caplog):
    ngsim().query("Vehicle_ID == 1").to_csv(tmp_path / "freeway.csv")
    ngsim().to_csv(tmp_path / "street.csv")
    read_recording(tmp_path / "freeway.csv")
    assert not caplog.text
    read_recording(tmp_path / "street.csv")
    assert "the future is used for 1 of 60 rows" in caplog.text


def test_ngsims_joined_file_keeps_places_and_periods_apart(tmp_path):
    later = ngsim(1113434035300, lane=5)
    parts = [ngsim(), later, ngsim(place="i-80", lane=9)]
    pd.concat(parts).sample(frac=1, random_state=0).to_csv(tmp_path / "all.csv", index=False)
    assert len(set(column(read_recording(tmp_path / "all.csv"), "ids"))) == 6
    chosen = read_recording(tmp_path / "all.csv", city="US101")
    assert [frame.poses[0, 0] / FOOT for frame in chosen.frames[29:31]] == pytest.approx([16, 5])


@pytest.mark.parametrize("form", ["csv", "text"])
@pytest.mark.parametrize("starts", [(1163019100, 1163030500), (1118935680200, 1118936700000)])
def test_periods_that_share_ids_stay_apart_however_near_their_clocks(tmp_path, starts, form):
    table = pd.concat([ngsim(starts[0]), ngsim(starts[1], lane=5)]).drop(columns="Location")
    path = tmp_path / "trajectories.txt"
    path.write_text(
        table.to_csv(index=False) if form == "csv" else table.to_string(header=False, index=False)
    )
    recording = read_recording(path)
    assert (len(recording.frames), len(set(column(recording, "ids")))) == (60, 4)


def test_a_clock_that_a_spreadsheet_has_rounded_is_not_taken_for_many_periods(tmp_path):
    ngsim().assign(Global_Time="1.11343E+12").to_csv(tmp_path / "a.csv")
    with pytest.raises(UserError, match="rounded"):
        read_recording(tmp_path / "a.csv")


def test_a_clock_that_was_added_to_a_layout_is_used(tmp_path):
    HIGHD.assign(frame=HIGHD.frame * 3, time_ms=HIGHD.frame * 40).to_csv(tmp_path / "a.csv")
    assert read_recording(tmp_path / "a.csv").duration == 0.76


def test_ngsim_that_is_in_metres_already_is_not_read_as_feet(tmp_path):
    ngsim().assign(v_Class=2, v_length=4.5, v_Width=1.8).to_csv(tmp_path / "a.csv")
    with pytest.raises(UserError, match="x=Local_X:m,y=Local_Y:m,length=v_Length:m"):
        read_recording(tmp_path / "a.csv")
