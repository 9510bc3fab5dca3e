import pytest

from traj_agg_ros.core import Aggregator, Settings
from traj_agg_ros.errors import UserError


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("discount", 1, 1.0),
        ("deadline", "1e-3", 0.001),
        ("max_modes", 6.0, 6),
        ("prior", [1, "2.5"], (1.0, 2.5)),
        ("prior", [], ()),
        ("prior", None, ()),
        ("disabled_experts", [""], ()),
        ("disabled_experts", "a", ("a",)),
        ("lead_times", 1, (1.0,)),
        ("sequential", "True", True),
    ],
)
def test_values_are_read_as_people_type_them(name, typed, value):
    parsed = getattr(Settings.from_mapping({name: typed}), name)
    assert (parsed, type(parsed)) == (value, type(value))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"discuont": 1}, "did you mean `discount`"),
        ({"preset": "papr"}, "did you mean `paper`"),
        ({"pooling": "Shared"}, "did you mean `shared`"),
        ({"discount": 1.5}, "`discount` must be at most 1"),
        ({"discount": "0,9"}, "`discount` must be a number"),
        ({"discount": float("nan")}, "`discount` must be a number"),
        ({"discount": True}, "`discount` must be a number"),
        ({"max_modes": 2.5}, "`max_modes` must be a whole number"),
        ({"prior": [1, 0]}, "`prior` must be at least"),
        ({"prior": [1, 1, 1]}, "3 weights for 2 experts"),
        ({"lead_times": []}, "`lead_times` needs"),
        ({"samples": 6, "max_modes": 3}, "cannot both"),
        ({"disabled_experts": ["slwo"]}, "did you mean `slow`"),
    ],
)
def test_bad_settings_are_named(values, message):
    with pytest.raises(UserError, match=message):
        Aggregator(["fast", "slow"], Settings.from_mapping(values))


@pytest.mark.parametrize("experts", [[], ["a", "a"], ["tracks"]])
def test_bad_line_ups_are_refused(experts):
    with pytest.raises(UserError, match="`experts`"):
        Aggregator(experts)


def test_a_key_overrides_its_preset():
    settings = Settings.from_mapping({"preset": "paper_min_frde", "top_k": 3})
    assert (settings.loss, settings.pooling, settings.top_k) == ("min_frde", "shared", 3)


def test_only_live_settings_change_while_running():
    aggregator = Aggregator(["a"])
    aggregator.configure(Settings(max_modes=3))
    with pytest.raises(UserError, match="`pooling` cannot change"):
        aggregator.configure(Settings(pooling="shared"))
    assert aggregator.settings.max_modes == 3
