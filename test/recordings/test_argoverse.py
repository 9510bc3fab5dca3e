import json

import numpy as np
import pandas as pd
import pytest
from recording_samples import column, real_data

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.maps import read_map
from traj_agg_ros.recordings.sources import read_recording

pytest.importorskip("pyarrow")

SCENARIO = pd.DataFrame(
    {"track_id": ["AV", "1", "1"], "object_type": ["vehicle", "cyclist", "cyclist"]}
    | {"timestep": [0, 0, 1], "start_timestamp": 315986559459579008.0}
    | {"position_x": [1.0, 2, 3], "position_y": 4.0, "heading": 0.5}
    | {"velocity_x": 6.0, "velocity_y": 7.0}
)


def test_the_recording_vehicle_gets_an_id_of_its_own(tmp_path):
    SCENARIO.to_parquet(tmp_path / "scenario_a.parquet")
    first, second = read_recording(tmp_path).frames
    assert (first.stamp, second.stamp - first.stamp) == (315986559459579008, 10**8)
    assert first.ids.tolist() == [1, 2]
    assert first.classes.tolist() == [AgentClass.BICYCLE, AgentClass.CAR]
    np.testing.assert_array_equal(np.c_[second.poses, second.velocities], [[3, 4, 0.5, 6, 7]])


def test_another_table_is_refused_with_what_it_lacks(tmp_path):
    SCENARIO.drop(columns="heading").to_parquet(tmp_path / "a.parquet")
    with pytest.raises(UserError, match="lacks heading"):
        read_recording(tmp_path / "a.parquet")


def test_a_map_gives_bounds_and_links(tmp_path):
    lane = {"id": 5, "successors": [6], "left_neighbor_id": None, "right_neighbor_id": 7}
    for side, y in (("left", 2), ("right", -2)):
        lane[f"{side}_lane_boundary"] = [{"x": x, "y": y, "z": 0} for x in (0, 9)]
    (tmp_path / "map.json").write_text(json.dumps({"lane_segments": {"5": lane}}))
    read = read_map(tmp_path / "map.json")[5]
    assert (read.left.tolist(), read.successors, read.neighbours) == ([2j, 9 + 2j], (6,), (7,))


def test_the_real_scene_has_every_row():
    path = real_data("argoverse2/*.parquet")
    recording = read_recording(path)
    assert (len(recording.frames), len(column(recording, "ids"))) == (
        110,
        len(pd.read_parquet(path)),
    )
