"""SUMO's networks, as its own netgenerate writes them and its own sumolib reads them."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.maps import read_map


@pytest.mark.process
@pytest.mark.parametrize("name", ["town.net.xml", "town.net.xml.gz"])
def test_lanes_and_links_are_those_that_sumolib_reads(tmp_path, name):
    sumo, sumolib = pytest.importorskip("sumo"), pytest.importorskip("sumolib")
    flags = "--grid --grid.number 3 -L 2 --sidewalks.guess --crossings.guess --no-turnarounds -o"
    program = Path(sumo.SUMO_HOME, "bin/netgenerate")
    subprocess.run([program, *flags.split(), tmp_path / name], check=True, capture_output=True)
    net = sumolib.net.readNet(str(tmp_path / name), withInternal=True)
    theirs = [lane for edge in net.getEdges() for lane in edge.getLanes() if lane.allows("bus")]
    ours = read_map(tmp_path / name)
    assert len(theirs) > 100
    names = dict(zip(ours, (lane.getID() for lane in theirs), strict=True))
    for lane, other in zip(ours.values(), theirs, strict=True):
        centre = (lane.left + lane.right) / 2
        np.testing.assert_allclose(centre, np.array(other.getShape()) @ [1, 1j], atol=1e-9)
        np.testing.assert_allclose(abs(lane.left - lane.right), other.getWidth())
        assert ((lane.left - centre)[0] / (centre[1] - centre[0])).imag > 0
        assert lane.speed_limit == other.getSpeed()
        onward = {link.getViaLaneID() or link.getToLane().getID() for link in other.getOutgoing()}
        assert {names[key] for key in lane.successors} == onward
        beside = {n.getID() for n in other.getEdge().getLanes() if n.allows("bus") and n != other}
        assert {names[key] for key in lane.neighbours} == beside


IN_LINE = """<net>
<edge id=":j_0" function="internal"><lane id=":j_0_0" speed="9" shape="5,0 5,0"/></edge>
<edge id="a"><lane id="a_0" speed="9" shape="0,0,7 5,0,7"/></edge>
<edge id="b"><lane id="b_0" speed="9" shape="5,0 9,0"/></edge>
<connection from="a" to="b" fromLane="0" toLane="0" via=":j_0_0"/>
<connection from=":j_0" to="b" fromLane="0" toLane="0"/></net>"""


def test_a_lane_of_no_length_is_passed_over(tmp_path):
    (path := tmp_path / "a.net.xml").write_text(IN_LINE)
    lanes = read_map(path)
    first, second = lanes.values()
    assert [lanes[key] for key in first.successors] == [second]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [("shape", "form", "lacks 'shape'"), ("</net>", "", "no element"), ("9,0", "9", "not a SUMO")],
)
def test_a_damaged_network_is_refused(tmp_path, old, new, said):
    (path := tmp_path / "a.net.xml").write_text(IN_LINE.replace(old, new))
    with pytest.raises(UserError, match=said):
        read_map(path)
