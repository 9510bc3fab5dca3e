import numpy as np
import pytest
from recording_samples import commonroad, lanelet

from traj_agg_ros.core.frames import SECOND, AgentClass, Signals, SignalState, Tracks
from traj_agg_ros.core.intake.checks import check_mixture
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.protocol import HISTORY_POSES, HISTORY_STEP, Scene
from traj_agg_ros.experts.rules import Lane, RuleHierarchy
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.recordings.maps import read_map

NOW, LIGHT, NOSE = 100 * SECOND, 9, 2.25
BEND = 15j - 15j * np.exp(1j * np.linspace(0, np.pi / 2, 12))
ON = '<successor ref="2"/>'
ROADS = {  # each runs along x as far as 0
    "light": [lanelet(1, [-200, 0], f'{ON}<trafficLightRef ref="{LIGHT}"/>'), lanelet(2, [0, 99])],
    "bend": [lanelet(1, [-200, 0], ON), lanelet(2, BEND)],
    "fork": [
        lanelet(1, [-200, 0], f'{ON}<successor ref="3"/>'),
        lanelet(2, BEND),
        lanelet(3, [0, 99]),
    ],
    "limit": [lanelet(1, [-200, 200], "<speedLimit>10</speedLimit>")],
    "two lanes": [
        lanelet(1, [-200, 200], '<adjacentLeft ref="2" drivingDir="same"/>'),
        lanelet(2, [-200 + 3.5j, 200 + 3.5j]),
    ],
    "loop": [lanelet(1, [-200, 0], ON), lanelet(2, [0, 0], ON)],
    "cutting": [lanelet(1, [-200, 0], ON)],
}


@pytest.fixture
def on(tmp_path):
    def on(road):
        (tmp_path / "map.xml").write_text(commonroad(*ROADS[road]))
        return RuleHierarchy(tmp_path / "map.xml")

    return on


def scene(*agents, light=None, age=0, kind=AgentClass.CAR, heading=None):
    """Agents are (place, velocity), complex, and have always moved so."""
    places, velocities = np.array(agents, complex).reshape(-1, 2).T
    past = places[:, None] + velocities[:, None] * np.arange(1 - HISTORY_POSES, 1) * HISTORY_STEP
    headings = np.angle(velocities)[:, None] if heading is None else heading
    history = np.stack(np.broadcast_arrays(past.real, past.imag, headings), axis=-1)
    ids, classes = np.arange(len(places), dtype=np.uint64), np.full(len(places), kind, np.uint8)
    states = light and Signals(NOW - age * SECOND, np.array([LIGHT]), np.array([light]))
    return Scene(Tracks(NOW, ids, history[:, -1].copy(), classes), history, states)


def paths(expert, scene):
    """The first agent's, complex, most probable first."""
    mixture = expert.predict(scene)
    order = np.argsort(-mixture.probabilities[: mixture.mode_counts[0]])
    return (mixture.means[order, :, :2] + mixture.origins[0]) @ [1, 1j]


@pytest.mark.parametrize(("speed", "distance"), [(0, 2.5), (5, 8), (10, 15), (14, 25)])
def test_a_vehicle_stops_at_a_red_light(on, speed, distance):
    modes = paths(on("light"), scene((-distance, speed), light=SignalState.RED))
    assert modes.real.max() + NOSE < 0.1
    assert abs(modes[0, -1] - modes[0, -2]) / 0.1 < 1.5


@pytest.mark.parametrize(
    "signal",
    [
        {},
        {"light": SignalState.GREEN},
        {"light": SignalState.AMBER},  # too late to stop in comfort
        {"light": SignalState.RED, "age": 10},
        {"light": 77},
    ],
)
def test_it_drives_on_unless_the_light_is_known_to_stop_it(on, signal):
    assert paths(on("light"), scene((-15, 10), **signal))[0, -1] == pytest.approx(15, abs=1)


def test_it_brakes_for_an_early_amber(on):
    assert paths(on("light"), scene((-28, 10), light=SignalState.AMBER)).real.max() + NOSE < 0


def test_a_red_light_behind_it_does_not_count(on):
    assert paths(on("light"), scene((3, 10), light=SignalState.RED))[0, -1].real > 30


def test_it_pulls_away_at_green_unless_it_would_collide(on):
    assert paths(on("light"), scene((-3, 0), light=SignalState.GREEN))[0, -1].real > -2
    blocked = scene((-3, 0), (1.2, 0), light=SignalState.GREEN)
    assert paths(on("light"), blocked)[0, -1].real < -2.5


def test_it_does_not_drive_through_a_standing_car_even_with_no_map():
    modes = paths(RuleHierarchy(), scene((0, 10), (22, 0)))
    assert np.abs(modes - 22).min() > 1.3
    assert modes[0, -1].real < 20


def test_it_changes_lane_when_it_cannot_stop(on):
    assert paths(on("two lanes"), scene((0, 30), (58, 0)))[0, -1].imag > 2


def test_it_does_not_flee_from_a_faster_car_behind(on):
    assert paths(on("two lanes"), scene((0, 10), (-10, 15)))[0, -1] == pytest.approx(30, abs=1)


