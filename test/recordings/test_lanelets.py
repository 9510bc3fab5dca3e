import numpy as np
import pytest

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.maps import read_map

pytest.importorskip("lanelet2")

NODES = {1: 2j, 2: 50 + 2j, 3: 90 + 2j, 4: -2j, 5: 50 - 2j, 6: 90 - 2j, 7: 45 + 2j, 8: 45 - 2j}
WAYS = {11: (1, 2), 12: (5, 4), 13: (3, 2), 14: (6, 5), 15: (7, 8)}  # drawn either way round


def tags(**values):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in values.items())


def relation(key, members, **values):
    listed = "".join(f'<member type="{t}" ref="{ref}" role="{role}"/>' for t, ref, role in members)
    return f'<relation id="{key}">{listed}{tags(**values)}</relation>'


def write_map(folder, node, subtype="road"):
    nodes = "".join(f'<node id="{key}" {node(place)}</node>' for key, place in NODES.items())
    ways = "".join(
        f'<way id="{key}"><nd ref="{a}"/><nd ref="{b}"/></way>' for key, (a, b) in WAYS.items()
    )
    lit = [("way", 11, "left"), ("way", 12, "right"), ("relation", 30, "regulatory_element")]
    light = [("way", 15, "refers"), ("way", 15, "ref_line")]
    relations = (
        relation(21, lit, type="lanelet", subtype="road", speed_limit=36)
        + relation(22, [("way", 13, "left"), ("way", 14, "right")], type="lanelet", subtype=subtype)
        + relation(30, light, type="regulatory_element", subtype="traffic_light")
        + relation(31, light, type="regulatory_element", subtype="detection_area")
    )
    (folder / "map.osm").write_text(f"<osm>{nodes}{ways}{relations}</osm>")
    return folder / "map.osm"


def local(place):
    return f'lat="" lon="">{tags(local_x=place.real, local_y=place.imag)}'


def near(latitude, longitude):
    def node(place):
        east = place.real / 111_320 / np.cos(np.radians(latitude))
        return f'lat="{latitude + place.imag / 111_200:.11f}" lon="{longitude + east:.11f}">'

    return node


def test_a_map_in_local_coordinates_gives_links_limits_and_lights(tmp_path):
    lanes = read_map(write_map(tmp_path, local))
    (first,) = (lane for lane in lanes.values() if lane.signals)
    (second,) = (lanes[key] for key in first.successors)
    assert (first.left.tolist(), first.right.tolist()) == ([2j, 50 + 2j], [-2j, 50 - 2j])
    assert second.left.tolist() == [50 + 2j, 90 + 2j]
    assert (first.signals, first.stop) == ((30,), 45)
    assert (first.speed_limit, second.speed_limit) == (pytest.approx(10), np.inf)


def test_a_crosswalk_is_no_lane(tmp_path):
    assert len(read_map(write_map(tmp_path, local, "crosswalk"))) == 1


@pytest.mark.parametrize(
    ("place", "origin", "stop"),
    [
        ((0, 0), "", 45),
        ((49, 9), [49, 9], 45),
        ((49, 9), "utm", 500_045 + 5_427_455.8j),
        ((49, 9), "mgrs", 45 + 27_455.8j),
    ],
)
def test_the_origin_places_a_map_in_degrees(tmp_path, place, origin, stop):
    lanes = read_map(write_map(tmp_path, near(*place)), origin).values()
    assert [lane.stop for lane in lanes if lane.signals] == [pytest.approx(stop, abs=0.2)]


def test_a_map_in_degrees_with_no_origin_is_refused(tmp_path):
    with pytest.raises(UserError, match="`origin`"):
        read_map(write_map(tmp_path, near(49, 9)))


def test_a_map_with_a_missing_way_is_refused(tmp_path):
    path = write_map(tmp_path, local)
    path.write_text(path.read_text().replace('way id="13"', 'way id="99"'))
    with pytest.raises(UserError, match=r"map\.osm is damaged.*13"):
        read_map(path)
