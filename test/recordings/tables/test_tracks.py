import re

import numpy as np
import pandas as pd
import pytest
from recording_samples import assert_same_tracks, column

from traj_agg_ros.core.frames import AgentClass, SignalState
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.sources import read_recording

TABLE = pd.DataFrame(
    {"track_id": agent, "frame_id": k, "timestamp_ms": 100 * k, "agent_type": kind}
    | {"x": 1200.25 + k * vx / 10, "y": agent + k * vy / 10, "vx": vx, "vy": vy}
    | {"psi_rad": heading, "length": 4.5, "width": 1.8}
    for k in range(20)
    for agent, kind, vx, vy, heading in [
        (3, "car", 8.0, 6.0, 0.643501),
        (5, "Pedestrian", 0.0, -1.5, np.nan),
        (8, "truck", -5.0, 12.0, 1.965587),
    ]
).round(6)
CLEAN = TABLE.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(content, name="tracks.csv", **columns):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(tmp_path / name, columns)

    return read


def replaced(old, **new):
    return TABLE.drop(columns=old).assign(**new)


def test_a_clean_file_gives_its_values(read):
    frame = read(CLEAN).frames[10]
    assert (frame.stamp, frame.ids.tolist()) == (10**9, [3, 5, 8])
    assert frame.classes.tolist() == [AgentClass.CAR, AgentClass.PEDESTRIAN, AgentClass.TRUCK]
    np.testing.assert_allclose(frame.poses[:2], [[1208.25, 9, 0.643501], [1200.25, 3.5, np.nan]])
    np.testing.assert_allclose(np.c_[frame.velocities, frame.sizes][0], [8, 6, 4.5, 1.8])


