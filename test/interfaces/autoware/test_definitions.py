import sys
from types import SimpleNamespace

import pytest
from autoware_messages import CURRENT, LEGACY, field_lists, messages, typestore_of

from traj_agg_ros.core import Mixture, Tracks
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.autoware.decoder import bag_decoder
from traj_agg_ros.interfaces.autoware.definitions import installed_messages


@pytest.mark.parametrize("package", [CURRENT, LEGACY])
@pytest.mark.parametrize("embedded", [True, False])
def test_both_packages_are_decoded_and_their_topics_agree_on_ids(package, embedded):
    make = messages(package)
    store = make.store if embedded else typestore_of(package, {})
    kind, decode = bag_decoder(f"{package}/msg/TrackedObjects", store)
    tracks = decode(make.tracked(make.object(5, (1, 2), (3, 4))))
    assert (kind, tracks.velocities.tolist()) == (Tracks, [[3, 4]])
    kind, decode = bag_decoder(f"{package}/msg/PredictedObjects", store)
    mixture = decode(make.predicted(make.object(5, paths=[make.path([(0, 0), (1, 0)])])))
    assert (kind, mixture.ids.tolist()) == (Mixture, tracks.ids.tolist())


@pytest.mark.parametrize(
    "typename", [f"{CURRENT}/msg/DetectedObjects", "autoware_x/msg/TrackedObjects"]
)
def test_other_types_are_passed_over(typename):
    assert bag_decoder(typename, messages().store) is None


@pytest.mark.parametrize(
    ("message", "place", "fields", "complaint"),
    [
        ("PredictedPath", 0, [("geometry_msgs/Pose[100]", "path")], r"`Pose\[100\] path` where"),
        ("PredictedPath", 2, [("float64", "confidence")], "`float32 confidence` is expected"),
        ("Shape", 3, [("float32", "height")], "Shape has `float32 height` where nothing"),
        ("ObjectClassification", 1, [], "has nothing where `float32 probability`"),
    ],
)
def test_a_differing_definition_is_refused_with_its_field(message, place, fields, complaint):
    lists = field_lists(CURRENT)
    lists[message][place : place + 1] = fields
    with pytest.raises(UserError, match=complaint):
        bag_decoder(f"{CURRENT}/msg/PredictedObjects", typestore_of(CURRENT, lists))


def test_the_legacy_order_is_refused_under_the_current_name():
    with pytest.raises(UserError, match="orientation_availability"):
        bag_decoder(f"{CURRENT}/msg/TrackedObjects", typestore_of(CURRENT, field_lists(LEGACY)))


def test_an_absent_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, f"{CURRENT}.msg", None)
    with pytest.raises(UserError, match=f"needs `{CURRENT}`: source your Autoware"):
        installed_messages()


def test_an_installed_package_that_differs_is_refused(monkeypatch):
    fields = {"header": "std_msgs/Header", "objects": f"sequence<{CURRENT}/DetectedObject>"}
    other = SimpleNamespace(TrackedObjects=SimpleNamespace(get_fields_and_field_types=fields.copy))
    monkeypatch.setitem(sys.modules, f"{CURRENT}.msg", other)
    with pytest.raises(UserError, match=r"has `DetectedObject\[\] objects` where"):
        installed_messages()
