"""Each flag that a message advises is pasted into a real shell, and must then do its job."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from recording_samples import column, commonroad

from traj_agg_ros.cli.main import main
from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.sources import advising_convert, read_recording

STEPS, COURSES = np.tile(np.arange(30), 6), np.arange(6).repeat(30) * 0.9 - 2.5
VX, VY = 8 * np.cos(COURSES), 8 * np.sin(COURSES)
TABLE = pd.DataFrame(
    {"t": STEPS / 10, "id": np.arange(6).repeat(30), "x": VX * STEPS / 10, "y": VY * STEPS / 10}
    | {"yaw": COURSES, "vx": VX, "vy": VY, "length": 4.5, "width": 1.8, "type": "car"}
)
NOISY = COURSES + np.random.default_rng(0).normal(0, 0.7, len(STEPS))
AWKWARD = ["driver's car", "x'$(echo y)'", "a, b=c", "-1", "two\nlines\x1b[0m é's", "a\\,b"]
FLAG = re.compile(r"""--(?:columns|classes)[ =](?:'[^']*'|"[^"]*"|[^\s'"])+""")


@pytest.fixture
def convert(tmp_path, capsys, caplog):
    pytest.importorskip("rosbags")  # or its absence would read as a refusal

    def convert(source, *pasted):
        """The bag's tracks, or None if the file is refused, and the flags that were advised."""
        script = " ".join([r"printf '%s\0' --force", *pasted])
        words = subprocess.check_output(["bash", "-c", script], text=True).split("\0")[:-1]
        caplog.clear()
        failed = main(["convert", str(source), str(tmp_path / "bag"), *words])
        advice = FLAG.findall(capsys.readouterr().err + caplog.text)
        return None if failed else read_recording(tmp_path / "bag"), advice

    return convert


# The table, the field whose advice is followed, and the unit that the user knows to be true.
FAULTS = {
    "frames": (TABLE.assign(t=STEPS), "time=", "10hz"),
    "frames in tens": (TABLE.assign(t=STEPS * 10).drop(columns=["vx", "vy"]), "time=", "100hz"),
    "frames and velocities": (TABLE.assign(t=STEPS * 10), "time=", "100hz"),
    "millimetres": (TABLE.assign(x=TABLE.x * 1000, y=TABLE.y * 1000), "x=", "mm"),
    "km/h": (TABLE.assign(vx=VX * 3.6, vy=VY * 3.6), "UNIT", "km/h"),
    "velocities in the body frame": (TABLE.assign(vx=8, vy=0), "vx=,", ""),
    "sizes in millimetres": (TABLE.assign(length=4500, width=1800), "UNIT", "mm"),
    "sizes in no unit": (TABLE.assign(length=99), "length=,", ""),
    "swapped sizes": (TABLE.assign(length=1.8, width=4.5), "length=", ""),
    "bearings": (TABLE.assign(yaw=90 - np.degrees(COURSES)), "compass", ""),
    "noisy headings": (TABLE.assign(yaw=NOISY), "rad", ""),
    "noisy degrees": (TABLE.assign(yaw=np.degrees(NOISY)), "deg", ""),
    "sideways headings": (TABLE.assign(yaw=COURSES + np.pi / 2), "heading=", ""),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_advice_that_is_added_to_the_command_gives_the_true_tracks(convert, tmp_path, fault):
    table, wanted, unit = FAULTS[fault]
    fields = {"time": "t", "heading": "yaw"} | {
        n: n for n in table if n not in ("t", "yaw", "type")
    }
    table.rename(columns={name: f"it's $(no_{name}), a=b" for name in fields.values()}).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    places = (f"{field}=#{list(table).index(name) + 1}" for field, name in fields.items())
    given = f"--columns '{','.join(places)}'"
    tracks, advice = convert(path, given)
    assert tracks is None
    chosen = next(flag for flag in advice if wanted in flag)
    tracks, _ = convert(path, given, chosen.replace("UNIT", unit))
    assert tracks.duration == pytest.approx(2.9)
    np.testing.assert_allclose(tracks.frames[-1].poses[:, :2], TABLE[STEPS == 29][["x", "y"]])


@pytest.mark.parametrize(
    ("table", "given", "advised"),
    [
        (TABLE.assign(yaw=np.degrees(COURSES)), "heading=yaw:rad", "heading=yaw:deg"),
        (TABLE, "heading=yaw:deg", "heading=yaw:rad"),
        (TABLE.assign(yaw=COURSES + np.pi / 2), "heading=yaw:rad", "heading="),
        (pd.concat([TABLE, TABLE.x], axis=1), "id=id", "'x=#3'"),
        (TABLE.rename(columns={"length": "length_ft", "width": "width_ft"}), "id=id", None),
    ],
)
def test_a_flag_that_was_given_is_not_advised_again(convert, tmp_path, table, given, advised):
    table.to_csv(path := tmp_path / "a.csv", index=False)
    tracks, advice = convert(path, f"--columns {given}")
    assert tracks is None
    assert given not in advice[0]
    assert advised is None or advice[0] == f"--columns {advised}"
    assert convert(path, f"--columns {given}", advice[0])[0].duration == pytest.approx(2.9)


def test_noisy_headings_in_a_stated_unit_are_read_with_a_warning(tmp_path, caplog):
    TABLE.assign(yaw=NOISY).to_csv(tmp_path / "a.csv")
    headings = read_recording(tmp_path / "a.csv", {"heading": "yaw:rad"}).frames[9].poses[:, 2]
    np.testing.assert_allclose(np.sin(headings - NOISY[STEPS == 9]), 0, atol=1e-9)
    assert "'yaw' is noisy" in caplog.text


@pytest.mark.parametrize("word", AWKWARD)
def test_the_hint_for_a_strange_class_maps_it(convert, tmp_path, word):
    TABLE.assign(type=word).to_csv(path := tmp_path / "a.csv")
    tracks, advice = convert(path, *convert(path)[1])
    assert (set(column(tracks, "classes")), advice) == ({AgentClass.CAR}, [])


def test_the_hint_for_a_strange_class_works_in_commonroad(convert, tmp_path):
    place = "<position><point><x>0</x><y>0</y></point></position>"
    state = f"<initialState>{place}<time><exact>0</exact></time></initialState>"
    text = f'<dynamicObstacle id="1"><type>tuktuk</type>{state}</dynamicObstacle>'
    (path := tmp_path / "a.xml").write_text(commonroad(text))
    tracks, advice = convert(path, *convert(path)[1])
    assert (set(column(tracks, "classes")), advice) == ({AgentClass.CAR}, [])


def test_what_has_no_columns_flag_points_to_convert(tmp_path):
    TABLE.assign(t=STEPS).to_csv(path := tmp_path / "my drive.csv")
    command = re.escape(f"traj-agg convert '{path}' BAG")
    with pytest.raises(UserError, match=command), advising_convert(str(path)):
        read_recording(path)
