import json

import pytest

from traj_agg_ros.errors import UserError

torch = pytest.importorskip("torch")

from safetensors import safe_open  # noqa: E402
from safetensors.torch import load_file, save_file  # noqa: E402

from traj_agg_ros.experts.learned.model import load_model  # noqa: E402


def test_a_saved_model_comes_back_with_its_settings(model, weights):
    loaded = load_model(weights)
    assert (loaded.network.shape, loaded.training) == (model.network.shape, model.training)
    torch.testing.assert_close(loaded.network.state_dict(), model.network.state_dict())


def test_saving_replaces_nothing_unasked(model, tmp_path):
    (path := tmp_path / "mine").write_text("precious")
    with pytest.raises(UserError, match="exists"):
        model.save(path)
    assert path.read_text() == "precious"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], "checksum"),
        (lambda data: b"version https://git-lfs.github.com/spec/v1\n", "not a safetensors file"),
    ],
)
def test_a_damaged_file_is_refused(weights, tmp_path, damage, message):
    (path := tmp_path / "bad").write_bytes(damage(weights.read_bytes()))
    with pytest.raises(UserError, match=f"bad .*{message}"):
        load_model(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*upgrade"),
        ({"version": 0}, "version 0.*train it again"),
        ({"version": "one"}, "header is unreadable"),
        ({"shape": {"width": 64}}, "do not fit its settings"),
        ({"shape": {"width": 10**9}}, "`width` must be at most"),
        ({"shape": None}, "damaged"),
    ],
)
def test_another_version_or_wrong_settings_are_refused(weights, tmp_path, change, message):
    with safe_open(weights, "pt") as file:
        ((key, header),) = file.metadata().items()
    save_file(load_file(weights), tmp_path / "bad", {key: json.dumps(json.loads(header) | change)})
    with pytest.raises(UserError, match=message):
        load_model(tmp_path / "bad")


def test_someone_elses_safetensors_are_refused(tmp_path):
    save_file({"weight": torch.zeros(2)}, tmp_path / "foreign")
    with pytest.raises(UserError, match="not written by `traj-agg train`"):
        load_model(tmp_path / "foreign")


def test_a_pickle_is_refused_without_being_run(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    torch.save(Marker(), tmp_path / "model.pt")
    with pytest.raises(UserError, match="not a safetensors file"):
        load_model(tmp_path / "model.pt")
    assert not (tmp_path / "ran").exists()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"no weights file .*absent"):
        load_model(tmp_path / "absent")
