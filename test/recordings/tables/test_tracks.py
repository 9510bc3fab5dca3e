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
    def read(content, name="tracks.csv", classes=None, **columns):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(tmp_path / name, columns, classes)

    return read


def replaced(old, **new):
    return TABLE.drop(columns=old).assign(**new)


def test_a_clean_file_gives_its_values(read):
    frame = read(CLEAN).frames[10]
    assert (frame.stamp, frame.ids.tolist()) == (10**9, [3, 5, 8])
    assert frame.classes.tolist() == [AgentClass.CAR, AgentClass.PEDESTRIAN, AgentClass.TRUCK]
    np.testing.assert_allclose(frame.poses[:2], [[1208.25, 9, 0.643501], [1200.25, 3.5, np.nan]])
    np.testing.assert_allclose(np.c_[frame.velocities, frame.sizes][0], [8, 6, 4.5, 1.8])


IN_FEET = TABLE.assign(x=TABLE.x / 0.3048, vx=TABLE.vx * 3.6).to_csv(index=False)
UNITS = "-,-,[ms],,[ft],m,km/h,m/s,rad,m,m"
LATER_BACK = np.where(TABLE.frame_id > 0, -1, 1)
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
    "backwards velocities": TABLE.assign(vx=TABLE.vx * LATER_BACK, vy=TABLE.vy * LATER_BACK),
    "unstated degrees": replaced("psi_rad", Yaw=np.degrees(TABLE.psi_rad)),
    "unstated seconds": replaced("timestamp_ms", t=TABLE.timestamp_ms / 1000),
    "unstated ms": replaced("timestamp_ms", time=TABLE.timestamp_ms),
    "unstated ns": replaced("timestamp_ms", stamp=TABLE.timestamp_ms * 10**6),
    "dates": replaced("timestamp_ms", time=pd.to_datetime(TABLE.timestamp_ms, unit="ms")),
    "a line of units": IN_FEET.replace("\n", f"\n{UNITS}\n", 1),
    "a comment of units": IN_FEET.replace("\n", f"\n# {UNITS}\n", 1),
    "joined lines of units": IN_FEET.replace("\n", f"\n{UNITS}\n", 1) * 2,
    "a line of no units": CLEAN.replace("\n", "\n-,,-,,,,,,,,\n", 1),
    "wide digits in an id": CLEAN.replace("\n3,1,", "\n３．０,1,"),
    "comments": CLEAN.replace("\n", "\n# x in m, y in m\n"),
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
    "agent 3 is in two places": pd.concat([TABLE, TABLE[:9].assign(x=1201)]),
    "has no header": BODY,
    "line 5, column 'track_id': '#REF!'": CLEAN.replace("\n3,1,", "\n#REF!,1,"),
    "line 3, column 't': '#VALUE!'": "t,id,x,y\n0,1,0,0\n#VALUE!,1,1,0\n0.2,1,2,0\n",
    "line 2, column 't': '#####'": "t,id,x,y\n#####,1,0,0\n0.1,1,1,0\n",
    "line 2: 'px' cannot be the unit of column 'x'": "t,id,x,y\ns,,px,px\n0,1,0,0\n",
    "'m' cannot be the unit of column 'x_ft'": "t,id,x_ft,y\ns,,m,m\n0,1,0,0\n",
    "3 units for 4 columns": "t id x y\ns ft ft\n0 1 0 0\n",
    "wider than they are long": TABLE.assign(length=1.8, width=4.5),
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


