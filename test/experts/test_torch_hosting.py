"""A user's torch predictor. The `meta` device stands for a GPU, which the tests cannot count on."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from expert_trials import host_of, last_prediction, tracks_at

from traj_agg_ros.core import Mixture
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.experts.torch_hosting import Runner

torch = pytest.importorskip("torch")


class Net(torch.nn.Linear):
    def __init__(self):
        super().__init__(1, 3)

    def predict(self, scene):
        poses = self(torch.ones(len(scene.tracks.ids), 1, 1, 1))
        return Mixture.from_paths(scene.tracks, 0.1, poses.numpy())  # which refuses a graph


class Descends:
    """Takes a step of gradient descent on each call, as a predictor that optimises does."""

    def predict(self, scene):
        poses = torch.zeros(len(scene.tracks.ids), 1, 1, 3, requires_grad=True)
        ((poses - 1) ** 2).sum().backward()
        return Mixture.from_paths(scene.tracks, 0.1, -poses.grad.numpy() / 2)


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(Net=Net, Descends=Descends))


def test_it_runs_under_inference_mode_and_nothing_else_does():
    assert len(last_prediction(host_of("mine:Net"), [tracks_at(0, [0, 0, 0])]).ids) == 1
    assert not torch.is_inference_mode_enabled()


def test_one_that_needs_gradients_gets_them(capsys):
    mixture = last_prediction(host_of("mine:Descends"), [tracks_at(0, [0, 0, 0])])
    np.testing.assert_allclose(mixture.means, 1)
    assert capsys.readouterr().out.count("needs gradients") == 1


@pytest.mark.parametrize(("places", "device"), [(False, "meta"), (True, "cpu")])
def test_modules_and_new_tensors_are_put_on_the_device_unless_the_class_does_that(places, device):
    net = Net()
    holder = SimpleNamespace(net=net, predict=lambda _: net(torch.ones(1)))
    assert Runner(holder, "meta", places, print).predict(None).device.type == device


def test_a_module_is_never_left_on_the_cpu_when_a_gpu_was_asked_for():
    with pytest.raises(UserError, match="`device` is cuda:99, but torch"):
        Host(ExpertSpec("mine:Net", device="cuda:99"))
