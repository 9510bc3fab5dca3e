import tarfile

import numpy as np
import pytest
from recording_samples import column, commonroad, lanelet, points, real_data

from traj_agg_ros.core.frames import AgentClass, SignalState
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.maps import read_map
from traj_agg_ros.recordings.sources import read_recording

LIGHT = (
    '<trafficLight id="9"><cycle>'
    "<cycleElement><duration>2</duration><color>red</color></cycleElement>"
    "<cycleElement><duration>3</duration><color>green</color></cycleElement>"
    "<timeOffset>1</timeOffset></cycle></trafficLight>"
)
SIGN = (
    '<trafficSign id="8"><trafficSignElement><trafficSignID>274</trafficSignID>'
    "<additionalValue>13.9</additionalValue></trafficSignElement></trafficSign>"
)


def obstacle(key, steps, origin=0j, tag="dynamicObstacle", pull=1.0):
    """A bus that speeds up along x. The file counts its steps from 0."""
    first, *rest = (
        f"<position>{points([key + 5 * t + pull * t * t / 2 - origin])}</position>"
        f"<orientation><exact>0</exact></orientation><time><exact>{step}</exact></time>"
        f"<velocity><exact>{5 + pull * t:.4f}</exact></velocity>"
        for step, t in enumerate(np.array(steps) / 10)
    )
    role = "<role>dynamic</role>" * (tag == "obstacle")
    return (
        f'<{tag} id="{key}">{role}<type>bus</type><shape><rectangle><length>12</length>'
        f"<width>2.5</width></rectangle></shape><initialState>{first}</initialState>"
        f"<trajectory>{''.join(f'<state>{state}</state>' for state in rest)}</trajectory></{tag}>"
    )


def clip(folder, name, steps, origin=0j, length=100, pull=1.0):
    road = lanelet(1, np.array([0, length]) - origin)
    (folder / name).write_text(commonroad(road, obstacle(10, steps, origin, pull=pull)))


@pytest.mark.parametrize("tag", ["obstacle", "dynamicObstacle"])
def test_both_versions_give_tracks(tmp_path, tag):
    (tmp_path / "a.xml").write_text(commonroad(obstacle(10, range(3), 2j, tag)))
    frame = read_recording(tmp_path / "a.xml").frames[2]
    assert (frame.stamp, frame.ids[0], frame.classes[0]) == (200_000_000, 10, AgentClass.BUS)
    values = np.c_[frame.poses, frame.velocities, frame.sizes]
    np.testing.assert_allclose(values, [[11.02, -2, 0, 5.2, 0, 12, 2.5]])


def test_a_backwards_orientation_turns_neither_heading_nor_velocity(tmp_path):
    text = obstacle(10, range(9)).replace("<orientation><exact>0", "<orientation><exact>3.1416")
    (tmp_path / "a.xml").write_text(commonroad(text))
    frame = read_recording(tmp_path / "a.xml").frames[-1]
    np.testing.assert_allclose([frame.poses[0, 2], *frame.velocities[0]], [0, 5.8, 0], atol=1e-3)


def test_lights_and_signs_reach_the_signals_and_the_map(tmp_path):
    links = (
        '<successor ref="2"/><adjacentLeft ref="3" drivingDir="opposite"/>'
        f'<adjacentRight ref="4" drivingDir="same"/><stopLine>{points([40 + 1j, 40 - 1j])}'
        '<trafficLightRef ref="9"/></stopLine><trafficSignRef ref="8"/>'
    )
    path = tmp_path / "a.xml"
    path.write_text(commonroad(lanelet(1, [0, 50], links), SIGN, LIGHT, obstacle(10, range(7))))
    states = [SignalState(signals.states[0]).name[0] for signals in read_recording(path).signals]
    assert "".join(states) == "GRRGGGR"
    lane = read_map(path)[1]
    assert (lane.successors, lane.neighbours, lane.signals) == ((2,), (4,), (9,))
    assert (lane.speed_limit, lane.stop) == (13.9, 40)


def test_overlapping_clips_with_other_origins_become_one_track(tmp_path):
    clip(tmp_path, "1.xml", range(20, 40), origin=30 + 4j)
    clip(tmp_path, "2.xml", range(10), origin=-7j)
    clip(tmp_path, "3.xml", range(5, 25), origin=11)  # joins the other two
    clip(tmp_path, "4.xml", range(10), origin=-7j)
    recording, t = read_recording(tmp_path), np.arange(40) / 10
    (lane,) = read_map(tmp_path).values()
    assert [frame.stamp for frame in recording.frames] == [k * 10**8 for k in range(40)]
    places = column(recording, "poses")[:, :2] @ [1, 1j] - (lane.left[0] + lane.right[0]) / 2
    np.testing.assert_allclose(places, 10 + 5 * t + t * t / 2, atol=1e-3)


def test_other_traffic_under_the_same_ids_is_kept_and_lies_on_its_own_map(tmp_path):
    clip(tmp_path, "1.xml", range(10))
    clip(tmp_path, "2.xml", range(10), length=80, pull=2.0)
    with tarfile.open(tmp_path / "both.tar.xz", "w:xz") as archive:
        for name in ("2.xml", "1.xml"):
            archive.add(tmp_path / name, name)
    recording, lanes = read_recording(tmp_path / "both.tar.xz"), read_map(tmp_path / "both.tar.xz")
    assert column(recording, "ids").tolist() == [1] * 10 + [2] * 10
    assert lanes[1].left[0].real > lanes[0].left[-1].real + 100
    assert recording.frames[10].poses[0, 0] == pytest.approx(lanes[1].left[0].real + 10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<osm/>", "not CommonRoad"),
        (commonroad(obstacle(10, range(3)))[:-30], "not well-formed"),
        (commonroad(), "no dynamic obstacles"),
        (commonroad(obstacle(10, range(3))).replace("timeStepSize", "dt"), "timeStepSize"),
        (commonroad(obstacle(10, range(3)).replace("10.0000", "10,0")), "obstacle 10.*10,0"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(UserError, match=f"a.xml.*{cause}"):
        read_recording(tmp_path / "a.xml")


def test_no_moment_of_peachtree_comes_twice():
    recording = read_recording(real_data("ngsim/Peach.tar.xz"))
    moments = [
        (frame.sizes.tobytes(), frame.velocities.tobytes())
        for frame in recording.frames
        if np.count_nonzero(frame.velocities[:, 1]) > 3
    ]
    assert len(set(moments)) == len(moments) > 300
