"""The download is tested with real pip, against a folder that stands in for the index."""

import hashlib
import io
import os
import zipfile

import numpy as np
import pytest

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings import dlr
from traj_agg_ros.recordings.sources import read_recording

KINDS = ("pedestrian", "bicycle", "motorbike", "car", "van", "truck")
TABLE = (
    "timestamp,id,center_easting,center_northing,velocity_easting,velocity_northing,yaw,"
    "dimension_length,dimension_width,"
    + ",".join(f"classifications_{kind}" for kind in KINDS)
    + "\n"
    + "".join(
        f"2024-10-07 06:00:00.{50_000 * k + 4659:06}+00:00,1728280701706084,616517.884,"
        f"{5793321.779 + k},0,20,90,6.9,2.4,0,0,0,0,0.4,0.6\n"
        for k in range(5)
    )
)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def offered(tmp_path, monkeypatch):
    """The path of the one wheel that pip can find."""
    wheel = tmp_path / "index" / dlr._WHEEL
    wheel.parent.mkdir()
    info = "tasi-0.15.4.dist-info"
    files = {
        f"{info}/METADATA": "Metadata-Version: 2.1\nName: tasi\nVersion: 0.15.4\n"
        "Requires-Python: >=3.11\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"tasi/dataset/data/{dlr.SITES['highway']}": zipped({"a/trajectories/t.csv": TABLE}),
    }
    wheel.write_bytes(zipped(files))
    monkeypatch.setattr(dlr, "_SHA256", hashlib.sha256(wheel.read_bytes()).hexdigest())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(wheel.parent))
    return wheel


def test_it_is_downloaded_once_under_its_licence_and_read_at_10_hz(offered):
    lines = []
    dlr.fetch(lines.append)
    assert dlr.LICENCE in lines[0]
    offered.unlink()
    frames = read_recording("dlr:highway").frames
    assert [frame.stamp for frame in frames] == [1728280800_004659000 + k * 10**8 for k in range(3)]
    np.testing.assert_allclose(frames[1].poses, [[616517.884, 5793323.779, np.pi / 2]], rtol=1e-12)
    assert (frames[0].ids[0], frames[0].classes[0]) == (1728280701706084, AgentClass.TRUCK)


def test_a_damaged_cache_is_downloaded_again(offered):
    cached = dlr.cache_dir() / dlr._WHEEL
    cached.parent.mkdir(parents=True)
    cached.write_bytes(offered.read_bytes()[:-9])
    assert dlr.fetch().read_bytes() == offered.read_bytes()


def test_a_wrong_checksum_is_refused_and_not_kept(offered, monkeypatch):
    monkeypatch.setattr(dlr, "_SHA256", "0" * 64)
    with pytest.raises(dlr.Unavailable, match="checksum"):
        dlr.fetch()
    assert not list(dlr.cache_dir().iterdir())


def test_a_failed_download_says_what_to_do(offered):
    offered.unlink()
    with pytest.raises(dlr.Unavailable, match=r"network.*copy tasi"):
        dlr.fetch()


def test_a_published_table_is_read_at_its_own_rate(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE)
    assert len(read_recording(tmp_path / "t.csv").frames) == 5


def test_a_table_cut_short_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE[:-40])
    with pytest.raises(UserError, match="cut short"):
        read_recording(tmp_path / "t.csv")