SAME = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"Straße\n{CLEAN}".encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "thousands": TABLE.assign(x=TABLE.x.map("{:,.2f}".format)),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "spaces": TABLE.to_csv(index=False, sep=" ", na_rep="NaN").replace(" ", "   "),
    "padding": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,,,,,,,\n"),
    "title": f"Tracks, x and y; camera 2\nsep=,\n{CLEAN}",
    "joined files": CLEAN + CLEAN,
    "shuffled": TABLE.sample(frac=1, random_state=0).iloc[:, ::-1],
    "ids as floats": TABLE.astype({"track_id": float}),
    "backwards": TABLE.assign(psi_rad=TABLE.psi_rad + np.pi * (TABLE.frame_id > 4)),
    "backwards velocities": TABLE.assign(vx=-TABLE.vx, vy=-TABLE.vy),
    "unstated degrees": replaced("psi_rad", Yaw=np.degrees(TABLE.psi_rad)),
    "unstated seconds": replaced("timestamp_ms", t=TABLE.timestamp_ms / 1000),
    "unstated ms": replaced("timestamp_ms", time=TABLE.timestamp_ms),
    "unstated ns": replaced("timestamp_ms", stamp=TABLE.timestamp_ms * 10**6),
    "dates": replaced("timestamp_ms", time=pd.to_datetime(TABLE.timestamp_ms, unit="ms")),
    "units in names": replaced(
        ["x", "vx"], **{"X [ft]": TABLE.x / 0.3048, "vx_kmh": TABLE.vx * 3.6}
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_tracks(read, form):
    assert_same_tracks(read(SAME[form]), read(CLEAN))


REFUSED = {
    "no column for id": TABLE.drop(columns="track_id"),
    "no column for x, y": TABLE.rename(columns={"x": "lon", "y": "lat"}),
    "none for vy": TABLE.drop(columns="vy"),
    "could be x": TABLE.assign(pos_x=0),
    "is empty": "",
    "no rows": HEADER,
    "line 61: 7 cells": CLEAN[:-23],
    "line 2: 18 cells": f"{HEADER}\n{BODY.replace('.', ',')}",
    "line 2, column 'x': 'oops'": CLEAN.replace("1200.25", "oops", 1),
    "'1.200' may have a decimal mark": SAME["decimal commas"].replace("1200,25", "1.200", 1),
    "'1,500' may have a decimal mark": "t_ms;id;x;y\n0;1;1,500;2,250\n100;1;2,500;2,250\n",
    "'Total' is no agent": CLEAN + "Total,1,5700,,1,1,1,1,1,1,1\n",
    "agent 3 is in two places": pd.concat([TABLE, TABLE[:1].assign(x=1201)]),
    "unit of column 'time'": replaced("timestamp_ms", time=TABLE.frame_id),
    "negative": TABLE.assign(timestamp_ms=TABLE.timestamp_ms - 100),
    "right unit": TABLE.assign(timestamp_ms=TABLE.timestamp_ms / 1000),
    "not degrees": TABLE.assign(x=TABLE.x / 1e5, y=TABLE.y / 1e5),
    "0.278 times as fast": TABLE.assign(vx=TABLE.vx * 3.6, vy=TABLE.vy * 3.6),
    "° off": TABLE.assign(vx=np.hypot(TABLE.vx, TABLE.vy), vy=0),
    "m long": TABLE.assign(length=450, width=180),
    "bear out column 'psi_rad'": TABLE.assign(psi_rad=np.degrees(TABLE.psi_rad)),
    "bear out column 'yaw'": replaced("psi_rad", yaw=90 - np.degrees(TABLE.psi_rad)),
    "bear out column 'heading'": "t_ms,id,x,y,heading\n0,1,0,0,45\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_doubtful_file_is_refused_with_the_cause(read, cause):
    with pytest.raises(UserError, match=rf"tracks\.csv.*{re.escape(cause)}"):
        read(REFUSED[cause])


def test_the_flag_maps_names_and_units(read):
    table = replaced(["timestamp_ms", "psi_rad"], Kurs=90 - np.degrees(TABLE.psi_rad))
    table = table.rename(columns={"track_id": "Nr"})
    mapped = read(table, id="nr", time="frame_id:10hz", heading="Kurs:compass")
    assert_same_tracks(mapped, read(CLEAN))


def test_the_flag_leaves_a_field_out(read):
    assert read(CLEAN, vx="", vy="").frames[0].velocities is None


@pytest.mark.parametrize("columns", [{"speed": "vx"}, {"x": "east"}, {"x": "x:furlong"}])
def test_a_wrong_flag_is_refused(read, columns):
    with pytest.raises(UserError, match=r"--columns.*(speed|east|furlong)"):
        read(CLEAN, **columns)


def test_small_angles_in_degrees_are_not_taken_for_radians(read):
    rows = "".join(f"{k / 10},1,{3 * k},{3 * k * np.tan(np.radians(0.3))},0.3\n" for k in range(20))
    assert read(f"t,id,x,y,yaw\n{rows}").frames[0].poses[0, 2] == pytest.approx(np.radians(0.3))


def test_times_since_1970_and_large_ids_are_exact(read):
    agent = 2**64 - 1
    frames = read(f"t,id,x,y\n1700000000.1,{agent},0,0\n1700000000.200000001,{agent},1,0\n").frames
    assert [frame.stamp for frame in frames] == [1700000000_100000000, 1700000000_200000001]
    assert frames[0].ids.tolist() == [agent]


def test_gaps_stay_gaps_and_rows_with_no_position_are_reported(read, caplog):
    table = TABLE[TABLE.frame_id != 7].copy()
    table.loc[0, "x"] = np.nan
    assert [len(frame.ids) for frame in read(table).frames] == [2] + [3] * 18
    assert "no position" in caplog.text


def test_cases_that_share_ids_play_in_a_row(read):
    recording = read(pd.concat([TABLE.assign(case_id=1), TABLE.assign(case_id=2, x=TABLE.x + 9)]))
    assert (len(recording.frames), len(set(column(recording, "ids")))) == (40, 6)


def test_pedestrians_and_signal_phases_beside_the_file_are_read(read, tmp_path):
    walker = TABLE[TABLE.track_id == 5].drop(columns=["psi_rad", "length", "width"])
    walker.assign(track_id="P1").to_csv(tmp_path / "pedestrian_tracks_000.csv", index=False)
    (tmp_path / "signal_phases_000.csv").write_text(
        "signal_group_id,timestamp_ms,movement_state\n"
        "1,0,STOP_AND_REMAIN\n1,100,PERMISSIVE_MOVEMENT_ALLOWED\n2,0,DARK\n"
    )
    recording = read(CLEAN, "vehicle_tracks_000.csv")
    assert recording.frames[0].ids.tolist() == [1, 3, 5, 8]
    assert [(s.stamp, s.ids.tolist(), s.states.tolist()) for s in recording.signals] == [
        (0, [1, 2], [SignalState.RED, SignalState.UNKNOWN]),
        (10**8, [1], [SignalState.GREEN]),
    ]