def test_it_stays_on_a_road_that_bends(on):
    ends = paths(on("bend"), scene((-2, 6)))[:, -1]
    assert ends[0].imag > 4
    assert (np.abs(np.abs(ends[ends.imag < 15] - 15j) - 15) < 1.75).all()


def test_a_fork_gives_a_mode_each_way(on):
    ends = paths(on("fork"), scene((-5, 6)))[:, -1]
    assert ends.imag.max() > 3
    assert np.abs(ends.imag).min() < 0.5


def test_it_does_not_speed_up_far_past_the_limit(on):
    def fastest(road):
        return np.abs(np.diff(paths(on(road), scene((-100, 10))))).max() / 0.1

    assert fastest("limit") < 12.01 < fastest("two lanes")


@pytest.mark.parametrize("road", ["cutting", "loop"])
def test_it_drives_on_where_the_map_ends(on, road):
    assert paths(on(road), scene((-5, 20)))[0, -1] == pytest.approx(55, abs=1)


def test_a_pedestrian_ignores_lanes_and_lights(on):
    walker = scene(
        (-1, 1 + 0.5j), light=SignalState.RED, kind=AgentClass.PEDESTRIAN, heading=np.nan
    )
    modes = paths(on("light"), walker)
    assert modes[0, -1] == pytest.approx(2 + 1.5j, abs=0.2)
    assert np.abs(np.diff(modes)).max() / 0.1 < 3.5


def test_a_vehicle_off_the_map_is_predicted_as_with_no_map(on):
    away = scene((500 + 80j, 7j))
    np.testing.assert_allclose(paths(on("bend"), away), paths(RuleHierarchy(), away))


def test_a_reversing_car_keeps_its_heading():
    mixture = RuleHierarchy(modes=1).predict(scene((0, -2), heading=0.0))
    np.testing.assert_allclose(mixture.means[0, -1], [-6, 0, 0], atol=0.2)


def test_utm_coordinates_change_nothing():
    far = 604_755 + 5_792_823j
    moved = paths(RuleHierarchy(), scene((far, 9 + 2j))) - far
    np.testing.assert_allclose(moved[0], paths(RuleHierarchy(), scene((0, 9 + 2j)))[0], atol=1e-3)


def test_a_hot_distribution_forgets_the_rules():
    assert paths(RuleHierarchy(temperature=100), scene((0, 10), (18, 0)))[0, -1].real > 22


def test_any_scene_gives_a_sound_mixture(on):
    random, expert = np.random.default_rng(0), on("fork")
    for count in [0, 1, 2, *[12] * 20]:
        agents = random.normal(0, [[30, 2], [8, 2]], (count, 2, 2)) @ [1, 1j]
        wild = scene(*agents * random.choice([0, 1, 1, 1e3], (count, 2)))
        wild.history[:, :-1][random.random((count, HISTORY_POSES - 1)) < random.random()] = np.nan
        wild.tracks.classes = random.integers(0, len(AgentClass), count, np.uint8)
        wild.tracks.sizes = random.choice([np.nan, 0, 4, -1], (count, 2)).astype(np.float32)
        mixture = expert.predict(wild)
        assert len(check_mixture(mixture, lambda _, detail: pytest.fail(detail)).ids) == count
        assert mixture.probabilities.sum() == pytest.approx(count)


def test_a_host_runs_it_and_is_told_that_there_is_no_map():
    lines = []
    options = {"horizon": 2, "time_step": 0.2, "modes": 3}
    host = Host(ExpertSpec("rule_hierarchy", options=options), lines.append)
    for frame in generate("intersection", 1).frames:
        host.add_tracks(frame, frame.stamp)
    mixture = host.predict()
    assert any("no `map`" in line for line in lines)
    assert (mixture.steps, mixture.mode_counts.max(), mixture.covariances) == (10, 3, None)


@pytest.mark.parametrize("option", [{"map": "absent.xml"}, {"modes": 0}, {"temperature": "hot"}])
def test_a_bad_option_is_named(option):
    with pytest.raises(UserError, match=next(iter(option))):
        RuleHierarchy(**option)


def test_a_map_from_memory_predicts_as_its_file_does(on, tmp_path):
    moment = scene((-5, 8))
    expected, lanes = on("bend").predict(moment), read_map(tmp_path / "map.xml")
    rows = {
        key: Lane(*([(p.real, p.imag) for p in side] for side in (a.left, a.right)), a.successors)
        for key, a in lanes.items()
    }
    assert expected.means[0, -1, 1] > 3
    for own in (lanes, rows):
        np.testing.assert_array_equal(RuleHierarchy(own).predict(moment).means, expected.means)
    said = []
    Host(
        ExpertSpec.from_mapping({"predictor": "rule_hierarchy", "options": {"map": rows}}),
        said.append,
    )
    assert said == ["the map: 2 lanes, 0 of them with a traffic light"]


@pytest.mark.parametrize("lane", [[0, 1], Lane([0, 1], [0, 1]), Lane([(0, 0)], [(0, 1)])])
def test_a_bad_lane_from_memory_is_named(lane):
    with pytest.raises(UserError, match=r"`map`.* lane 4 "):
        RuleHierarchy({4: lane})
