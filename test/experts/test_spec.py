import pytest

from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.spec import ExpertSpec


def test_nested_and_dotted_options_read_alike():
    nested = {"predictor": "a.b:C", "threads": "2", "options": {"x": 1, "deep": {"y": [2]}}}
    dotted = {"predictor": "a.b:C", "threads": 2.0, "options.x": 1, "options.deep.y": [2]}
    expected = ExpertSpec("a.b:C", threads=2, options={"x": 1, "deep": {"y": [2]}})
    assert ExpertSpec.from_mapping(nested) == ExpertSpec.from_mapping(dotted) == expected


def test_an_empty_options_section_is_no_options():
    assert ExpertSpec.from_mapping({"options": None}).options == {}


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"predictor": "maneuvers"}, "did you mean `manoeuvres`"),
        ({"predictor": "my.module.Class"}, "my_package.my_module:MyClass"),
        ({"predicter": "learned"}, "did you mean `predictor`"),
        ({"weights": "a.safetensors"}, "`weights`.*under `options`"),
        ({"device": "gpu"}, "auto, cpu or cuda:N"),
        ({"device": "cuda:-1"}, "auto, cpu or cuda:N"),
        ({"threads": 0}, "`threads` must be at least 1"),
        ({"options": "fast"}, "`options` must be"),
        ({"options.a": 1, "options.a.b": 2}, "`a` has both"),
        ("learned", "section must be"),
    ],
)
def test_a_mistake_is_named(section, message):
    with pytest.raises(UserError, match=message):
        ExpertSpec.from_mapping(section)