WALK = pd.DataFrame(
    {"frame": 200 + 10 * k, "id": agent, "x": 1.5 * agent + k / 2, "y": 3.25}
    for k in range(20)
    for agent in (1.0, 2.0)
)
BARE = WALK.to_csv(index=False, header=False, sep="\t")
BY_POSITION = {"time": "#1:25hz", "id": "#2", "x": "#3", "y": "#4"}
POSITIONAL = {
    "tabs": BARE,
    "commas": BARE.replace("\t", ", "),
    "decimal commas": BARE.replace("\t", ";").replace(".", ","),
    "ragged blanks": BARE.replace("\t", "  ", 7).replace("\n", " \n  "),
    "exponents": WALK.astype(float).to_csv(index=False, header=False, sep=" ", float_format="%.6e"),
    "a title and a comment": f"Zara 1\n# 25 fps, 2 agents, 0.4 s\n\n{BARE}",
    "a repeated first row": BARE + BARE.partition("\n")[0],
    "a header that says nothing": f"Messung\nBild\tNr\tOst\tNord\n{BARE}",
    "a header": WALK,
    "numpy's header": f"# frame id x y\n{BARE}",
}


@pytest.mark.parametrize("form", POSITIONAL)
def test_columns_by_position_lose_no_row(read, form):
    recording = read(POSITIONAL[form], **BY_POSITION)
    assert (recording.frames[0].stamp, recording.duration) == (8 * 10**9, 7.6)
    assert column(recording, "ids").tolist() == WALK.id.tolist()
    np.testing.assert_allclose(column(recording, "poses")[:, :2], WALK[["x", "y"]])


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        (BARE, {"time": "200:25hz", "id": "1.0", "x": "1.5", "y": "3.25"}, "has no header"),
        (BARE, {"time": "1:25hz", "id": "2", "x": "3", "y": "4"}, "has no header"),
        (BARE, BY_POSITION | {"y": "#5"}, "#1 to #4, not #5"),
        (BARE, BY_POSITION | {"y": "#0"}, "#1 to #4, not #0"),
        (BARE.replace("200", "#NUM!", 1), BY_POSITION, "line 1, column '#1': '#NUM!'"),
        (BARE.replace("\t3.25", "", 1), BY_POSITION, "line 1: 3 cells"),
        (BARE, BY_POSITION | {"time": "#1"}, "move at 50 m/s"),
        (WALK, {"time": "frame"}, "frame rate"),
        (WALK.assign(x=WALK.x / 3, type="pedestrian"), {"time": "frame"}, "frame rate"),
        (WALK.assign(x=WALK.x / 3, type="pedestrian", t=WALK.frame), {}, "move at 16.7 m/s"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_would_misread_a_bare_file_or_its_frames_is_refused(read, content, columns, cause):
    with pytest.raises(UserError, match=re.escape(cause)):
        read(content, **columns)


def test_a_step_that_could_count_frames_is_reported_with_the_speed_that_it_gives(read, caplog):
    assert read(WALK.assign(x=WALK.x / 5, t=WALK.frame)).duration == 0.19
    assert "move at 10 m/s" in caplog.text


def test_pandas_numbered_columns_are_a_header_when_they_are_named(read):
    recording = read(f"0\t1\t2\t3\n{BARE}", time="0:25hz", id="1", x="2", y="3")
    assert len(column(recording, "ids")) == len(WALK)


def test_a_row_that_is_commented_out_is_reported(read, caplog):
    assert len(column(read(CLEAN.replace("\n3,1,", "\n#3,1,")), "ids")) == len(TABLE) - 1
    assert "line 5: a row that starts with #" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_rows_for_one_instant_the_one_on_the_track_is_kept(read, tmp_path, caplog, order):
    strays = TABLE.loc[[0, 31]].assign(y=TABLE.y + 0.1)
    assert_same_tracks(read(pd.concat([TABLE, strays][::order])), read(CLEAN))
    assert f"{tmp_path / 'tracks.csv'}: agent 3 is in two places" in caplog.text


@pytest.mark.parametrize(
    ("words", "classes", "expected"),
    [
        (["veh", "2.0", "car"], {"VEH": "truck", "2": "bicycle"}, ["TRUCK", "BICYCLE", "CAR"]),
        (["veh", "", "car"], {"*": "bus"}, ["BUS", "BUS", "CAR"]),
        (["cone", "car", "van"], {"cone": "", "van": "truck"}, ["CAR", "TRUCK"]),
        (None, {"*": "pedestrian"}, ["PEDESTRIAN"] * 3),
    ],
)
def test_classes_are_mapped_stated_or_left_out(read, caplog, words, classes, expected):
    table = TABLE.assign(agent_type=words * 20) if words else replaced("agent_type")
    assert [AgentClass(n).name for n in read(table, classes=classes).frames[0].classes] == expected
    assert not caplog.text


@pytest.mark.parametrize(("comment", "x"), [("# s - ft ft", 3.048), ("# all is in m", 10)])
def test_a_comment_between_blanks_gives_units_only_if_it_lists_them(read, comment, x):
    frames = read(f"t id x y\n{comment}\n0 1 10 0\n0.1 1 11 0\n").frames
    assert frames[0].poses[0, 0] == pytest.approx(x)


def test_a_row_with_only_a_time_is_a_step_with_no_agent(read):
    assert_same_tracks(read(f"{CLEAN},,2000,,,,,,,,\n"), read(CLEAN))


def test_names_may_start_with_what_the_agents_are_called(read, caplog):
    names = {"agent_type": "Vehicle_Class", "length": "Vehicle_Length", "width": "objWidth [m]"}
    assert_same_tracks(read(TABLE.rename(columns=names)), read(CLEAN))
    assert read(TABLE.assign(vehicle_length=9.0)).frames[0].sizes[0, 0] == 4.5
    assert caplog.messages == []


def test_a_column_that_looks_like_a_field_and_is_not_read_is_named(read, caplog):
    names = {"agent_type": "RoadUserClass", "length": "vehicle_length", "width": "box width"}
    table = TABLE.rename(columns=names).assign(lane_id=1, yaw_rate=0.0)
    assert read(table).frames[0].sizes is None
    (said,) = caplog.messages
    assert f"the columns {list(names.values())} look like fields" in said
    assert "--columns 'class=RoadUserClass,length=vehicle_length,width=box width'" in said
    caplog.clear()
    read(table, **{"class": "", "length": "", "width": ""})
    assert caplog.messages == []


@pytest.mark.parametrize("offsets", [(0, 30, 60), (0, 0, 50), (0, 1, 2)], ids=str)
def test_agents_that_share_no_stamps_are_interpolated_to_one_grid(read, caplog, offsets):
    late = TABLE.track_id.map(dict(zip((3, 5, 8), offsets, strict=True)))
    table = TABLE.assign(
        timestamp_ms=TABLE.timestamp_ms + late,
        x=TABLE.x + TABLE.vx * late / 1000,
        y=TABLE.y + TABLE.vy * late / 1000,
    )
    assert_same_tracks(read(table).between(0.1, 9), read(CLEAN).between(0.1, 9))
    assert "share no time stamps, so they are interpolated to frames 0.1 s apart" in caplog.text


def test_that_grid_keeps_gaps_and_turns_headings_the_short_way(read):
    table = pd.DataFrame(
        {"id": agent, "time_ms": 100 * k + 50 * agent, "x": -k - agent / 2, "y": agent}
        | {"yaw": np.pi * (-1) ** k * 0.99}
        for agent in (0, 1)
        for k in range(40)
        if not (agent and 15 <= k < 25)
    )
    frames = read(table).frames
    assert [k for k, frame in enumerate(frames) if 1 not in frame.ids] == [0, *range(15, 26)]
    np.testing.assert_allclose(np.abs(frames[5].poses[1]), [5, 1, np.pi])


def test_tracks_that_mostly_fall_between_that_grids_frames_are_refused(read):
    rows = [(0, 100 * k) for k in range(30)] + [(k, 100 * k - 50) for k in range(1, 20)]
    table = pd.DataFrame({"id": agent, "time_ms": t, "x": t / 100, "y": agent} for agent, t in rows)
    with pytest.raises(UserError, match="share no time stamps, and most tracks are too short"):
        read(table)


def test_agents_at_several_rates_on_shared_stamps_stay_as_they_are(read, caplog):
    table = TABLE[(TABLE.track_id == 3) | (TABLE.frame_id % 2 == 0)]
    assert (len(column(read(table), "ids")), caplog.messages) == (len(table), [])
