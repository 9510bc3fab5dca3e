import pytest

from traj_agg_ros.config.schema import load_config
from traj_agg_ros.errors import UserError
from traj_agg_ros.files import share_dir
from traj_agg_ros.ros.autoware_options import describe_bridge
from traj_agg_ros.ros.launching.graph import describe_graph

SHIPPED = (share_dir() / "config/autoware.yaml").read_text()


def graph_of(tmp_path, text, shadow=False, **overrides):
    (tmp_path / "config.yaml").write_text(text)
    config = load_config(tmp_path / "config.yaml")
    return describe_graph(config, extra=[describe_bridge(config, overrides, shadow)])


def test_the_bridge_gets_its_section_the_arguments_and_the_aggregators_tolerance(tmp_path):
    text = SHIPPED.replace("# time_step: 0.5", "stamp_tolerance: 0.04")
    *others, bridge = graph_of(tmp_path, text, output_topic="/mine")
    assert [node.name for node in others] == ["aggregator", "constant_velocity", "markers"]
    assert bridge.respawn
    assert bridge.parameters == {
        "tracks_topic": "/perception/object_recognition/tracking/objects",
        "output_topic": "/mine",
        "expert_topics.map_based": "/perception/object_recognition/prediction/map_based/objects",
        "timeout": 0.2,
        "fallback": False,
        "add_paths_to": [""],
        "stamp_tolerance": 0.04,
        "experts": ("map_based", "constant_velocity"),
        "guarded_expert": "map_based",
        "shadow_experts": (),
    }


@pytest.mark.parametrize("overrides", [{}, {"output_topic": "/mine"}])
def test_in_the_shadow_it_reads_the_planners_topic_and_publishes_elsewhere(tmp_path, overrides):
    parameters = graph_of(tmp_path, SHIPPED, True, **overrides)[-1].parameters
    assert parameters["expert_topics.map_based"] == "/perception/object_recognition/objects"
    beside = "/perception/object_recognition/aggregate/objects"
    assert parameters["output_topic"] == overrides.get("output_topic", beside)


def test_the_shadow_is_never_cast_on_the_planners_topic(tmp_path):
    with pytest.raises(UserError, match="fed back"):
        graph_of(tmp_path, SHIPPED, True, output_topic="/perception/object_recognition/objects")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("# simpl:", "simpl:", "add `simpl` to the aggregator's `experts`"),
        ("# simpl:", "constant_velocity:", "both a topic .* and a section"),
        ("# simpl:", "aggregate:", "already in use"),
        ("prediction/map_based/", "", "fed back"),
        ("guarded_expert: map_based", "guarded_expert: mapbased", "did you mean `map_based`"),
        ("timeout:", "time_out:", "did you mean `timeout`"),
        ("timeout: 0.2", "timeout: soon", "`timeout` must be a number"),
    ],
)
def test_a_mistake_in_the_config_is_named_before_anything_starts(tmp_path, old, new, complaint):
    with pytest.raises(UserError, match=complaint):
        graph_of(tmp_path, SHIPPED.replace(old, new))
