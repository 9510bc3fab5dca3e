import pytest

from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.devices import choose_device

torch = pytest.importorskip("torch")


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)


def test_auto_says_what_it_chose():
    lines = []
    chosen = choose_device("auto", lines.append)
    assert chosen == ("cuda:0" if torch.cuda.is_available() else "cpu")
    assert f"chose {chosen}: torch" in lines[0]


def test_an_absent_gpu_is_an_error():
    absent = f"cuda:{torch.cuda.device_count()}"
    with pytest.raises(UserError, match=f"`device` is {absent}, but torch"):
        choose_device(absent, print)


@pytest.mark.usefixtures("two_gpus")
def test_with_gpus_the_one_asked_for_is_chosen():
    chosen = [choose_device(name, print) for name in ("auto", "cuda", "cuda:1", "cpu")]
    assert chosen == ["cuda:0", "cuda:0", "cuda:1", "cpu"]
    with pytest.raises(UserError, match="sees cuda:0, cuda:1"):
        choose_device("cuda:2", print)
